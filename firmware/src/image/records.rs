//! Reads images that are lines of text: Intel HEX and Motorola S-records.
//!
//! The crates `ihex` and `srec` only parse single records. Most of the work here is what they leave
//! out: addresses, overlaps, truncated files, editors' encodings, and errors that name the line.
//! One reader does that for both formats.

use std::path::Path;

use vpil_base::error::{Error, Result};
use vpil_base::input::decode;

use super::symbols::Symbols;
use super::{Piece, Program};

/// What DOS editors put at the end of a file.
const END_OF_TEXT: char = '\x1A';

/// The largest file, in MiB.
const SIZE_LIMIT: usize = 128;
/// The most stretches of adjacent data.
const MAX_PIECES: usize = 1 << 18;
/// Longer than any record, whose length field is one byte.
const MAX_LINE_BYTES: usize = 1024;

const ENDINGS: [&str; 10] = [
    "hex", "ihex", "ihx", "srec", "s19", "s28", "s37", "mot", "sx", "mcs",
];

/// Whether the file's first record, or else its name, says that it is one of these.
pub(super) fn is_text_image(path: &Path, bytes: &[u8]) -> bool {
    // This leaves out byte-order marks, blank lines and the zeros of UTF-16.
    let visible = bytes
        .iter()
        .take(256)
        .filter(|byte| byte.is_ascii_graphic());
    let start: Vec<u8> = visible.take(10).copied().collect();
    let ending = path.extension().unwrap_or_default();
    matches!(&start[..], [b':' | b'S', rest @ ..] if rest.len() == 9 && rest.iter().all(u8::is_ascii_hexdigit))
        || !bytes.is_empty() && ENDINGS.iter().any(|it| ending.eq_ignore_ascii_case(it))
}

/// The bytes that the records hold, and where they go.
pub(super) fn parse(path: &Path, file: &[u8]) -> Result<(Vec<u8>, Program)> {
    if file.len() > SIZE_LIMIT << 20 {
        let cause = format!("is larger than the limit of {SIZE_LIMIT} MiB for HEX and S-records");
        return Err(Error::in_file(path, cause));
    }
    let text = decode(path, file)?;
    let mut reader = RecordReader::default();
    for (index, line) in text.lines().enumerate() {
        reader.line = index + 1;
        let record = line.trim_matches(|c: char| c.is_whitespace() || c == END_OF_TEXT);
        (reader.take(record)).map_err(|cause| Error::at_line(path, index + 1, cause))?;
    }
    if reader.pieces.is_empty() {
        return Err(Error::in_file(path, "has no code or data to load"));
    }
    if !reader.has_ended && !reader.is_counted {
        let cause = "has no record that ends it, so it has been cut short";
        return Err(Error::at_line(path, reader.line, cause));
    }
    let program = Program {
        pieces: reader.pieces,
        footprint: Vec::new(),
        symbols: Symbols::default(),
    };
    Ok((reader.bytes, program))
}

#[derive(Default)]
struct RecordReader {
    line: usize,
    bytes: Vec<u8>,
    pieces: Vec<Piece>,
    /// What Intel HEX adds to each record's address.
    base: u64,
    /// Whether `base` is an 8086 segment, within which addresses wrap.
    is_segmented: bool,
    data_records: u64,
    /// Whether an S-record has confirmed the number of data records so far.
    is_counted: bool,
    has_ended: bool,
}

impl RecordReader {
    fn take(&mut self, record: &str) -> Result<(), String> {
        match record.as_bytes() {
            [] | [b';' | b'#', ..] | [b'/', b'/', ..] => Ok(()),
            _ if record.len() > MAX_LINE_BYTES => {
                Err("this line is too long for a record".to_owned())
            }
            _ if self.pieces.len() > MAX_PIECES => Err(format!(
                "the data lies in more than {MAX_PIECES} separate stretches"
            )),
            [b':' | b'S' | b's', ..] if self.has_ended => Err(
                "a record follows the one that ends the file; give joined files as separate images"
                    .to_owned(),
            ),
            [b':', ..] => self.intel(&from_hex(&record[1..])?),
            [b'S' | b's', kind @ b'0'..=b'9', ..] => {
                self.motorola(kind - b'0', &from_hex(&record[2..])?)
            }
            _ => Err("expected an Intel HEX record (`:`) or an S-record (`S0` to `S9`)".to_owned()),
        }
    }

    fn intel(&mut self, record: &[u8]) -> Result<(), String> {
        let [_, high, low, kind, data @ ..] = checked(record, 5, 0)? else {
            return Err(TOO_SHORT.to_owned());
        };
        let offset = big_endian(&[*high, *low]);
        match (kind, data.len()) {
            (0, length) => {
                let room = if self.is_segmented {
                    0x1_0000 - offset as usize
                } else {
                    length
                };
                let (data, wrapped) = data.split_at(room.min(length));
                self.add(self.base + offset, data);
                self.add(self.base, wrapped);
            }
            (1, 0) => self.has_ended = true,
            (2, 2) => (self.base, self.is_segmented) = (big_endian(data) << 4, true),
            (4, 2) => (self.base, self.is_segmented) = (big_endian(data) << 16, false),
            // Start addresses: the cores take theirs from the vector table.
            (3 | 5, 4) => {}
            (..=5, length) => {
                return Err(format!(
                    "a record of type {kind} cannot hold {length} bytes"
                ));
            }
            _ => return Err(format!("Intel HEX has no record of type {kind:#04x}")),
        }
        Ok(())
    }

    fn motorola(&mut self, kind: u8, record: &[u8]) -> Result<(), String> {
        let address_bytes = match kind {
            0 | 1 | 5 | 9 => 2,
            2 | 6 | 8 => 3,
            3 | 7 => 4,
            _ => return Err(format!("there is no S{kind} record")),
        };
        let fields = checked(record, 1, 0xFF)?.get(1..).unwrap_or_default();
        let (address, data) = fields.split_at_checked(address_bytes).ok_or(TOO_SHORT)?;
        let address = big_endian(address);
        match kind {
            1..=3 => {
                self.add(address, data);
                (self.data_records, self.is_counted) = (self.data_records + 1, false);
            }
            5 | 6 if address != self.data_records => {
                let found = self.data_records;
                return Err(format!(
                    "this record counts {address} data records, but there are {found}"
                ));
            }
            5 | 6 => self.is_counted = true,
            7..=9 => self.has_ended = true,
            _ => {}
        }
        Ok(())
    }

    fn add(&mut self, address: u64, data: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend(data);
        match self.pieces.last_mut() {
            _ if data.is_empty() => {}
            Some(last) if last.address + last.bytes.len() as u64 == address => {
                last.bytes.end = self.bytes.len();
            }
            _ => self.pieces.push(Piece {
                name: format!("the data from line {}", self.line),
                address,
                bytes: start..self.bytes.len(),
            }),
        }
    }
}

const TOO_SHORT: &str = "the record is too short";

fn from_hex(digits: &str) -> Result<Vec<u8>, String> {
    let value = |c: char| {
        c.to_digit(16)
            .ok_or_else(|| format!("`{c}` is not a hexadecimal digit"))
    };
    let values = digits.chars().map(value).collect::<Result<Vec<_>, _>>()?;
    match values.as_chunks() {
        (pairs, []) => Ok(pairs
            .iter()
            .map(|[high, low]| (high << 4 | low) as u8)
            .collect()),
        _ => Err("the record has an odd number of digits".to_owned()),
    }
}

/// A record without its checksum. It has `uncounted` bytes more than its first says, and all add
/// up to `sum`.
fn checked(record: &[u8], uncounted: usize, sum: u8) -> Result<&[u8], String> {
    let (&checksum, fields) = record.split_last().ok_or(TOO_SHORT)?;
    let (length, stated) = (record.len(), usize::from(record[0]) + uncounted);
    if length != stated {
        return Err(format!(
            "the record has {length} bytes, but its length field calls for {stated}"
        ));
    }
    match fields
        .iter()
        .fold(sum, |rest, &byte| rest.wrapping_sub(byte))
    {
        expected if expected == checksum => Ok(fields),
        expected => Err(format!(
            "the checksum is {checksum:02X}, but the record's bytes give {expected:02X}"
        )),
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}
