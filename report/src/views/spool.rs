//! Records of equal length in a temporary file, which keeps a long run out of memory.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;

const WORD: usize = size_of::<u64>();
const BUFFER_BYTES: usize = 1 << 16;

pub(super) struct Spool {
    /// The file has no name, so nothing is left of it however the process ends.
    file: BufWriter<File>,
    record: Vec<u8>,
    count: u64,
}

impl Spool {
    pub fn new(words_per_record: usize) -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::with_capacity(BUFFER_BYTES, tempfile::tempfile()?),
            record: vec![0; words_per_record * WORD],
            count: 0,
        })
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn push(&mut self, words: &[u64]) -> io::Result<()> {
        self.record.clear();
        for word in words {
            self.record.extend_from_slice(&word.to_ne_bytes());
        }
        self.count += 1;
        self.file.write_all(&self.record)
    }

    /// Lets readers see all that was pushed.
    pub fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }

    pub fn reader(&self) -> SpoolReader<'_> {
        SpoolReader {
            spool: self,
            fetched: 0,
            bytes: Vec::new(),
            at: 0,
        }
    }
}

pub(super) struct SpoolReader<'a> {
    spool: &'a Spool,
    /// The records that have been read from the file.
    fetched: u64,
    bytes: Vec<u8>,
    at: usize,
}

impl SpoolReader<'_> {
    pub fn next(&mut self) -> io::Result<Option<&[[u8; WORD]]>> {
        let length = self.spool.record.len();
        if self.at == self.bytes.len() {
            let records =
                (self.spool.count - self.fetched).min(BUFFER_BYTES.div_ceil(length) as u64);
            if records == 0 {
                return Ok(None);
            }
            self.bytes.resize(records as usize * length, 0);
            let file = self.spool.file.get_ref();
            file.read_exact_at(&mut self.bytes, self.fetched * length as u64)?;
            (self.fetched, self.at) = (self.fetched + records, 0);
        }
        self.at += length;
        Ok(Some(self.bytes[self.at - length..self.at].as_chunks().0))
    }
}
