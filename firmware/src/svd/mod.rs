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

/// What could be read of a file.
#[derive(Debug, Default)]
pub struct Svd {
    /// The registers, in the file's order.
    pub registers: Vec<Register>,
    /// A note for the user, if mistakes in the file have cost some registers.
    pub omission: Option<String>,
}

/// Reads a file. A mistake in it is an error only if it leaves no register.
pub fn read(path: &Path) -> Result<Svd> {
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
    let locate = |SvdError { at, cause, .. }: &SvdError| {
        Error::at_line(path, document.text_pos_at(*at).row + blank_lines, cause)
    };
    let (registers, defects) =
        expansion::registers(document.root_element()).map_err(|it| locate(&it))?;
    let first = defects.first().map(locate);
    if registers.is_empty() {
        return Err(first.unwrap_or_else(|| Error::in_file(path, "describes no registers")));
    }
    let omission = first.map(|first| match defects.len() {
        1 => format!("{first}; the register or group that has this mistake was left out"),
        count => format!(
            "{first}; the registers or groups that have this and {} more mistakes were left out",
            count - 1
        ),
    });
    Ok(Svd {
        registers,
        omission,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_mistake_costs_only_the_element_that_has_it() {
        let register =
            |name: &str, rest: &str| format!("<register><name>{name}</name>{rest}</register>");
        let at_4 = "<addressOffset>4</addressOffset>";
        for bad in [
            register("BAD", "<addressOffset>0xFFFFFC00</addressOffset>"),
            register("BAD", "<addressOffset>four</addressOffset>"),
            register("BAD", ""),
            register("BAD%s", at_4),
            register("BAD", &format!("{at_4}<size>0</size>")),
            register(
                "BAD",
                &format!("{at_4}<fields><field><name>F</name></field></fields>"),
            ),
            "<register derivedFrom='NONE'><name>BAD</name></register>".into(),
            "<cluster><name>BAD</name></cluster>".into(),
        ] {
            let good = register("GOOD", "<addressOffset>8</addressOffset>");
            let text = format!(
                "<device><peripherals><peripheral><name>P</name><baseAddress>0x40000000</baseAddress>\n\
                 <registers>{bad}\n{good}</registers></peripheral></peripherals></device>"
            );
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            let svd = super::read(file.path()).unwrap();
            let read = Vec::from_iter(svd.registers.iter().map(|it| (&*it.name, it.address)));
            assert_eq!(read, [("P.GOOD", 0x4000_0008)], "{bad}");
            assert!(svd.omission.unwrap().contains(":2: "), "{bad}");
        }
    }
}
