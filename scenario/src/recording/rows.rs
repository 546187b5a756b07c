//! The rows of a CSV file in any usual encoding, streamed, each with its line number.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use csv::ByteRecord;
use encoding_rs::WINDOWS_1252;
use encoding_rs_io::DecodeReaderBytesBuilder;
use vpil_base::error::{Error, Result};
use vpil_base::input::{describe_io, marked_encoding, open};

/// The most bytes in a row.
const MAX_ROW_BYTES: usize = 1 << 20;

pub(super) struct Rows {
    path: PathBuf,
    reader: csv::Reader<Newlines>,
    row: ByteRecord,
}

impl Rows {
    pub fn open(path: &Path, delimiter: u8) -> Result<Self> {
        let mut file = BufReader::new(open(path)?);
        let start = file.fill_buf();
        let start = start.map_err(|error| Error::in_file(path, describe_io(&error)))?;
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(marked_encoding(path, start)?)
            .bom_override(true);
        let text = Newlines {
            // The final line ending lets the last row's line be found like any other's.
            source: Box::new(decoder.build(file).chain(&b"\n"[..])),
            after_return: false,
            row_length: 0,
        };
        let mut builder = csv::ReaderBuilder::new();
        builder
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true);
        Ok(Self {
            path: path.to_owned(),
            reader: builder.from_reader(text),
            row: ByteRecord::new(),
        })
    }

    /// Moves to the next row that is not blank, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            self.reader.get_mut().row_length = 0;
            let read = self.reader.read_byte_record(&mut self.row);
            let found = read.map_err(|error| {
                let start = self.row.position().map_or(1, csv::Position::line);
                Error::at_line(&self.path, start, error)
            })?;
            if !found || self.width() > 0 {
                return Ok(found);
            }
        }
    }

    /// The row's cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        let last = (0..self.row.len()).rfind(|&column| !self.cell(column).is_empty());
        last.map_or(0, |column| column + 1)
    }

    /// A cell without the space around it; empty beyond the row's end.
    pub fn cell(&self, column: usize) -> Cow<'_, str> {
        let bytes = self.row.get(column).unwrap_or_default();
        match str::from_utf8(bytes) {
            Ok(text) => text.trim().into(),
            Err(_) => WINDOWS_1252.decode(bytes).0.trim().to_owned().into(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line on which the row ends.
    pub fn line(&self) -> u64 {
        (self.reader.position().line() - 1).max(1)
    }

    pub fn error(&self, cause: impl Display) -> Error {
        Error::at_line(&self.path, self.line(), cause)
    }
}

/// Turns every line ending into `\n`, which is all that the CSV reader counts, and bounds a row.
struct Newlines {
    source: Box<dyn Read>,
    after_return: bool,
    row_length: usize,
}

impl Read for Newlines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.row_length > MAX_ROW_BYTES {
            return Err(io::Error::other(
                "this row is longer than 1 MiB; is a quote left open?",
            ));
        }
        let mut kept = 0;
        while kept == 0 {
            let length = self.source.read(buffer)?;
            if length == 0 {
                break;
            }
            for index in 0..length {
                let byte = buffer[index];
                if !(byte == b'\n' && self.after_return) {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
        }
        self.row_length += kept;
        Ok(kept)
    }
}
