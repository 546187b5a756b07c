//! The `[[message]]` tables.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::Result;
use vpil_devices::can::{self, Header};
use vpil_devices::serial::{Message, Sort};

use super::pattern::parse_hex;
use super::{MAX_BYTES, Ports, check_identifier, forbid};
use crate::document::Document;
use crate::time::Time;

/// The shortest `every`. The limit keeps a slip of units from making a run endless.
const MICROSECOND: Time = Time(1_000_000_000_000);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MessageTable {
    /// A serial port, a CAN port or an SPI master, such as "USART3".
    to: String,
    /// When it goes on the line. By default 0.
    #[serde(default)]
    at: Time,
    /// Repeats it with this period.
    every: Option<Time>,
    /// The repeats stop before this time. By default they last to the run's end.
    until: Option<Time>,
    /// Its bytes as text, in UTF-8. No line end is added.
    text: Option<String>,
    /// Its bytes in hexadecimal, such as "02 01 04".
    hex: Option<String>,
    /// A CAN frame's identifier.
    id: Option<u32>,
    /// Whether that has 29 bits, and not 11.
    #[serde(default)]
    extended: bool,
    /// Makes it a remote frame that asks for this many bytes.
    remote: Option<u8>,
    /// The bits per second of the port's far end. By default it follows the port.
    baud: Option<u32>,
}

#[derive(Clone)]
pub struct TimedMessage {
    pub port: usize,
    pub message: Message,
    pub at: Time,
    every: Option<Time>,
    until: Option<Time>,
    /// The table that errors point at.
    pub table: Document,
}

impl TimedMessage {
    pub(super) fn read(table: Document, ports: &mut Ports) -> Result<Self> {
        let keys: MessageTable = table.deserialize()?;
        let (port, sort) = ports.find(&table, "to", &keys.to, keys.baud)?;
        check_identifier(&table, sort, keys.id, keys.extended)?;
        if keys.every.is_none() {
            forbid(&table, &["until"], "needs `every`")?;
        } else if keys.every < Some(MICROSECOND) {
            return Err(table.error_at(&["every"], "must be at least 1 us"));
        } else if keys.until.is_some_and(|until| until <= keys.at) {
            return Err(table.error_at(&["until"], "must be later than `at`"));
        }
        let bytes = keys.bytes(&table, sort)?;
        let header = (sort == Sort::Can)
            .then(|| keys.header(&table, bytes.len()))
            .transpose()?;
        Ok(Self {
            port,
            message: Message { bytes, header },
            at: keys.at,
            every: keys.every,
            until: keys.until,
            table,
        })
    }

    /// When it is sent next, after being sent at `last`.
    pub fn repeat_after(&self, last: Time) -> Option<Time> {
        Some(Time(last.0 + self.every?.0)).filter(|&next| self.until.is_none_or(|it| next < it))
    }
}

impl MessageTable {
    fn bytes(&self, table: &Document, sort: Sort) -> Result<Vec<u8>> {
        let (key, bytes) = match (&self.text, &self.hex) {
            (Some(_), Some(_)) => {
                return Err(table.error_at(&["hex"], "give `text` or `hex`, not both"));
            }
            (Some(text), None) => ("text", text.clone().into_bytes()),
            (None, Some(hex)) => {
                let bytes = parse_hex(hex).and_then(|bytes| {
                    let bytes: Option<_> = bytes.into_iter().collect();
                    bytes.ok_or_else(|| "`??` is only for a reply".into())
                });
                (
                    "hex",
                    bytes.map_err(|cause| table.error_at(&["hex"], cause))?,
                )
            }
            (None, None) if sort == Sort::Can => return Ok(Vec::new()),
            (None, None) => return Err(table.error_at(&[""; 0], "needs `text` or `hex`")),
        };
        let most = if sort == Sort::Can {
            can::MAX_BYTES
        } else {
            MAX_BYTES
        };
        match bytes.len() {
            0 if sort != Sort::Can => Err(table.error_at(&[key], "has no bytes")),
            length if length > most => Err(table.error_at(
                &[key],
                format!("has {length} bytes, and the most is {most}"),
            )),
            _ => Ok(bytes),
        }
    }

    fn header(&self, table: &Document, length: usize) -> Result<Header> {
        if let Some(asked) = self.remote {
            forbid(table, &["text", "hex"], "a remote frame has no data")?;
            if usize::from(asked) > can::MAX_BYTES {
                return Err(table.error_at(&["remote"], "must be from 0 to 8"));
            }
        }
        Ok(Header {
            id: (self.id).ok_or_else(|| table.error_at(&[""; 0], "a CAN frame needs an `id`"))?,
            is_extended: self.extended,
            is_remote: self.remote.is_some(),
            dlc: self.remote.unwrap_or(length as u8),
        })
    }
}
