//! The tables `[[message]]` and `[reply.NAME]`, for firmware that has a protocol of its own.

mod message;
mod pattern;
mod reply;

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_devices::can::{MAX_EXTENDED_ID, MAX_STANDARD_ID};
use vpil_devices::serial::{Endpoint, Sort};

pub use self::message::{MessageTable, TimedMessage};
pub use self::pattern::{Field, Pattern};
pub use self::reply::{ExpectedReply, ReplyTable};

use crate::document::Document;
use crate::platform::Platform;

/// The most bytes in a message, a pattern or a line.
pub const MAX_BYTES: usize = 4096;

/// All that a scenario says to the platform's ports, and expects of them.
#[derive(Clone, Default)]
pub struct Traffic {
    /// The ports that it names. Messages and replies refer to them by index.
    pub ports: Vec<Port>,
    pub messages: Vec<TimedMessage>,
    pub replies: Vec<ExpectedReply>,
}

#[derive(Clone)]
pub struct Port {
    pub name: String,
    pub endpoint: Endpoint,
    /// The far end's bits per second, if the scenario states them.
    pub baud: Option<u32>,
}

/// The scenario's tables that are read here, each item on its own.
#[derive(Deserialize)]
struct Tables {
    #[serde(default)]
    message: Vec<IgnoredAny>,
    #[serde(default)]
    reply: BTreeMap<String, IgnoredAny>,
}

impl Traffic {
    pub(crate) fn read(document: &Document, platform: &Platform) -> Result<Self> {
        let tables: Tables = document.deserialize()?;
        let item = |list, key: &str| document.section(&[list, key]).expect("it was listed");
        let mut ports = Ports {
            platform,
            list: Vec::new(),
        };
        let mut traffic = Self::default();
        for index in 0..tables.message.len() {
            let table = item("message", &index.to_string());
            traffic
                .messages
                .push(TimedMessage::read(table, &mut ports)?);
        }
        for name in tables.reply.into_keys() {
            if document.contains(&["assert", &name]) {
                let cause = "an `assert` table has this name too, and results list them together";
                return Err(document.error_at(&["reply", &name], cause));
            }
            let table = item("reply", &name);
            traffic
                .replies
                .push(ExpectedReply::read(name, &table, &mut ports)?);
        }
        traffic.ports = ports.list;
        Ok(traffic)
    }
}

/// The ports that have been named so far.
struct Ports<'a> {
    platform: &'a Platform,
    list: Vec<Port>,
}

impl Ports<'_> {
    /// The index and the sort of the port that `key` names.
    fn find(
        &mut self,
        table: &Document,
        key: &str,
        name: &str,
        baud: Option<u32>,
    ) -> Result<(usize, Sort)> {
        let all = || Endpoint::all(&self.platform.description);
        let Some((_, endpoint)) = all().find(|it| it.0 == name) else {
            let names: Vec<_> = all().map(|it| it.0.to_owned()).collect();
            let platform = &self.platform.name;
            let cause = match names.is_empty() {
                true => format!("{platform} has no port that carries messages"),
                false => format!("{platform} has no port `{name}`; {}", suggest(name, &names)),
            };
            return Err(table.error_at(&[key], cause));
        };
        let index = self
            .list
            .iter()
            .position(|it| it.name == name)
            .unwrap_or_else(|| {
                self.list.push(Port {
                    name: name.into(),
                    endpoint,
                    baud,
                });
                self.list.len() - 1
            });
        let stated = &mut self.list[index].baud;
        match (*stated, baud) {
            (_, Some(0)) => Err(table.error_at(&["baud"], "must be above 0")),
            (Some(first), Some(second)) if first != second => {
                let cause =
                    format!("the far end of {name} has one rate, and another table says {first}");
                Err(table.error_at(&["baud"], cause))
            }
            _ => {
                *stated = stated.or(baud);
                Ok((index, endpoint.sort()))
            }
        }
    }
}

/// Fails at the first of these keys that the table has.
fn forbid(table: &Document, keys: &[&str], cause: &str) -> Result<()> {
    match keys.iter().find(|key| table.contains(&[key])) {
        Some(key) => Err(table.error_at(&[key], cause)),
        None => Ok(()),
    }
}

/// Checks the keys that only a CAN frame has.
fn check_identifier(
    table: &Document,
    sort: Sort,
    id: Option<u32>,
    is_extended: bool,
) -> Result<()> {
    let cause = match id {
        _ if sort != Sort::Can => {
            return forbid(
                table,
                &["id", "extended", "remote"],
                "is only for a CAN port",
            );
        }
        None => return forbid(table, &["extended"], "needs an `id`"),
        Some(id) if id > MAX_EXTENDED_ID => "has at most 29 bits",
        Some(id) if id > MAX_STANDARD_ID && !is_extended => {
            "has more than 11 bits, so it needs `extended = true`"
        }
        Some(_) => return Ok(()),
    };
    Err(table.error_at(&["id"], cause))
}
