//! Reads a chip's registers from a CMSIS-SVD file.
//!
//! We need only names, addresses, reset values and access rights, from makers' files that often
//! break the schema. `svd-parser` builds the whole device description and fails on any element that
//! it cannot read, and it expands arrays with no limit on their size. So we read those few elements
//! from the XML tree ourselves, leniently and within bounds.

mod element;
mod expansion;

use std::path::Path;

use vpil_base::error::{Error, Result};
use vpil_base::input::{decode, read_bytes};

use self::element::SvdError;

/// The largest file, in MiB.
const SIZE_LIMIT: u64 = 128;
/// The most tags. The parser keeps some 100 bytes for each.
const MAX_TAGS: usize = 8_000_000;

#[derive(Debug)]
pub struct Register {
    /// Such as `DMA1.STREAM[2].CR`.
    pub name: String,
    pub address: u32,
    /// The register's width, which is at most 64 bits.
    pub bits: u32,
    pub reset: u64,
    pub writable: u64,
    pub fields: Vec<Field>,
}

#[derive(Debug)]
pub struct Field {
    pub name: String,
    pub lowest: u32,
    pub bits: u32,
}

impl Register {
    pub fn peripheral(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    pub fn addresses(&self) -> std::ops::RangeInclusive<u32> {
        self.address..=self.address + (self.bits - 1) / 8
    }
}

/// The registers, in the file's order.
pub fn read(path: &Path) -> Result<Vec<Register>> {
    let whole = decode(path, &read_bytes(path, SIZE_LIMIT)?)?;
    let text = whole.trim_start();
    let blank_lines = whole[..whole.len() - text.len()].matches('\n').count() as u32;
    if text.bytes().filter(|&byte| byte == b'<').count() > MAX_TAGS {
        let cause = format!("has more than {MAX_TAGS} tags");
        return Err(Error::in_file(path, cause));
    }
    let document = roxmltree::Document::parse(text).map_err(|error| {
        let line = match error {
            roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
                text.lines().count() as u32
            }
            _ => error.pos().row,
        };
        Error::at_line(
            path,
            line + blank_lines,
            format!("is not valid XML: {error}"),
        )
    })?;
    match expansion::registers(document.root_element()) {
        Ok(registers) if registers.is_empty() => {
            Err(Error::in_file(path, "describes no registers"))
        }
        Ok(registers) => Ok(registers),
        Err(SvdError { at, cause }) => {
            let line = document.text_pos_at(at).row + blank_lines;
            Err(Error::at_line(path, line, cause))
        }
    }
}
