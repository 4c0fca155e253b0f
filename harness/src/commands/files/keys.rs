//! The keys of a kind of file, or a method's options, as a JSON Schema describes them.

use dmdhil_dmd::units;
use serde::Serialize;
use serde_json::Value;

/// Where the schema of a quantity names its unit.
const UNIT: &str = "x-unit";

#[derive(Serialize)]
pub(super) struct Key {
    /// From the top of the file, such as `bridge.park.time`. `[]` is any item of a list, and `NAME` any name of yours.
    pub path: String,
    pub required: bool,
    /// As it would be written.
    pub default: Option<String>,
    pub help: String,
}

/// Every key, with those of a section after the section's own.
pub(super) fn all(schema: &Value) -> Vec<Key> {
    let mut walk = Walk { root: schema, within: Vec::new(), keys: Vec::new() };
    walk.section("", schema);
    walk.keys
}

pub(super) fn help(schema: &Value) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ")
}

struct Walk<'a> {
    root: &'a Value,
    /// The schemas that are being gone through, since a step can hold steps.
    within: Vec<&'a Value>,
    keys: Vec<Key>,
}

impl<'a> Walk<'a> {
    fn section(&mut self, path: &str, schema: &'a Value) {
        for form in self.forms(schema) {
            if self.within.iter().any(|outer| std::ptr::eq(*outer, form)) {
                continue;
            }
            self.within.push(form);
            let under = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
            let properties = Vec::from_iter(form["properties"].as_object().into_iter().flatten());
            // One of several forms, such as a camera's source, is required only once it is chosen.
            let is_choice = properties.len() == 1 && self.forms(schema).iter().any(|it| it["oneOf"].is_array());
            for (name, value) in properties {
                let required = !is_choice && listed(form, "required").any(|it| it == name);
                self.key(under(name), value, required, if is_choice { help(form) } else { String::new() });
                self.section(&under(name), value);
            }
            for (inner, path) in [("items", format!("{path}[]")), ("additionalProperties", under("NAME"))] {
                if form[inner].is_object() {
                    self.section(&path, &form[inner]);
                }
            }
            self.within.pop();
        }
    }

    fn key(&mut self, path: String, schema: &'a Value, required: bool, otherwise: String) {
        let forms = self.forms(schema);
        let unit = forms.iter().find_map(|form| form[UNIT].as_str());
        let default = match (&schema["default"], unit) {
            (Value::Number(number), Some(unit)) => number.as_f64().map(|value| units::display(value, unit)),
            (Value::String(text), _) => Some(text.clone()),
            (value @ (Value::Number(_) | Value::Bool(_)), _) => Some(value.to_string()),
            _ => None,
        };
        // What a unit's type or one choice says of itself does not explain the key.
        let types = forms[1..].iter().filter(|form| form.get("const").is_none() && form.get(UNIT).is_none());
        let own = types.map(|form| help(form));
        let own = [help(schema)].into_iter().chain(own).find(|help| !help.is_empty()).unwrap_or(otherwise);
        let words = Vec::from_iter(forms.iter().flat_map(|form| choices(form)));
        let words = (!words.is_empty()).then(|| format!("Choices: {}.", words.join("; ")));
        let help = [own, words.unwrap_or_default()].join(" ").trim().to_owned();
        if !self.keys.iter().any(|key| key.path == path) {
            self.keys.push(Key { path, required, default, help });
        }
    }

    /// The schema, what it refers to, and each of its alternatives.
    fn forms(&self, schema: &'a Value) -> Vec<&'a Value> {
        let referred = schema["$ref"].as_str().and_then(|place| self.root.pointer(place.trim_start_matches('#')));
        let inner = referred.into_iter().chain(listed(schema, "anyOf")).chain(listed(schema, "oneOf"));
        [schema].into_iter().chain(inner.flat_map(|form| self.forms(form))).collect()
    }
}

fn listed<'a>(schema: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    schema[key].as_array().into_iter().flatten()
}

/// The words that a form allows, each with its meaning if that is given.
fn choices(form: &Value) -> Vec<String> {
    let described = form["const"].as_str().map(|word| match help(form).trim_end_matches('.') {
        "" => format!("`{word}`"),
        meaning => format!("`{word}` ({meaning})"),
    });
    listed(form, "enum").filter_map(Value::as_str).map(|word| format!("`{word}`")).chain(described).collect()
}
