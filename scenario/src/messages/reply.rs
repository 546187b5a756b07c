//! The `[reply.NAME]` tables.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::Result;
use vpil_devices::serial::Sort;

use super::pattern::{ByteOrder, Field, NumberType, Pattern, parse_hex};
use super::{MAX_BYTES, Ports, check_identifier, forbid};
use crate::document::Document;
use crate::time::{Time, Window};

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReplyTable {
    /// A serial port, a CAN port or an SPI master, such as "USART3".
    pub from: String,
    /// Only replies that end at or after this time count. By default 0.
    #[serde(default)]
    after: Time,
    /// They must also end before this one. By default the run's end.
    before: Option<Time>,
    /// The whole of a line, or of a frame's data.
    text: Option<String>,
    /// A regular expression to find in one. Its group, if it has one, holds the number.
    regex: Option<String>,
    /// The reply's first bytes in hexadecimal, with `??` for any, such as "02 ?? 04".
    hex: Option<String>,
    /// A CAN frame's identifier. By default any.
    pub id: Option<u32>,
    /// Whether that has 29 bits, and not 11.
    #[serde(default)]
    pub extended: bool,
    /// The type of a binary number in the reply.
    #[serde(rename = "type")]
    number_type: Option<NumberType>,
    /// The bytes of the reply that come before it. By default 0.
    #[serde(default)]
    offset: u16,
    /// Its byte order.
    order: Option<ByteOrder>,
    /// The number is multiplied by this. By default 1.
    pub scale: Option<f64>,
    /// The lowest number allowed, in every reply that matches.
    pub min: Option<f64>,
    /// The highest.
    pub max: Option<f64>,
    /// Exactly so many replies must match; 0 forbids any.
    count: Option<u64>,
    /// At least so many must. By default 1.
    min_count: Option<u64>,
    /// At most so many may.
    max_count: Option<u64>,
    /// The bits per second of the port's far end. By default it follows the port.
    baud: Option<u32>,
}

#[derive(Clone)]
pub struct ExpectedReply {
    pub name: String,
    pub keys: ReplyTable,
    pub port: usize,
    pub sort: Sort,
    pub window: Window,
    pub pattern: Pattern,
    pub field: Option<Field>,
    pub min_count: u64,
    pub max_count: Option<u64>,
}

impl ExpectedReply {
    pub(super) fn read(name: String, table: &Document, ports: &mut Ports) -> Result<Self> {
        let keys: ReplyTable = table.deserialize()?;
        let (port, sort) = ports.find(table, "from", &keys.from, keys.baud)?;
        check_identifier(table, sort, keys.id, keys.extended)?;
        let window = Window::new(keys.after, keys.before);
        let window =
            window.map_err(|_| table.error_at(&["before"], "must be later than `after`"))?;
        let (pattern, field) = (keys.pattern(table, sort)?, keys.field(table, sort)?);
        keys.check_limits(table, &pattern)?;
        let (min_count, max_count) = keys.counts(table)?;
        Ok(Self {
            name,
            keys,
            port,
            sort,
            window,
            pattern,
            field,
            min_count,
            max_count,
        })
    }

    /// Whether its replies hold a number that has limits.
    pub fn has_limits(&self) -> bool {
        self.keys.min.is_some() || self.keys.max.is_some()
    }

    /// The port and the pattern, as results name them.
    pub fn subject(&self) -> String {
        let ReplyTable {
            from,
            id,
            text,
            regex,
            hex,
            ..
        } = &self.keys;
        let parts = [
            Some(format!("reply from {from}")),
            id.map(|id| format!("id {id:#x}")),
            text.as_ref().map(|text| format!("text {text:?}")),
            regex.as_ref().map(|regex| format!("regex '{regex}'")),
            hex.as_ref().map(|hex| format!("hex {hex}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

impl ReplyTable {
    fn pattern(&self, table: &Document, sort: Sort) -> Result<Pattern> {
        let only_one = "give only one of `text`, `regex` and `hex`";
        let (key, pattern) = if let Some(text) = &self.text {
            forbid(table, &["regex", "hex"], only_one)?;
            ("text", text_pattern(text, sort))
        } else if let Some(regex) = &self.regex {
            forbid(table, &["hex"], only_one)?;
            let names_line_end =
                regex.contains(['\r', '\n']) || regex.contains("\\n") || regex.contains("\\r");
            match sort == Sort::Serial && names_line_end {
                true => (
                    "regex",
                    Err("sees each line without its end, so write `$` for that".into()),
                ),
                false => ("regex", Pattern::regex(regex)),
            }
        } else if let Some(hex) = &self.hex {
            let most = if sort == Sort::Can {
                vpil_devices::can::MAX_BYTES
            } else {
                MAX_BYTES
            };
            let checked =
                parse_hex(hex).and_then(|bytes| match (1..=most).contains(&bytes.len()) {
                    true => Ok(Pattern::Start(bytes)),
                    false => Err(format!("must have from 1 to {most} bytes")),
                });
            ("hex", checked)
        } else {
            return Ok(Pattern::Start(Vec::new()));
        };
        pattern.map_err(|cause| table.error_at(&[key], cause))
    }

    fn field(&self, table: &Document, sort: Sort) -> Result<Option<Field>> {
        let Some(number_type) = self.number_type else {
            return forbid(table, &["offset", "order"], "needs a `type`").map(|()| None);
        };
        forbid(
            table,
            &["text", "regex"],
            "a binary number's reply is found by `hex`",
        )?;
        let field = Field {
            offset: self.offset.into(),
            number_type,
            order: self.order.unwrap_or(ByteOrder::Big),
        };
        let most = if sort == Sort::Can {
            vpil_devices::can::MAX_BYTES
        } else {
            MAX_BYTES
        };
        let (key, cause) = if sort == Sort::Serial && self.hex.is_none() {
            (
                "type",
                "on a serial port it needs `hex`, which says where a reply starts".into(),
            )
        } else if self.order.is_none() && number_type.size() > 1 {
            ("type", "needs an `order`: \"big\" or \"little\"".into())
        } else if field.end() > most {
            (
                "offset",
                format!("the number must lie within the first {most} bytes"),
            )
        } else {
            return Ok(Some(field));
        };
        Err(table.error_at(&[key], cause))
    }

    fn check_limits(&self, table: &Document, pattern: &Pattern) -> Result<()> {
        let refuse = |key, cause| Err(table.error_at(&[key], cause));
        for (key, value) in [("min", self.min), ("max", self.max), ("scale", self.scale)] {
            if value.is_some_and(|value| !value.is_finite()) {
                return refuse(key, "must be a finite number");
            }
        }
        if self.min.is_none() && self.max.is_none() {
            return forbid(
                table,
                &["type", "scale"],
                "checks nothing without `min` or `max`",
            );
        }
        match pattern {
            _ if self.scale == Some(0.0) => refuse("scale", "must not be 0"),
            _ if self.min.zip(self.max).is_some_and(|(min, max)| min > max) => {
                refuse("max", "must not be below `min`")
            }
            Pattern::Regex(regex) if regex.captures_len() == 2 => Ok(()),
            Pattern::Regex(_) => refuse(
                "regex",
                "needs exactly one group, for the number; write others as `(?:...)`",
            ),
            _ if self.number_type.is_some() => Ok(()),
            _ => forbid(
                table,
                &["min", "max"],
                "needs a number: give a `type`, or a `regex` with a group",
            ),
        }
    }

    fn counts(&self, table: &Document) -> Result<(u64, Option<u64>)> {
        if self.count.is_some() {
            forbid(
                table,
                &["min_count", "max_count"],
                "cannot stand beside `count`",
            )?;
        }
        let most = self.count.or(self.max_count);
        let least = self
            .count
            .or(self.min_count)
            .unwrap_or(u64::from(most != Some(0)));
        match most {
            Some(most) if most < least => {
                Err(table.error_at(&["max_count"], "must not be below `min_count`"))
            }
            Some(0) => forbid(
                table,
                &["min", "max"],
                "checks nothing, since no reply may match",
            )
            .map(|()| (0, most)),
            None if least == 0 && self.min.is_none() && self.max.is_none() => Err(table.error_at(
                &["min_count"],
                "checks nothing without `max_count`, `min` or `max`",
            )),
            _ => Ok((least, most)),
        }
    }
}

fn text_pattern(text: &str, sort: Sort) -> Result<Pattern, String> {
    let text = match sort {
        Sort::Serial => text.trim_matches(['\r', '\n']),
        _ => text,
    };
    if sort == Sort::Serial && text.contains('\n') {
        Err("must be one line".into())
    } else if text.len() >= MAX_BYTES {
        Err(format!("must be shorter than {MAX_BYTES} bytes"))
    } else {
        Ok(Pattern::Text(text.into()))
    }
}
