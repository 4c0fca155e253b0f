//! `suites`.

use anyhow::Result;
use dmdhil_suites::Suite;
use serde_json::{Value, json};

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
    let help = |of: &Value| of["description"].as_str().unwrap_or_default().replace('\n', " ");
    let is_required =
        |name: &str| schema.as_value()["required"].as_array().is_some_and(|all| all.contains(&name.into()));
    let row = |(name, option): (&String, &Value)| {
        let default = match &option["default"] {
            _ if is_required(name) => "required".into(),
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        [name.clone(), default, format!("{} {}", help(option), choices(option)).trim().to_owned()]
    };
    let rows = Vec::from_iter(schema.as_value()["properties"].as_object().into_iter().flatten().map(row));
    let options =
        if rows.is_empty() { "It has no options.".into() } else { table(["Option", "Default, in SI", ""], rows) };
    invocation.print(&schema, || format!("{name}: {}\n\n{options}", help(schema.as_value())))
}

/// The words that an option takes, if it takes only some.
fn choices(option: &Value) -> String {
    let under = |key: &str| option[key].as_array().into_iter().flatten();
    let words = under("enum").chain(under("oneOf").map(|choice| &choice["const"])).filter_map(Value::as_str);
    match Vec::from_iter(words).join(", ") {
        none if none.is_empty() => none,
        words => format!("One of: {words}."),
    }
}
