//! Every row of a run's recording, kept on disk until the views are written.

use std::io;

use vpil_platform::Cycle;

use super::spool::{Spool, SpoolReader};

/// The words of a row before its signals: the plant time and the cycle.
const HEAD: usize = 2;

pub(super) struct RecordLog {
    pub names: Vec<String>,
    spool: Spool,
    words: Vec<u64>,
}

impl RecordLog {
    pub fn new(names: &[String]) -> io::Result<Self> {
        Ok(Self {
            names: names.to_vec(),
            spool: Spool::new(HEAD + names.len())?,
            words: Vec::new(),
        })
    }

    pub fn push(&mut self, seconds: f64, cycle: Cycle, values: &[f64]) -> io::Result<()> {
        self.words.clear();
        self.words.extend([seconds.to_bits(), cycle]);
        self.words
            .extend(values.iter().map(|value| value.to_bits()));
        self.spool.push(&self.words)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.spool.flush()
    }

    pub fn count(&self) -> u64 {
        self.spool.count()
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows(self.spool.reader())
    }
}

pub(super) struct Rows<'a>(SpoolReader<'a>);

impl Rows<'_> {
    /// The next row's plant time, cycle and values.
    pub fn next(&mut self) -> io::Result<Option<(f64, Cycle, impl Iterator<Item = f64>)>> {
        Ok(self.0.next()?.map(|words| {
            let values = words[HEAD..].iter().map(|&it| f64::from_ne_bytes(it));
            (
                f64::from_ne_bytes(words[0]),
                u64::from_ne_bytes(words[1]),
                values,
            )
        }))
    }
}
