//! A TOML document whose errors point at the file, preset or option that a value came from.

mod deserialize;
mod mentions;
mod setting;
pub(crate) mod tree;

pub use mentions::mentioned_files;

use std::fmt::Display;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use vpil_base::error::{Error, Result};
use vpil_base::input;

use self::tree::{Node, Origin, Source, Value};

/// The largest scenario or platform file, in MiB.
const SIZE_LIMIT: u64 = 4;

fn read_text(path: &Path) -> Result<String> {
    input::decode(path, &input::read_bytes(path, SIZE_LIMIT)?)
}

/// A document, or a part of one. A key is a path of names, with a list's indices as `"0"`, `"1"`...
#[derive(Clone, Debug)]
pub struct Document {
    pub(crate) root: Node,
    /// The key of this part within the whole.
    prefix: Vec<String>,
    /// What paths are relative to.
    folder: PathBuf,
    /// The keys that have been taken out, or looked for, to be read on their own.
    taken: Vec<String>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let text = read_text(path)?;
        Ok(Self {
            folder: path.parent().unwrap_or(path).to_owned(),
            ..Self::parse(&path.display().to_string(), &text)?
        })
    }

    /// Parses `text`, which messages call `name`. Its paths are relative to the working directory.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let (name, text) = (name.to_owned(), text.to_owned());
        Node::parse(Source { name, text }).map(Self::from_root)
    }

    pub(crate) fn from_root(root: Node) -> Self {
        Self {
            root,
            prefix: Vec::new(),
            folder: PathBuf::new(),
            taken: Vec::new(),
        }
    }

    /// Applies `KEY=VALUE`. The value is TOML if it parses as such, and else a string.
    pub fn set(&mut self, setting: &str) -> Result<()> {
        setting::apply(&mut self.root, setting)
    }

    /// Refuses any `version` outside 1 to `newest`. Call it first: a newer file has unknown keys.
    pub fn check_version(&self, newest: u32) -> Result<()> {
        let cause = match self.root.child("version").map(|node| &node.value) {
            None => return Ok(()),
            Some(&Value::Integer(version)) if version > newest.into() => format!(
                "this file is version {version}, and this vpil reads up to version {newest}; \
                 install a newer vpil"
            ),
            Some(Value::Integer(1..)) => return Ok(()),
            Some(_) => format!("expected a format version, such as {newest}, without quotes"),
        };
        Err(self.error_at(&["version"], cause))
    }

    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        deserialize::read(PhantomData, &self.root).map_err(|mut mistake| {
            mistake.offer_also(&self.taken);
            let key: Vec<_> = mistake.reversed_key.iter().rev().collect();
            let origin = mistake.origin.as_ref().unwrap_or(&self.root.origin);
            self.error(origin, &key, &mistake.cause)
        })
    }

    /// Removes the table `name`. If there is none, the result is empty.
    pub fn take(&mut self, name: &str) -> Self {
        let node = self.root.remove(name);
        self.taken.push(name.to_owned());
        let empty = || Node::empty_table(self.root.origin.clone());
        self.part(&[name], node.unwrap_or_else(empty))
    }

    /// A copy of the part at `key`.
    pub fn section(&self, key: &[impl AsRef<str>]) -> Option<Self> {
        Some(self.part(key, self.node(key)?.clone()))
    }

    pub fn contains(&self, key: &[impl AsRef<str>]) -> bool {
        self.node(key).is_some()
    }

    /// The number of items in the list or the table at `key`. Anything else has none.
    pub fn length(&self, key: &[impl AsRef<str>]) -> usize {
        self.node(key).map_or(0, |node| match &node.value {
            Value::List(items) => items.len(),
            _ => node.entries().len(),
        })
    }

    /// The keys of a table, in the order written. Anything else has none.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.root.entries().iter().map(|entry| entry.key.as_str())
    }

    /// An error at the value of `key` or, if it was not written, at its nearest parent that was.
    pub fn error_at(&self, key: &[impl AsRef<str>], cause: impl Display) -> Error {
        let written = (0..=key.len()).rev().find_map(|end| self.node(&key[..end]));
        self.error(&written.unwrap_or(&self.root).origin, key, cause)
    }

    /// The existing file that the string at `key` names.
    ///
    /// A path from the command line may also be relative to the working directory.
    pub fn path_at(&self, key: &[impl AsRef<str>]) -> Result<PathBuf> {
        let (text, origin) = match self.node(key).map(|node| (&node.value, &node.origin)) {
            Some((Value::Text(text), origin)) if !text.is_empty() => (text, origin),
            _ => return Err(self.error_at(key, "expected a file's path in quotes")),
        };
        let mut path = self.folder.join(text);
        if !path.exists() && text.contains('\\') {
            path = self.folder.join(text.replace('\\', "/"));
        }
        if let (true, Ok(here)) = (origin.is_argument(), Path::new(text).canonicalize()) {
            match path.canonicalize() {
                Err(_) => path = text.into(),
                Ok(there) if there == here => {}
                Ok(there) => {
                    let (here, there) = (here.display(), there.display());
                    let cause = format!("could mean {there} or {here}; give the whole path");
                    return Err(self.error_at(key, cause));
                }
            }
        }
        match input::open(&path) {
            Ok(_) => Ok(path),
            Err(error) if text.contains(char::is_control) => {
                Err(self.error_at(key, error).with_help(
                    "in double quotes, a backslash starts an escape; write forward slashes",
                ))
            }
            Err(error) => Err(self.error_at(key, error)),
        }
    }

    /// Like [`Self::path_at`], for a file that need not exist. One on the command line starts at
    /// the current folder.
    pub fn new_path_at(&self, key: &[impl AsRef<str>]) -> Result<PathBuf> {
        match self
            .node(key)
            .map(|node| (&node.value, node.origin.is_argument()))
        {
            Some((Value::Text(text), true)) if !text.is_empty() => Ok(text.into()),
            Some((Value::Text(text), false)) if !text.is_empty() => Ok(self.folder.join(text)),
            _ => Err(self.error_at(key, "expected a file's path in quotes")),
        }
    }

    fn node(&self, key: &[impl AsRef<str>]) -> Option<&Node> {
        (key.iter()).try_fold(&self.root, |node, name| node.child(name.as_ref()))
    }

    fn whole_key(&self, key: &[impl AsRef<str>]) -> Vec<String> {
        let names = key.iter().map(|name| name.as_ref().to_owned());
        self.prefix.iter().cloned().chain(names).collect()
    }

    fn part(&self, key: &[impl AsRef<str>], root: Node) -> Self {
        Self {
            root,
            prefix: self.whole_key(key),
            folder: self.folder.clone(),
            taken: Vec::new(),
        }
    }

    fn error(&self, origin: &Origin, key: &[impl AsRef<str>], cause: impl Display) -> Error {
        match self.whole_key(key).join(".").as_str() {
            "" => origin.error(cause),
            key => origin.error(format_args!("{key}: {cause}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::Deserialize;

    use super::*;

    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Job {
        steps: u32,
        period: String,
        x0: Vec<f64>,
    }

    type Jobs = BTreeMap<String, Job>;

    const TEXT: &str = "[main]\nsteps = 1e3\nperiod = \"1 ms\"\nx0 = [1, 2.5]\n";

    fn with(text: &str, settings: &[&str]) -> Result<Jobs, String> {
        let read = || {
            let mut document = Document::parse("s.toml", text)?;
            (settings.iter()).try_for_each(|setting| document.set(setting))?;
            document.deserialize()
        };
        read().map_err(|error| error.to_string())
    }

    #[test]
    fn settings_are_toml_values_or_else_strings() {
        let settings = [
            "main.period=40us",
            "main.x0=[3,4]",
            "main.x0[1]=0x10",
            "main.x0.2=-1",
        ];
        let expected = Job {
            steps: 1000,
            period: "40us".to_owned(),
            x0: vec![3.0, 16.0, -1.0],
        };
        assert_eq!(with(TEXT, &settings).unwrap()["main"], expected);
        for text in [
            "100 us", "1 2", "x.elf", "a=b", "1 # x", "", "[1,", "true!", "1\nx = 2",
        ] {
            let jobs = with(TEXT, &[&format!("main.period={text}")]);
            assert_eq!(jobs.unwrap()["main"].period, text);
        }
    }

    #[test]
    fn a_mistake_in_the_file_has_its_line_column_and_key() {
        for (from, to, message) in [
            (
                "steps",
                "stpes",
                "s.toml:2:1: main: unknown key `stpes`; did you mean `steps`?",
            ),
            (
                "2.5",
                "'a'",
                "s.toml:4:10: main.x0.1: expected a number, found the text \"a\"",
            ),
            (
                "steps = 1e3",
                "",
                "s.toml:1:1: main: the key `steps` is missing",
            ),
            ("2.5", "1e999", "s.toml:4:10: this number is too large"),
        ] {
            assert_eq!(with(&TEXT.replace(from, to), &[]).unwrap_err(), message);
        }
    }

    #[test]
    fn a_mistake_in_a_setting_quotes_the_setting() {
        for (setting, cause) in [
            ("main.steps=1.5", "expected a whole number"),
            ("mian.steps=1", "did you mean `main` for `mian`?"),
            ("main.x0.5=1", "`main.x0` is a list of 2"),
            ("main.steps.x=1", "`main.steps` is a single value"),
            ("main..steps=1", "malformed"),
            ("main.steps", "KEY=VALUE"),
        ] {
            let message = with(TEXT, &[setting]).unwrap_err();
            assert!(
                message.starts_with(&format!("--set {setting}: ")),
                "{message}"
            );
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn deep_nesting_is_refused() {
        let dotted = ["k"; 78].join(".");
        for text in [
            format!("a = {}", "[".repeat(100_000)),
            format!("{} = 1", ["k"; 100_000].join(".")),
            format!(
                "a = {}1{}",
                format!("{{{dotted} = ").repeat(78),
                "}".repeat(78)
            ),
        ] {
            let message = with(&text, &[]).unwrap_err();
            assert!(message.contains("nest more than 32 deep"), "{message}");
        }
    }
}
