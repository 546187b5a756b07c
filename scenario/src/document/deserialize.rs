//! Typed reading of a tree, with errors in the words of someone who writes TOML.

use std::fmt::{self, Display};

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Expected, MapAccess, SeqAccess, Unexpected, Visitor};
use vpil_base::words::{nearest, suggest};

use super::tree::{Entry, Node, Origin, Value};

/// A mistake that gathers its place on the way out of the tree.
#[derive(Debug)]
pub(crate) struct Mistake {
    pub cause: String,
    pub origin: Option<Origin>,
    /// The path to the value at fault, innermost key first.
    pub reversed_key: Vec<String>,
    /// The key that is not known and those that are, if that is the mistake.
    unknown_key: Option<(String, &'static [&'static str])>,
}

impl Mistake {
    /// For an unknown key of the outermost table, which may have `others` too.
    pub fn offer_also(&mut self, others: &[String]) {
        if let (Some((key, known)), []) = (&self.unknown_key, &self.reversed_key[..]) {
            let known = known
                .iter()
                .copied()
                .chain(others.iter().map(String::as_str));
            self.cause = unknown_key(key, known);
        }
    }

    /// Places the mistake at `node`, unless it has a closer place already.
    fn at(mut self, node: &Node) -> Self {
        if self.origin.is_none() {
            let unknown = |entry: &&Entry| {
                self.unknown_key
                    .as_ref()
                    .is_some_and(|it| it.0 == entry.key)
            };
            let entry = node.entries().iter().find(unknown);
            self.origin = Some(
                entry
                    .map_or(&node.origin, |entry| &entry.key_origin)
                    .clone(),
            );
        }
        self
    }
}

fn unknown_key(key: &str, known: impl IntoIterator<Item: AsRef<str>>) -> String {
    format!("unknown key `{key}`; {}", suggest(key, known))
}

impl Display for Mistake {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.cause)
    }
}

impl std::error::Error for Mistake {}

impl de::Error for Mistake {
    fn custom<T: Display>(cause: T) -> Self {
        Self {
            cause: cause.to_string(),
            origin: None,
            reversed_key: Vec::new(),
            unknown_key: None,
        }
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        let expected = match expected.as_str() {
            "u8" => "a whole number from 0 to 255",
            "u16" => "a whole number from 0 to 65535",
            "u32" => "a whole number from 0 to 0xFFFF_FFFF",
            "u64" | "usize" => "a whole number, 0 or more",
            "i32" | "i64" => "a whole number",
            "f32" | "f64" => "a number",
            "a boolean" => "true or false",
            "a sequence" => "a list",
            "path string" => "a path in quotes",
            other if other == "a map" || other.starts_with("struct ") => "a table",
            other => other,
        };
        let found = match found {
            Unexpected::Bool(truth) => truth.to_string(),
            Unexpected::Unsigned(number) => number.to_string(),
            Unexpected::Signed(number) => number.to_string(),
            Unexpected::Float(number) => format!("{number:?}"),
            Unexpected::Str(text) => format!("the text \"{text}\""),
            Unexpected::Seq => "a list".to_owned(),
            Unexpected::Map => "a table".to_owned(),
            other => other.to_string(),
        };
        Self::custom(format_args!("expected {expected}, found {found}"))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn unknown_variant(name: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!(
            "unknown value `{name}`; {}",
            suggest(name, known)
        ))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self {
            unknown_key: Some((key.to_owned(), known)),
            ..Self::custom(unknown_key(key, known))
        }
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom(format_args!("the key `{key}` is missing"))
    }
}

/// Integers may be written as `1e6`, which TOML takes for a float.
macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
            match self.value {
                Value::Float(number) if number.fract() == 0.0 && number.abs() < 2f64.powi(53) => {
                    visitor.visit_i64(number as i64)
                }
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> de::Deserializer<'de> for &Node {
    type Error = Mistake;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        match &self.value {
            Value::Text(text) => visitor.visit_str(text),
            Value::Integer(number) => match i64::try_from(*number) {
                Ok(number) => visitor.visit_i64(number),
                Err(_) => visitor.visit_u64(*number as u64),
            },
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Boolean(truth) => visitor.visit_bool(*truth),
            Value::List(items) => {
                let mut access = Items { items, next: 0 };
                let value = visitor.visit_seq(&mut access)?;
                match access.next == items.len() {
                    true => Ok(value),
                    false => Err(de::Error::custom(format_args!(
                        "expected {} items, found {}",
                        access.next,
                        items.len()
                    ))),
                }
            }
            Value::Table(entries) => visitor.visit_map(Entries { entries, next: 0 }),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mistake> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        match self.value {
            // Serde would fill the fields from a list, in order.
            Value::List(_) => Err(de::Error::invalid_type(Unexpected::Seq, &"a table")),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        match &self.value {
            Value::Text(name) => visitor.visit_enum(StrDeserializer::new(name)),
            Value::Table(entries) if entries.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(Entries { entries, next: 0 }))
            }
            _ => Err(de::Error::custom(suggest("", variants))),
        }
    }

    whole_numbers! {
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
    }

    serde::forward_to_deserialize_any! {
        bool f32 f64 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map
        identifier ignored_any
    }
}

/// Reads `node` with `seed`. Any mistake gets a place.
pub(super) fn read<'de, S: DeserializeSeed<'de>>(
    seed: S,
    node: &Node,
) -> Result<S::Value, Mistake> {
    seed.deserialize(node).map_err(|mistake| mistake.at(node))
}

struct Items<'a> {
    items: &'a [Node],
    next: usize,
}

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Mistake;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Mistake> {
        let index = self.next;
        let Some(item) = self.items.get(index) else {
            return Ok(None);
        };
        self.next += 1;
        read(seed, item).map(Some).map_err(|mut mistake| {
            mistake.reversed_key.push(index.to_string());
            mistake
        })
    }
}

struct Entries<'a> {
    entries: &'a [Entry],
    next: usize,
}

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Mistake;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Mistake> {
        let key = |entry: &Entry| seed.deserialize(StrDeserializer::new(&entry.key));
        self.entries.get(self.next).map(key).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mistake> {
        let entry = &self.entries[self.next];
        self.next += 1;
        read(seed, &entry.node).map_err(|mut mistake| {
            // A slip in `--set loop.mian.steps=1` makes a new table, which then lacks keys.
            // One in `--set platform.memory.srma=false` finds no table to remove.
            let endings = ["missing", "a table, found false"];
            let incomplete = mistake.reversed_key.is_empty()
                && endings.iter().any(|it| mistake.cause.ends_with(it));
            let others = self.entries.iter().map(|other| &other.key);
            if incomplete && entry.key_origin.is_argument() {
                let others: Vec<_> = others.filter(|key| **key != entry.key).collect();
                if let Some(meant) = nearest(&entry.key, others) {
                    mistake.cause += &format!("; did you mean `{meant}` for `{}`?", entry.key);
                }
            }
            mistake.reversed_key.push(entry.key.clone());
            mistake
        })
    }
}
