//! JSON Schemas of files, derived from the types that read or write them.
//!
//! A field's doc comment is its description, so it is written for users.

use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Map, Value, json};

/// Gives a type that reads itself by hand the schema that `$schema` makes from a generator.
#[macro_export]
macro_rules! described {
    ($type:ty, $schema:expr) => {
        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let make: fn(&mut schemars::SchemaGenerator) -> schemars::Schema = $schema;
                make(generator)
            }
        }
    };
}

/// Draft 7 is the newest that TOML editors know.
fn settings() -> SchemaSettings {
    SchemaSettings::draft07().with_transform(RecursiveTransform(tidy))
}

/// Leaves out what speaks of Rust and not of the file.
fn tidy(schema: &mut Schema) {
    schema.remove("format");
    if let Some(Value::String(text)) = schema.get_mut("description") {
        let paragraphs = text.split("\n\n").map(|it| it.replace('\n', " "));
        let joined = paragraphs.collect::<Vec<_>>().join("\n\n");
        *text = (joined.replace("[`", "`").replace("`]", "`")).replace("`None`", "`null`");
    }
}

fn generator() -> SchemaGenerator {
    // Without references, a table's schema can be changed for one place alone.
    let mut settings = settings().with_transform(RecursiveTransform(forbid_null));
    settings.inline_subschemas = true;
    settings.into_generator()
}

/// The schema of a whole file.
pub fn of_file<T: JsonSchema>() -> Schema {
    generator().into_root_schema_for::<T>()
}

/// The schema of a result in JSON, with no fields but those that this version writes.
pub fn of_result<T: JsonSchema>(title: &str) -> Schema {
    let close = |schema: &mut Schema| {
        if schema.get("properties").is_some() {
            let others = schema.ensure_object().entry("additionalProperties");
            others.or_insert(false.into());
        }
    };
    let settings = settings()
        .for_serialize()
        .with_transform(RecursiveTransform(close));
    let mut schema = settings.into_generator().into_root_schema_for::<T>();
    schema.insert("title".into(), title.into());
    schema
}

/// The schema of a value within a file.
pub fn of<T: JsonSchema>() -> Schema {
    let mut schema = generator().subschema_for::<T>();
    RecursiveTransform(forbid_null).transform(&mut schema);
    schema
}

/// TOML has no null: an optional key is left out.
fn forbid_null(schema: &mut Schema) {
    let is_none = |value: &Value| value.is_null() || *value == f64::MAX;
    if schema.get("default").is_some_and(is_none) {
        schema.remove("default");
    }
    for (key, null) in [("type", json!("null")), ("enum", Value::Null)] {
        if let Some(Value::Array(choices)) = schema.get_mut(key) {
            choices.retain(|choice| *choice != null);
        }
    }
    if let Some([only]) = schema
        .get("type")
        .and_then(Value::as_array)
        .map(Vec::as_slice)
    {
        schema.insert("type".into(), only.clone());
    }
    let choices = schema.get("anyOf").and_then(Value::as_array);
    if let Some([Value::Object(value), null]) = choices.cloned().as_deref()
        && null["type"] == "null"
    {
        schema.remove("anyOf");
        for (key, value) in value {
            schema.ensure_object().entry(key).or_insert(value.clone());
        }
        forbid_null(schema);
    }
}

/// The keys of a table.
pub fn keys(table: &mut Schema) -> &mut Map<String, Value> {
    let keys = table
        .ensure_object()
        .entry("properties")
        .or_insert(json!({}));
    keys.as_object_mut().expect("properties are an object")
}

/// Gives a table the keys of `T` as well.
pub fn add_keys<T: JsonSchema>(table: &mut Schema) {
    keys(table).append(keys(&mut of::<T>()));
}

/// The part of a table's schema that holds if its `key` is `name`.
pub fn case(key: &str, name: &str, then: impl Into<Value>) -> Value {
    let condition = json!({ "properties": { key: { "const": name } }, "required": [key] });
    json!({ "if": condition, "then": then.into() })
}

/// Lets a table be laid over another: it needs no key, and `false` removes a table within it.
pub fn make_layer(table: &mut Schema) {
    table.remove("required");
    let mut inner = Vec::new();
    for (keyword, value) in table.ensure_object() {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(keys)) => inner.extend(keys.values_mut()),
            ("additionalProperties", value) => inner.push(value),
            _ => {}
        }
    }
    let is_table = |value: &&mut Value| value["type"] == "object";
    for table in inner
        .into_iter()
        .filter(is_table)
        .flat_map(<&mut Schema>::try_from)
    {
        make_layer(table);
        let or_false = json_schema!({ "type": ["object", "boolean"], "not": { "const": true } });
        (table.ensure_object()).extend(or_false.as_object().cloned().unwrap_or_default());
    }
}
