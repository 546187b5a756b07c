//! Turns a JSON Schema into a section with a table for each of its objects.
//!
//! Schemas repeat themselves, as every moving part of a drivetrain has the keys of friction. So rows
//! that an earlier section has are replaced by a link to it.

use serde_json::Value;

use super::{code_list, table};
use crate::links::anchor;

/// Fewer shared rows than this are repeated, since they are mostly alike by chance.
const MIN_SHARED_ROWS: usize = 3;
/// Longer lists of choices have a page of their own.
const MAX_CHOICES: usize = 13;

/// A key with its schema.
type Row = (String, Value);

struct Section {
    page: &'static str,
    title: String,
    rows: Vec<Row>,
}

#[derive(Default)]
pub struct Tables {
    /// Whether users write these files, so that defaults and required keys matter.
    is_input: bool,
    page: &'static str,
    /// The schema that a `$ref` points into.
    root: Value,
    sections: Vec<Section>,
    /// The conditional parts that have been shown, such as the keys of each plant.
    variants: Vec<Value>,
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn alternatives(schema: &Value) -> impl Iterator<Item = &Value> {
    ["allOf", "anyOf", "oneOf"]
        .into_iter()
        .flat_map(|key| items(&schema[key]))
}

fn description(schema: &Value) -> &str {
    schema["description"].as_str().unwrap_or_default()
}

/// The value of the key that selects this variant of a table, such as its `kind`.
fn tag(schema: &Value) -> Option<&str> {
    let mut keys = schema["properties"].as_object()?.values();
    keys.find_map(|it| it["const"].as_str())
}

impl Tables {
    pub fn of_input() -> Self {
        Self {
            is_input: true,
            ..Self::default()
        }
    }

    pub fn of_output() -> Self {
        Self::default()
    }

    /// The page's name, and the sections of each schema. A title in capitals is a whole file's.
    pub fn page(&mut self, page: &'static str, parts: &[(&str, &Value)]) -> (&'static str, String) {
        self.page = page;
        let mut text = String::new();
        for &(title, schema) in parts {
            self.root = schema.clone();
            let is_file = title.starts_with(char::is_uppercase);
            let path = if is_file { "" } else { title };
            self.visit(path, title, schema, &mut text);
        }
        (page, text)
    }

    /// One table of all keys in `schema`, with dotted names for those of inner tables.
    pub fn flat(schema: &Value) -> Vec<Vec<String>> {
        let mut tables = Self::of_input();
        tables.root = schema.clone();
        let mut rows = Vec::new();
        tables.flatten("", schema, &mut rows);
        rows
    }

    fn flatten(&self, prefix: &str, schema: &Value, rows: &mut Vec<Vec<String>>) {
        let schema = self.resolve(schema);
        for (key, inner) in schema["properties"].as_object().into_iter().flatten() {
            let name = format!("{prefix}{key}");
            if !description(inner).is_empty() {
                rows.push(vec![format!("`{name}`"), self.meaning(schema, key, inner)]);
            }
            self.flatten(&format!("{name}."), inner, rows);
        }
        for inner in alternatives(schema) {
            self.flatten(prefix, inner, rows);
        }
        for (key, part) in [("items", "N"), ("additionalProperties", "NAME")] {
            if let Some(inner) = schema.get(key) {
                self.flatten(&format!("{prefix}{part}."), inner, rows);
            }
        }
    }

    fn resolve<'a>(&'a self, schema: &'a Value) -> &'a Value {
        let target = schema["$ref"].as_str().and_then(|it| it.strip_prefix('#'));
        target.map_or(schema, |it| self.root.pointer(it).expect(it))
    }

    fn link(&self, section: &Section) -> String {
        let file = if section.page == self.page {
            ""
        } else {
            section.page
        };
        format!("{file}#{}", anchor(&section.title))
    }

    /// Appends the sections of `schema` and of all within it. Returns the link to the first.
    fn visit(
        &mut self,
        path: &str,
        title: &str,
        schema: &Value,
        text: &mut String,
    ) -> Option<String> {
        let schema = self.resolve(schema).clone();
        let mut first = self.section(path, title, &schema, text);
        for variant in alternatives(&schema) {
            if variant.get("if").is_some() {
                if self.variants.contains(variant) {
                    continue;
                }
                self.variants.push(variant.clone());
            }
            let selector = tag(variant.get("if").unwrap_or(variant));
            let title = selector.map_or(title.into(), |it| format!("{title}: {it}"));
            let link = self.visit(path, &title, variant.get("then").unwrap_or(variant), text);
            first = first.or(link);
        }
        for (key, part) in [("items", "N"), ("additionalProperties", "NAME")] {
            if let Some(inner) = schema.get(key) {
                let path = format!("{path}.{part}");
                let link = self.visit(&path, &path, inner, text);
                first = first.or(link);
            }
        }
        first
    }

    fn section(
        &mut self,
        path: &str,
        title: &str,
        schema: &Value,
        text: &mut String,
    ) -> Option<String> {
        let keys = schema["properties"].as_object()?.clone();
        let is_key = |(_, inner): &Row| inner.get("const").is_none() && inner != &Value::Bool(true);
        let mut rows: Vec<Row> = keys.into_iter().filter(is_key).collect();
        if rows.iter().all(|(_, inner)| description(inner).is_empty()) {
            return None;
        }
        if let Some(same) = self.sections.iter().find(|it| it.rows == rows) {
            let link = self.link(same);
            if title.contains(": ") {
                *text += &format!("\n## `{title}`\n\nAs in [`{}`]({link}).\n", same.title);
            }
            return Some(link);
        }
        // A controller's variant only wraps its `parameters`.
        if let [(key, inner)] = &rows[..]
            && key == "parameters"
        {
            return self.visit(&format!("{path}.{key}"), title, inner, text);
        }
        let section = Section {
            page: self.page,
            title: title.into(),
            rows: rows.clone(),
        };
        let link = self.link(&section);
        let shared = self.take_shared(&mut rows);
        self.sections.push(section);

        let mut inner_text = String::new();
        let mut cells = Vec::new();
        for (key, inner) in &rows {
            let inner_path = format!("{path}.{key}");
            let inner_path = inner_path.trim_start_matches('.');
            let name = match self.visit(inner_path, inner_path, inner, &mut inner_text) {
                Some(link) => format!("[`{key}`]({link})"),
                None => format!("`{key}`"),
            };
            cells.push(vec![name, self.meaning(schema, key, inner)]);
        }
        *text += &match path {
            "" => format!("\n## {title}\n"),
            _ => format!("\n## `{title}`\n"),
        };
        if !cells.is_empty() {
            *text += &table(&["Key", "Meaning"], cells);
        }
        *text += &(shared + &inner_text);
        Some(link)
    }

    /// Removes the rows of the earlier section that has most of them, and says where they are.
    fn take_shared(&self, rows: &mut Vec<Row>) -> String {
        let count = |section: &Section| rows.iter().filter(|it| section.rows.contains(it)).count();
        let best = self.sections.iter().rev().max_by_key(|it| count(it));
        let Some(best) = best.filter(|it| count(it) >= MIN_SHARED_ROWS) else {
            return String::new();
        };
        let keys = match count(best) == best.rows.len() {
            true => "all keys".into(),
            false => code_list(
                rows.iter()
                    .filter(|it| best.rows.contains(it))
                    .map(|it| &it.0),
            ),
        };
        rows.retain(|it| !best.rows.contains(it));
        format!("\nAs in [`{}`]({}): {keys}.\n", best.title, self.link(best))
    }

    fn meaning(&self, table: &Value, key: &str, schema: &Value) -> String {
        let mut sentences = vec![description(schema).to_owned()];
        let choices = self.choices(schema);
        if !choices.is_empty() {
            sentences.push(format!("Values: {}", choices.join(" ")));
        }
        if self.is_input {
            let default = schema.get("default").map(Value::to_string);
            let default = default.filter(|it| !["null", "[]", "{}"].contains(&it.as_str()));
            if items(&table["required"]).any(|it| it == key) {
                sentences.push("Required.".into());
            } else if let Some(value) = default.filter(|_| !sentences[0].contains("y default")) {
                sentences.push(format!("Default `{}`.", value.trim_end_matches(".0")));
            }
        }
        sentences.join(" ").trim().into()
    }

    /// The words that a key can be, each with its meaning if it has one.
    fn choices(&self, schema: &Value) -> Vec<String> {
        let schema = self.resolve(schema);
        let words: Vec<_> = items(&schema["enum"]).filter_map(Value::as_str).collect();
        if let Some(word) = schema["const"].as_str() {
            vec![format!("`{word}`: {}", description(schema))]
        } else if (1..=MAX_CHOICES).contains(&words.len()) {
            vec![code_list(words) + "."]
        } else {
            alternatives(schema)
                .flat_map(|it| self.choices(it))
                .collect()
        }
    }
}
