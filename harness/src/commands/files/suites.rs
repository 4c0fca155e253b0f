//! `suites`.

use anyhow::Result;
use dmdhil_suites::Suite;
use serde_json::json;

use super::reference::Section;
use crate::{
    commands::{Invocation, table::table},
    methods::CATALOG,
};

pub(super) fn list(invocation: &Invocation) -> Result<()> {
    let mut suites = Vec::new();
    for name in dmdhil_suites::stock_names() {
        suites.push([name.to_owned(), Suite::load(name, &[])?.description.unwrap_or_default()]);
    }
    let methods: Vec<_> = CATALOG.all().map(|method| [method.name.to_owned(), method.summary()]).collect();
    let named = |rows: &[[String; 2]]| {
        Vec::from_iter(rows.iter().map(|[name, text]| json!({ "name": name, "description": text })))
    };
    let document = json!({ "suites": named(&suites), "methods": named(&methods) });
    invocation.print(&document, || format!("{}\n\n{}", table(["Suite", ""], suites), table(["Method", ""], methods)))
}

pub(super) fn show(invocation: &Invocation, name: &str) -> Result<()> {
    let text = dmdhil_suites::stock_text(name)?;
    invocation.print(&json!({ "name": name, "text": text }), || text.to_owned())
}

pub(super) fn show_method(invocation: &Invocation, name: &str) -> Result<()> {
    let schema = (CATALOG.find(name)?.schema)();
    invocation.print(&schema, || Section::of(name, &schema).text())
}
