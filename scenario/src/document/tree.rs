//! TOML values that remember where they were written.
//!
//! The `toml` crate does the parsing. The tree is our own because a document is merged from several
//! sources (presets, files and `--set`), and each value must keep its source for errors. `toml::Value`
//! keeps no positions, and the spans of `DeValue` and `toml_edit` belong to a single text.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use vpil_base::error::{Error, Result};

/// How deep tables and lists may nest. Everything that walks a tree is recursive.
pub(crate) const MAX_DEPTH: usize = 32;

/// The most keys in a table. They are looked up one by one.
const MAX_KEYS: usize = 10_000;

/// The most punctuation marks and line ends. The parser takes up to 300 bytes for each.
const MAX_MARKS: usize = 500_000;

/// The content of a file or a preset.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

/// Where a key or a value was written.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Text(Arc<Source>, Range<usize>),
    /// On the command line, in these words.
    Argument(Arc<str>),
}

impl Origin {
    pub fn error(&self, cause: impl Display) -> Error {
        match self {
            Self::Text(source, span) => {
                Error::in_text(&source.name, &source.text, span.clone(), cause)
            }
            Self::Argument(words) => Error::bad_input(format_args!("{words}: {cause}")),
        }
    }

    pub fn is_argument(&self) -> bool {
        matches!(self, Self::Argument(_))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Text(String),
    Integer(i128),
    Float(f64),
    Boolean(bool),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub key: String,
    pub key_origin: Origin,
    pub node: Node,
}

impl Node {
    pub fn empty_table(origin: Origin) -> Self {
        let value = Value::Table(Vec::new());
        Self { value, origin }
    }

    /// Parses a whole document.
    pub fn parse(source: Source) -> Result<Self> {
        let is_mark = |byte: &u8| byte.is_ascii_punctuation() || *byte == b'\n';
        if source.text.bytes().filter(is_mark).count() > MAX_MARKS {
            let cause = format!("has more than {MAX_MARKS} punctuation marks and line ends");
            let error = Error::in_file(source.name.as_ref(), cause);
            return Err(error.with_help("a long series belongs in a CSV file"));
        }
        let source = Arc::new(source);
        let origin = |span| Origin::Text(source.clone(), span);
        let (table, errors) = DeTable::parse_recoverable(&source.text);
        let root = Spanned::new(0..0, DeValue::Table(table.into_inner()));
        let start = |error: &&toml::de::Error| error.span().map_or(usize::MAX, |span| span.start);
        let node = match errors.iter().min_by_key(start) {
            Some(error) => Err(syntax_error(error, &source)),
            None => Self::convert(&root, &origin, 0),
        };
        dismantle(root.into_inner());
        node
    }

    /// Parses one value; `None` if `text` is not one.
    pub fn parse_value(text: &str, origin: &Origin) -> Option<Result<Self>> {
        let (value, errors) = DeValue::parse_recoverable(text);
        let node = (errors.is_empty()).then(|| Self::convert(&value, &|_| origin.clone(), 0));
        dismantle(value.into_inner());
        node
    }

    fn convert(
        parsed: &Spanned<DeValue>,
        origin_of: &dyn Fn(Range<usize>) -> Origin,
        depth: usize,
    ) -> Result<Self> {
        let origin = origin_of(parsed.span());
        if depth > MAX_DEPTH {
            return Err(origin.error(too_deep()));
        }
        let child = |parsed| Self::convert(parsed, origin_of, depth + 1);
        let too_large = || origin.error("this number is too large");
        let value = match parsed.get_ref() {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Datetime(date) => Value::Text(date.to_string()),
            DeValue::Boolean(truth) => Value::Boolean(*truth),
            DeValue::Integer(digits) => i128::from_str_radix(digits.as_str(), digits.radix())
                .ok()
                .filter(|number| (i64::MIN.into()..=u64::MAX.into()).contains(number))
                .map(Value::Integer)
                .ok_or_else(too_large)?,
            DeValue::Float(digits) => (digits.as_str().parse().ok())
                .filter(|number: &f64| !number.is_infinite() || digits.as_str().contains("inf"))
                .map(Value::Float)
                .ok_or_else(too_large)?,
            DeValue::Array(items) => Value::List(items.iter().map(child).collect::<Result<_>>()?),
            DeValue::Table(table) if table.len() > MAX_KEYS => {
                return Err(origin.error(format!("a table may have at most {MAX_KEYS} keys")));
            }
            DeValue::Table(table) => {
                let entries = table.iter().map(|(key, value)| {
                    Ok(Entry {
                        key: key.get_ref().to_string(),
                        key_origin: origin_of(key.span()),
                        node: child(value)?,
                    })
                });
                Value::Table(entries.collect::<Result<_>>()?)
            }
        };
        Ok(Self { value, origin })
    }

    /// The entries of a table; none for anything else.
    pub fn entries(&self) -> &[Entry] {
        match &self.value {
            Value::Table(entries) => entries,
            _ => &[],
        }
    }

    /// The member of a table, or the item of a list whose index is `key`.
    pub fn child(&self, key: &str) -> Option<&Self> {
        match &self.value {
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => (self.entries().iter().find(|entry| entry.key == key)).map(|entry| &entry.node),
        }
    }

    pub fn remove(&mut self, key: &str) -> Option<Self> {
        let Value::Table(entries) = &mut self.value else {
            return None;
        };
        let index = entries.iter().position(|entry| entry.key == key)?;
        Some(entries.remove(index).node)
    }

    /// Lays `upper` over this: tables merge, `false` removes a table, and the rest is replaced.
    pub fn overlay(&mut self, upper: Self) {
        match (&mut self.value, upper.value) {
            (Value::Table(entries), Value::Table(changes)) => {
                if !changes.is_empty() {
                    self.origin = upper.origin;
                }
                let mut added = Vec::new();
                for change in changes {
                    match entries.iter().position(|entry| entry.key == change.key) {
                        None => added.push(change),
                        Some(index) => match (&entries[index].node.value, &change.node.value) {
                            (Value::Table(_), Value::Boolean(false)) => drop(entries.remove(index)),
                            _ => entries[index].node.overlay(change.node),
                        },
                    }
                }
                entries.append(&mut added);
            }
            (_, value) => {
                let origin = upper.origin;
                *self = Self { value, origin };
            }
        }
    }
}

pub(crate) fn too_deep() -> String {
    format!("tables and lists nest more than {MAX_DEPTH} deep")
}

/// Drops a parsed value without recursion: dotted keys in nested tables can go thousands deep.
fn dismantle(root: DeValue) {
    let mut pending = vec![root];
    while let Some(value) = pending.pop() {
        match value {
            DeValue::Array(items) => pending.extend(items.into_iter().map(Spanned::into_inner)),
            DeValue::Table(table) => {
                pending.extend(table.into_iter().map(|(_, value)| value.into_inner()));
            }
            _ => {}
        }
    }
}

fn syntax_error(error: &toml::de::Error, source: &Source) -> Error {
    let span = error.span().unwrap_or(0..0);
    let text = &source.text;
    let start = text.floor_char_boundary(span.start);
    let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let value = value.split('#').next().unwrap_or_default().trim_end();
    let is_number = |part: &str| part.parse::<i64>().is_ok();

    let help = if line.starts_with("```") {
        Some("this is Markdown's fence around the text; delete it, and the one below".to_owned())
    } else if line.contains(['“', '”', '‘', '’']) {
        Some("use straight quotes (\"), not typographic ones".to_owned())
    } else if value.starts_with('"') && value.contains('\\') {
        Some("write a path with forward slashes, or in single quotes".to_owned())
    } else if value.contains(',') && value.split(',').all(is_number) {
        Some("write a decimal point, and no thousands separator".to_owned())
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        Some("this line holds a no-break space; type a plain one".to_owned())
    } else if value.contains(char::is_alphabetic) && !value.contains(['"', '\'', '[', '{']) {
        Some(format!(
            "text and quantities with a unit need quotes: \"{value}\""
        ))
    } else {
        None
    };
    let cause = match error.message() {
        message if message.contains("recurs") => too_deep(),
        message => format!("invalid TOML: {message}"),
    };
    let located = Error::in_text(&source.name, text, span, cause);
    match help.filter(|_| !error.message().contains("duplicate")) {
        Some(help) => located.with_help(help),
        None => located,
    }
}
