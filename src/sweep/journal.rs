//! The file that holds a sweep's results: a line of JSON that identifies the sweep, then a line for
//! each run as it ends. Results stay on disk, and only their places are kept in memory.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use vpil_base::error::{Error, Result};
use vpil_base::input::{describe_io, open};
use vpil_base::output::write_failure;

use super::check::{Fingerprint, Inputs};
use super::outcome::Outcome;
use super::plan::{Plan, Request};

const VERSION: u32 = 1;
/// How every journal starts.
const MARK: &[u8] = b"{\"vpil_sweep\":";
const MAX_LINE_BYTES: u64 = 64 << 20;

/// Every `count`th run of a sweep. Neighbours tend to cost the same, so that spreads the load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Shard {
    /// The shard's number, from 1.
    pub(super) number: u64,
    pub(super) count: u64,
}

impl Shard {
    pub const MOST: u64 = 10_000;
    pub const WHOLE: Self = Self {
        number: 1,
        count: 1,
    };

    pub fn runs(self, plan: &Plan) -> impl Iterator<Item = u64> + use<> {
        (self.number - 1..plan.runs).step_by(self.count as usize)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pair = text.split_once('/');
        match pair.and_then(|(number, count)| number.parse().ok().zip(count.parse().ok())) {
            Some((number @ 1.., count @ ..=Self::MOST)) if number <= count => {
                Ok(Self { number, count })
            }
            _ => Err(format!(
                "expected I/N, such as 2/4, with I from 1 to N, and N up to {}",
                Self::MOST
            )),
        }
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

impl Display for Shard {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.number, self.count)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    /// The format's version. It comes first.
    vpil_sweep: u32,
    vpil: String,
    pub shard: Shard,
    pub request: Request,
    inputs: Vec<Fingerprint>,
}

impl Header {
    pub fn new(plan: &Plan, inputs: &Inputs, shard: Shard) -> Self {
        Self {
            vpil_sweep: VERSION,
            vpil: env!("CARGO_PKG_VERSION").to_owned(),
            shard,
            request: plan.request.clone(),
            inputs: inputs.fingerprints(),
        }
    }

    /// Why `other` belongs to another sweep, if it does.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        if self.vpil != other.vpil {
            return Some(format!(
                "it was made by vpil {}, not {}",
                other.vpil, self.vpil
            ));
        }
        let mut pairs = self.inputs.iter().zip(&other.inputs);
        let changed = pairs.find(|(ours, theirs)| ours.hash != theirs.hash);
        let option = self.request.differs_in(&other.request);
        match (option, changed) {
            (Some(option), _) => Some(format!("its {option} differs")),
            (_, Some((ours, _))) => Some(format!("{} had other contents", ours.path)),
            _ => (self.inputs.len() != other.inputs.len()).then(|| "it read other files".into()),
        }
    }
}

#[derive(Deserialize)]
struct JournalEntry {
    run: u64,
    again: bool,
    #[serde(rename = "result")]
    _result: Outcome,
}

/// Where a run's result is.
#[derive(Clone, Copy)]
struct FilePosition {
    offset: u64,
    length: u32,
    again: bool,
}

pub(crate) struct Journal {
    /// The journal's name in messages.
    name: PathBuf,
    file: File,
    pub header: Header,
    places: BTreeMap<u64, FilePosition>,
    /// The end of the last whole line.
    end: u64,
}

impl Journal {
    /// Starts a journal with no name, which vanishes with the process.
    pub fn temporary(header: Header) -> Result<Self> {
        let folder = std::env::temp_dir();
        let file = tempfile::tempfile().map_err(|error| write_failure(&folder, error))?;
        Self::start(&folder, file, header)
    }

    /// Goes on with the journal at `path`, or starts one. If it is another sweep's, `on_foreign` is
    /// told why, and unless it fails, the journal starts afresh.
    pub fn resume(
        path: &Path,
        header: Header,
        on_foreign: impl FnOnce(String) -> Result<()>,
    ) -> Result<Self> {
        let mut options = OpenOptions::new();
        let file = options.read(true).write(true).create(true).open(path);
        let file = file.map_err(|error| write_failure(path, error))?;
        // Some network file systems have no locks.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::in_file(
                path,
                "another sweep is writing this journal",
            ));
        }
        let Some((found, end)) = read_header(path, &file)? else {
            return Self::start(path, file, header);
        };
        let other_shard =
            (found.shard != header.shard).then(|| format!("it is shard {}", found.shard));
        if let Some(difference) = header.difference(&found).or(other_shard) {
            on_foreign(difference)?;
            return Self::start(path, file, header);
        }
        let journal = Self::load(path, file, header, end)?;
        let cut = journal.file.set_len(journal.end);
        cut.map_err(|error| write_failure(path, error))?;
        Ok(journal)
    }

    pub(super) fn read(path: &Path) -> Result<Self> {
        let file = open(path)?;
        let header = read_header(path, &file)?;
        let (header, end) = header.ok_or_else(|| Error::in_file(path, "the journal is empty"))?;
        Self::load(path, file, header, end)
    }

    fn new(name: &Path, file: File, header: Header, end: u64) -> Self {
        let (name, places) = (name.to_owned(), BTreeMap::new());
        Self {
            name,
            file,
            header,
            places,
            end,
        }
    }

    fn start(name: &Path, file: File, header: Header) -> Result<Self> {
        file.set_len(0)
            .map_err(|error| write_failure(name, error))?;
        let line = serde_json::to_string(&header).expect("a header is plain data") + "\n";
        let mut journal = Self::new(name, file, header, 0);
        journal.append(&line)?;
        Ok(journal)
    }

    /// Reads the entries from `start` on. A last line with no end was torn by an interruption.
    fn load(path: &Path, file: File, header: Header, start: u64) -> Result<Self> {
        let plan =
            Plan::new(header.request.clone()).map_err(|error| Error::at_line(path, 1, error))?;
        let mut journal = Self::new(path, file, header, start);
        let Shard { number, count } = journal.header.shard;
        let mut reader = BufReader::new(&journal.file);
        let sought = reader.seek(io::SeekFrom::Start(start));
        sought.map_err(|error| unreadable(path, &error))?;
        for line_number in 2u64.. {
            let line = read_line(path, &mut reader)?;
            if !line.ends_with(b"\n") {
                break;
            }
            let entry = serde_json::from_slice::<JournalEntry>(&line).ok();
            let entry = entry.filter(|it| it.run < plan.runs && it.run % count == number - 1);
            let located = entry.and_then(|JournalEntry { run, again, .. }| {
                let rest = line.strip_prefix(opening(run, again).as_bytes())?;
                let result = rest
                    .strip_suffix(b"}\n")
                    .filter(|it| it.starts_with(b"{"))?;
                Some((run, again, result.len()))
            });
            let Some((run, again, length)) = located else {
                let error = Error::at_line(
                    path,
                    line_number,
                    "this is not a run of the journal's sweep",
                );
                return Err(error.with_help("delete the line, and its run is made again"));
            };
            journal.end += line.len() as u64;
            journal
                .places
                .insert(run, FilePosition::ending_at(journal.end, length, again));
        }
        Ok(journal)
    }

    fn append(&mut self, line: &str) -> Result<()> {
        let written = self.file.write_all_at(line.as_bytes(), self.end);
        written.map_err(|error| write_failure(&self.name, error))?;
        self.end += line.len() as u64;
        Ok(())
    }

    /// Adds a result, which takes the place of any earlier one of that run.
    pub(super) fn record(&mut self, run: u64, again: bool, result: &str) -> Result<()> {
        self.append(&format!("{}{result}}}\n", opening(run, again)))?;
        self.places
            .insert(run, FilePosition::ending_at(self.end, result.len(), again));
        Ok(())
    }

    /// The runs that have a result, in order, each with whether it should be made again.
    pub fn runs(&self) -> impl ExactSizeIterator<Item = (u64, bool)> {
        self.places.iter().map(|(&run, place)| (run, place.again))
    }

    /// Whether `run` has a result that another try would not change.
    pub(super) fn has_settled(&self, run: u64) -> bool {
        self.places.get(&run).is_some_and(|place| !place.again)
    }

    /// The JSON of one of the [`runs`](Self::runs).
    pub(super) fn result(&self, run: u64) -> Result<String> {
        let FilePosition { offset, length, .. } = self.places[&run];
        let mut bytes = vec![0; length as usize];
        let read = self.file.read_exact_at(&mut bytes, offset);
        read.map_err(|error| unreadable(&self.name, &error))?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    pub(super) fn outcome(&self, run: u64) -> Result<Outcome> {
        let outcome = serde_json::from_str(&self.result(run)?);
        outcome.map_err(|_| Error::in_file(&self.name, format_args!("run {run} is damaged")))
    }

    /// Copies it to a new file in the folder for temporary ones, and gives that file's name.
    pub fn save(&self) -> io::Result<PathBuf> {
        let mut builder = tempfile::Builder::new();
        let mut copy = builder.prefix("vpil-").suffix(".journal").tempfile()?;
        (&self.file).rewind()?;
        io::copy(&mut &self.file, &mut copy)?;
        Ok(copy.keep()?.1)
    }
}

impl FilePosition {
    /// The position of a result whose line ends at `end`.
    fn ending_at(end: u64, length: usize, again: bool) -> Self {
        let offset = end - (length + "}\n".len()) as u64;
        let length = length as u32;
        Self {
            offset,
            length,
            again,
        }
    }
}

/// An entry's line up to its result.
fn opening(run: u64, again: bool) -> String {
    format!("{{\"run\":{run},\"again\":{again},\"result\":")
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    Error::in_file(path, format_args!("cannot read: {}", describe_io(error)))
}

fn read_line(path: &Path, reader: &mut impl BufRead) -> Result<Vec<u8>> {
    let mut line = Vec::new();
    match reader.take(MAX_LINE_BYTES).read_until(b'\n', &mut line) {
        Ok(length) if length as u64 == MAX_LINE_BYTES => Err(Error::in_file(
            path,
            "is not the journal of a sweep: a line is too long",
        )),
        Ok(_) => Ok(line),
        Err(error) => Err(unreadable(path, &error)),
    }
}

/// The first line and its length; `None` if the file is empty, or was cut within that line.
fn read_header(path: &Path, file: &File) -> Result<Option<(Header, u64)>> {
    #[derive(Deserialize)]
    struct Version {
        vpil_sweep: u64,
    }
    let line = read_line(path, &mut BufReader::new(file))?;
    if !line.starts_with(MARK) && !MARK.starts_with(&line) {
        let error = Error::in_file(path, "is not the journal of a sweep");
        return Err(error.with_help("--journal writes one; the result from --json is not one"));
    }
    if !line.ends_with(b"\n") {
        return Ok(None);
    }
    let damaged = |error| Error::at_line(path, 1, format_args!("the journal is damaged: {error}"));
    let Version { vpil_sweep } = serde_json::from_slice(&line).map_err(damaged)?;
    if vpil_sweep != u64::from(VERSION) {
        let cause = format!("the journal is version {vpil_sweep}, and this vpil reads {VERSION}");
        return Err(Error::in_file(path, cause));
    }
    let header = serde_json::from_slice(&line).map_err(damaged)?;
    Ok(Some((header, line.len() as u64)))
}
