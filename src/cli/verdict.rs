//! How `run` and `simulate` end: their reports, the summary and the exit status.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use vpil_base::cancel;
use vpil_base::error::Result;
use vpil_base::output::write_failure;
use vpil_report::summary::Summary;
use vpil_results::{Report, Verdict};

use super::outputs::Outputs;
use super::{wants_colour, written};

/// Completes the files and shows the summary, given a report and its platform's name.
pub(super) fn conclude(outputs: Outputs, outcome: Result<(Report, String)>) -> Result<u8> {
    let (mut report, platform) = match outcome {
        Ok(outcome) => outcome,
        Err(error) => return Err(outputs.fail(error)),
    };
    if let (None, Err(late)) = (&report.error, cancel::check()) {
        report.set_error((&late).into());
    }
    let stdout_is_taken = outputs.take_stdout();
    let shown = outputs
        .commit(&report)
        .and_then(|()| match stdout_is_taken {
            true => show(io::stderr(), "standard error", &report, &platform),
            false => show(
                vpil_base::output::stdout(),
                "standard output",
                &report,
                &platform,
            ),
        });
    written(shown, status(&report))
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
