//! The summary's lines on what the checks have found.

use std::fmt::{self, Formatter};

use vpil_base::error::{FailureKind, printable};
use vpil_base::words::{count, time};
use vpil_results::{Finding, Level, Report};

/// The names of the checks that have findings, each once.
pub(crate) fn checks(report: &Report) -> Vec<&'static str> {
    let mut names = Vec::new();
    for finding in &report.findings {
        if !names.contains(&finding.check) {
            names.push(finding.check);
        }
    }
    names
}

/// The first finding that fails a check.
pub(crate) fn failure<'a>(report: &'a Report, check: &str) -> Option<&'a Finding> {
    (report.findings.iter()).find(|it| it.check == check && it.level == Level::Fail)
}

/// A clause of the headline for each check that failed.
pub(crate) fn failures(report: &Report) -> impl Iterator<Item = String> {
    let failed = checks(report)
        .into_iter()
        .filter(|it| failure(report, it).is_some());
    failed.map(|check| format!("check {check} failed"))
}

/// When, where and how often something was found.
pub(crate) fn occasion(report: &Report, finding: &Finding) -> String {
    let mut text = match (report.cores.is_empty(), time(finding.seconds)) {
        (true, seconds) => format!("at {seconds}"),
        (false, seconds) => format!("at cycle {}, {seconds} after power-on", finding.cycle),
    };
    if let Some(place) = finding.place() {
        text += &format!(", in {place}");
    }
    match finding.count {
        1 => text,
        times => format!("{}; first {text}", count(times, "time")),
    }
}

/// Writes every finding, except a fault that the run's error describes already.
pub fn write_all(out: &mut Formatter, report: &Report) -> fmt::Result {
    let kind = report.error.as_ref().map(|failure| failure.kind);
    let is_fatal = matches!(kind, Some(FailureKind::Fault | FailureKind::Lockup));
    let is_news = |it: &&Finding| !(is_fatal && it.check == "fault" && it.count == 1);
    (report.findings.iter().filter(is_news)).try_for_each(|it| write_one(out, report, it))
}

pub(crate) fn write_one(out: &mut Formatter, report: &Report, finding: &Finding) -> fmt::Result {
    let word = if finding.level == Level::Fail {
        "failure"
    } else {
        "warning"
    };
    writeln!(
        out,
        "{word}: {} [{}]",
        printable(&finding.message),
        finding.check
    )?;
    writeln!(out, "  {}", printable(&occasion(report, finding)))?;
    (finding.command.iter()).try_for_each(|it| writeln!(out, "  stop there: {}", printable(it)))
}
