//! `reference`. It is made from the schemas, so it cannot disagree with what the files may hold.

use anyhow::{Result, ensure};
use clap::ValueEnum;
use dmdhil_dmd::unknown;
use serde::Serialize;

use super::{
    Kind,
    keys::{self, Key},
};
use crate::{
    commands::{Invocation, table::table},
    methods::CATALOG,
};

#[derive(Clone, Copy, ValueEnum)]
pub(in crate::commands) enum Topic {
    Suite,
    Method,
    Fixture,
    Profile,
    CommandMap,
}

/// A kind of file, or a method.
#[derive(Serialize)]
pub(super) struct Section {
    name: String,
    help: String,
    keys: Vec<Key>,
}

impl Section {
    pub(super) fn of(name: &str, schema: &schemars::Schema) -> Self {
        Self { name: name.to_owned(), help: keys::help(schema.as_value()), keys: keys::all(schema.as_value()) }
    }

    pub(super) fn text(&self) -> String {
        let row = |key: &Key| {
            let default = if key.required { Some("required") } else { key.default.as_deref() };
            [key.path.as_str(), default.unwrap_or_default(), &key.help].map(String::from)
        };
        let keys = match self.keys.is_empty() {
            true => "It has no options.".into(),
            false => table(["Key", "Default", "Meaning"], self.keys.iter().map(row)),
        };
        format!("{}: {}\n\n{keys}", self.name, self.help)
    }

    /// Keeps one key, and those under it.
    fn only(mut self, name: &str) -> Result<Self> {
        let refusal = unknown("key", name, self.keys.iter().map(|key| &key.path).filter(|path| !path.contains('.')));
        self.keys
            .retain(|key| key.path.strip_prefix(name).is_some_and(|it| it.is_empty() || it.starts_with(['.', '['])));
        ensure!(!self.keys.is_empty(), refusal);
        Ok(self)
    }
}

impl Topic {
    fn sections(self, name: Option<&str>) -> Result<Vec<Section>> {
        let (title, kind) = match self {
            Self::Method => {
                let methods =
                    name.map_or_else(|| Ok(CATALOG.all().collect()), |it| CATALOG.find(it).map(|it| vec![it]))?;
                return Ok(methods.iter().map(|it| Section::of(it.name, &(it.schema)())).collect());
            }
            Self::Suite => ("suite", Kind::Suite),
            Self::Fixture => ("fixture", Kind::Fixture),
            Self::Profile => ("profile", Kind::Profile),
            Self::CommandMap => ("command-map", Kind::CommandMap),
        };
        let section = Section::of(title, &kind.schema());
        Ok(vec![if let Some(name) = name { section.only(name)? } else { section }])
    }
}

pub(super) fn show(invocation: &Invocation, topic: Option<Topic>, name: Option<&str>) -> Result<()> {
    let mut sections = Vec::new();
    for topic in topic.as_ref().map_or(Topic::value_variants(), std::slice::from_ref) {
        sections.extend(topic.sections(name)?);
    }
    let text = || Vec::from_iter(sections.iter().map(Section::text)).join("\n\n\n");
    invocation.print(&serde_json::json!({ "sections": sections }), text)
}
