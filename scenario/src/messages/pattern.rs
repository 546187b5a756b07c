//! What a reply must look like, and the number in it.

use regex::bytes::{Regex, RegexBuilder};
use schemars::JsonSchema;
use serde::Deserialize;

/// Bounds the memory of one compiled expression.
const REGEX_BYTES: usize = 1 << 18;

#[derive(Clone)]
pub enum Pattern {
    /// The first bytes, where `None` stands for any.
    Start(Vec<Option<u8>>),
    /// All of the bytes.
    Text(Vec<u8>),
    /// Something to be found in them.
    Regex(Regex),
}

impl Pattern {
    pub(super) fn regex(text: &str) -> Result<Self, String> {
        let mut builder = RegexBuilder::new(text);
        builder.unicode(false).size_limit(REGEX_BYTES);
        builder.build().map(Self::Regex).map_err(|error| {
            // Its last line has the cause, and those before draw the place.
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default();
            format!(
                "is no regular expression: {}",
                cause.trim_start_matches("error: ")
            )
        })
    }

    pub fn matches(&self, bytes: &[u8]) -> bool {
        match self {
            Self::Start(start) => {
                let agrees = |(want, got): (&Option<u8>, &u8)| want.is_none_or(|it| it == *got);
                bytes.len() >= start.len() && start.iter().zip(bytes).all(agrees)
            }
            Self::Text(text) => text == bytes,
            Self::Regex(regex) => regex.is_match(bytes),
        }
    }

    /// The number that a regular expression's group holds.
    pub fn capture(&self, bytes: &[u8]) -> Option<f64> {
        let Self::Regex(regex) = self else {
            return None;
        };
        let group = regex.captures(bytes)?.get(1)?;
        std::str::from_utf8(group.as_bytes())
            .ok()?
            .trim()
            .parse()
            .ok()
    }
}

/// Reads pairs of digits, or `??`. Spaces may stand between pairs.
pub(super) fn parse_hex(text: &str) -> Result<Vec<Option<u8>>, String> {
    let mut bytes = Vec::new();
    for word in text.split_whitespace() {
        for pair in word.as_bytes().chunks(2) {
            let digit = |index: usize| char::from(*pair.get(index)?).to_digit(16);
            bytes.push(match digit(0).zip(digit(1)) {
                Some((high, low)) => Some((high << 4 | low) as u8),
                None if pair == b"??" => None,
                None => {
                    let word: String = word.chars().take(24).collect();
                    return Err(format!(
                        "`{word}` is not made of pairs of hexadecimal digits, such as `0A`"
                    ));
                }
            });
        }
    }
    Ok(bytes)
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum NumberType {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    F32,
    F64,
}

impl NumberType {
    pub fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum ByteOrder {
    Big,
    Little,
}

/// A binary number in a reply.
#[derive(Clone, Copy)]
pub struct Field {
    pub(super) offset: usize,
    pub(super) number_type: NumberType,
    pub(super) order: ByteOrder,
}

impl Field {
    /// The length of the shortest reply that holds it.
    pub fn end(self) -> usize {
        self.offset + self.number_type.size()
    }

    pub fn read(self, reply: &[u8]) -> Option<f64> {
        let bytes = reply.get(self.offset..self.end())?.iter();
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = match self.order {
            ByteOrder::Big => bytes.fold(0, append),
            ByteOrder::Little => bytes.rev().fold(0, append),
        };
        Some(match self.number_type {
            NumberType::U8 | NumberType::U16 | NumberType::U32 => bits as f64,
            NumberType::I8 => (bits as i8).into(),
            NumberType::I16 => (bits as i16).into(),
            NumberType::I32 => (bits as i32).into(),
            NumberType::F32 => f32::from_bits(bits as u32).into(),
            NumberType::F64 => f64::from_bits(bits),
        })
    }
}
