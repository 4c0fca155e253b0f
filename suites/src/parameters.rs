//! Fills in parameters. A value that is `$name` becomes the parameter, whatever its shape; `${name}`
//! inside text becomes its text; `$$` is a dollar sign. This works on the tree, never on the file's
//! text, so no value can change a suite's structure.

use dmdhil_dmd::{
    unknown,
    yaml::{Content, Error, Node},
};
use indexmap::IndexMap;

use crate::budget::Budget;

pub(crate) struct Parameters(IndexMap<String, Node>);

impl Parameters {
    /// The parameters that `root` declares, with those `given` in place of their defaults.
    pub(crate) fn new(root: &Node, given: &[(Node, Node)]) -> Result<Self, Error> {
        let name = |key: &Node| key.text().unwrap_or_default().to_owned();
        let declared = root.get("parameters").map_or(&[][..], Node::entries);
        let mut values: IndexMap<_, _> = declared.iter().map(|(key, value)| (name(key), value.clone())).collect();
        for (key, value) in given {
            match values.get_mut(&name(key)) {
                Some(default) => *default = shaped_like(default, value),
                None => return Err(key.error(unknown("parameter", &name(key), values.keys()))),
            }
        }
        let blank = |value: &Node| matches!(&value.content, Content::Scalar { text, quoted: false } if text.is_empty());
        match values.iter().find(|(_, value)| blank(value)) {
            Some((name, value)) => {
                Err(value.error(format!("`{name}` has no default; give it with `--set {name}=VALUE`")))
            }
            None => Ok(Self(values)),
        }
    }

    /// Fills in `node`, leaving its nested `steps` for their own turn.
    pub(crate) fn fill(&self, node: &Node, budget: &mut Budget) -> Result<Node, Error> {
        let content = match &node.content {
            Content::Scalar { text, quoted } => match text.strip_prefix('$').filter(|name| is_name(name)) {
                Some(name) => {
                    let value = self.get(name, node)?;
                    budget.spend(value.size(), &node.place)?;
                    return Ok(value.clone());
                }
                None => {
                    let filled = self.fill_text(text, node)?;
                    budget.spend(filled.len().saturating_sub(text.len()), &node.place)?;
                    Content::Scalar { text: filled, quoted: *quoted }
                }
            },
            Content::List(items) => {
                Content::List(items.iter().map(|item| self.fill(item, budget)).collect::<Result<_, _>>()?)
            }
            Content::Map(entries) => {
                let fill = |(key, value): &(Node, Node)| match key.text() {
                    Some("steps") => Ok((key.clone(), value.clone())),
                    _ => Ok((key.clone(), self.fill(value, budget)?)),
                };
                Content::Map(entries.iter().map(fill).collect::<Result<_, Error>>()?)
            }
        };
        Ok(Node { place: node.place.clone(), content })
    }

    fn fill_text(&self, mut rest: &str, node: &Node) -> Result<String, Error> {
        let mut text = String::new();
        while let Some((before, after)) = rest.split_once('$') {
            text += before;
            let reference = after.strip_prefix('{').and_then(|after| after.split_once('}'));
            if let Some((name, after)) = reference.filter(|(name, _)| is_name(name)) {
                let value = self.get(name, node)?.text();
                text += value
                    .ok_or_else(|| node.error(format!("`{name}` is a list or map, which cannot stand in text")))?;
                rest = after;
            } else {
                text.push('$');
                rest = after.strip_prefix('$').unwrap_or(after);
            }
            if text.len() > MAX_TEXT {
                return Err(node.error(format!("with its parameters this text is over {MAX_TEXT} bytes")));
            }
        }
        Ok(text + rest)
    }

    fn get(&self, name: &str, user: &Node) -> Result<&Node, Error> {
        let hint = || format!("{} (a dollar sign itself is written `$$`)", unknown("parameter", name, self.0.keys()));
        self.0.get(name).ok_or_else(|| user.error(hint()))
    }
}

/// A command line has only text, so where the default is a list, `1 h, 2 h` and `[1 h, 2 h]` are one too.
fn shaped_like(default: &Node, given: &Node) -> Node {
    let (Content::List(_), Some(text)) = (&default.content, given.text()) else { return given.clone() };
    let node = |content| Node { place: given.place.clone(), content };
    let items = text.trim_matches(['[', ']']).split(',').map(str::trim).filter(|item| !item.is_empty());
    node(Content::List(items.map(|item| node(Content::Scalar { text: item.into(), quoted: false })).collect()))
}

const MAX_TEXT: usize = 65_536;

fn is_name(text: &str) -> bool {
    text.starts_with(char::is_alphabetic) && text.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-')
}
