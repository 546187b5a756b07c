//! What `run` and `simulate` share: their output files, the summary and the exit status.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use super::{wants_colour, write_json};
use crate::error::{Error, Result};
use crate::input::Document;
use crate::output::{OutputFile, write_failure};
use crate::report::{FailureKind, Report, Summary, Verdict};
use crate::scenario::has_fmu;
use crate::session::Session;

pub(super) struct Outputs {
    json: Option<OutputFile>,
    pub csv: Option<OutputFile>,
}

impl Outputs {
    /// Neither may be among the files that are `taken`, nor the other.
    pub fn prepare<'a>(
        json: Option<&'a Path>,
        csv: Option<&'a Path>,
        mut taken: Vec<&'a Path>,
    ) -> Result<Self> {
        let mut prepare = |path| {
            let output = OutputFile::prepare(path, &taken);
            taken.push(path);
            output
        };
        Ok(Self {
            json: json.map(&mut prepare).transpose()?,
            csv: csv.map(prepare).transpose()?,
        })
    }

    /// An FMU can end the process at any time, so until the end the result file tells of that.
    pub fn provide_for_crash(&self, scenario: &Document) -> Result<()> {
        let json = self.json.as_ref().filter(|_| has_fmu(scenario));
        let cause = "the run has not ended: it is going on or was killed, or an FMU has crashed";
        let report = Session::failed_report(&Error::new(FailureKind::Plant, cause.to_owned()));
        write_json(json.and_then(OutputFile::twin), &report, Ok(0)).map(drop)
    }

    pub fn take_stdout(&self) -> bool {
        self.json.iter().chain(&self.csv).any(OutputFile::is_stdout)
    }

    /// Completes the files and shows the summary, given a report and its platform's name.
    pub fn conclude(self, outcome: Result<(Report, String)>) -> Result<u8> {
        let (stdout_is_taken, Self { json, csv }) = (self.take_stdout(), self);
        let commit = |found| csv.map(OutputFile::commit).transpose().map(|_| found);
        let (report, platform) = match outcome.and_then(commit) {
            Ok(outcome) => outcome,
            // A result from an earlier run must not stay in place and pass for this one's.
            Err(error) => return write_json(json, &Session::failed_report(&error), Err(error)),
        };
        let shown = match stdout_is_taken {
            true => show(io::stderr(), "standard error", &report, &platform),
            false => show(
                crate::output::stdout(),
                "standard output",
                &report,
                &platform,
            ),
        };
        let outcome = status(&report).and_then(|status| shown.map(|()| status));
        write_json(json, &report, outcome)
    }
}

pub(super) fn status(report: &Report) -> Result<u8> {
    match &report.error {
        Some(failure) => Err(failure.clone().into()),
        None => Ok(u8::from(report.verdict != Verdict::Pass)),
    }
}

fn show(
    mut out: impl Write + IsTerminal,
    name: &str,
    report: &Report,
    platform: &str,
) -> Result<()> {
    let summary = Summary {
        report,
        platform,
        colour: wants_colour(&out),
    };
    let written = out.write_all(summary.to_string().as_bytes());
    written.map_err(|error| write_failure(Path::new(name), error))
}
