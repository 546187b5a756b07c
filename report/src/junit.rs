//! The result as JUnit XML: a test case for each check.

use std::fmt::{self, Formatter};
use std::io::{self, Write};

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use vpil_base::error::printable;
use vpil_results::{LoopReport, Report};

use super::summary::{self, assertions, baseline, findings};

/// One suite, named after the scenario.
struct Suite<'a> {
    name: String,
    report: &'a Report,
    cases: Vec<TestCase>,
}

/// `text` without what XML cannot hold. Its lines stay lines.
fn text(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(line).collect();
    lines.join("\n")
}

fn line(text: &str) -> String {
    printable(text).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}

fn written(write: impl Fn(&mut Formatter) -> fmt::Result) -> String {
    text(fmt::from_fn(write).to_string().trim_end())
}

impl Suite<'_> {
    /// `failure` is its kind and its message. A check that has held so far says nothing of a run
    /// that stopped early.
    fn check(
        &mut self,
        name: &str,
        failure: Option<(&str, String)>,
        details: String,
    ) -> &mut TestCase {
        let status = match failure {
            Some((kind, message)) => {
                let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
                status.set_type(kind).set_message(line(&message));
                status.set_description(&details);
                status
            }
            None if self.report.error.is_some() => {
                let mut status = TestCaseStatus::skipped();
                status.set_message("the run stopped early");
                status
            }
            None => TestCaseStatus::success(),
        };
        self.add(name, status).set_system_out(details)
    }

    fn add(&mut self, name: &str, status: TestCaseStatus) -> &mut TestCase {
        let mut case = TestCase::new(line(name), status);
        case.set_classname(&self.name);
        self.cases.push_mut(case)
    }

    fn add_run(&mut self) {
        let report = self.report;
        let status = (report.error.as_ref()).map_or_else(TestCaseStatus::success, |failure| {
            let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
            let kind = serde_json::json!(failure.kind);
            status.set_type(kind.as_str().unwrap_or_default());
            status.set_message(line(failure.message.lines().next().unwrap_or_default()));
            status.set_description(text(&failure.message));
            status
        });
        let details = written(|out| {
            findings::write_all(out, report)?;
            summary::write_figures(out, report)
        });
        self.add("run", status).set_system_out(details);
    }

    fn add_loop(&mut self, name: &str, found: &LoopReport) {
        let late = summary::lateness(found).filter(|_| !found.kept_time());
        let details = written(|out| summary::write_loop(out, name, found));
        let case = self.check(
            &format!("loop {name}: deadline"),
            late.map(|cause| ("deadline", cause)),
            details,
        );
        for (key, value) in [
            ("steps", Some(found.steps)),
            ("misses", Some(found.misses)),
            ("skipped", Some(found.skipped)),
            ("deadline_cycles", Some(found.deadline_cycles)),
            ("max_cycles", found.cycles.map(|cycles| cycles.max)),
            ("jitter_cycles", found.jitter_cycles),
        ] {
            case.add_properties(value.map(|value| (key.to_owned(), value.to_string())));
        }
        if let Some(reference) = &found.reference {
            self.check(
                &format!("loop {name}: reference"),
                summary::difference(reference).map(|cause| ("reference", cause)),
                written(|out| summary::write_reference(out, reference)),
            );
        }
    }
}

/// Writes `report`, which is that of the scenario called `scenario`.
pub fn write_junit(report: &Report, scenario: &str, out: &mut dyn Write) -> io::Result<()> {
    let (name, cases) = (line(scenario), Vec::new());
    let mut suite = Suite {
        name,
        report,
        cases,
    };
    suite.add_run();
    for (name, found) in &report.loops {
        suite.add_loop(name, found);
    }
    for (name, found) in &report.assertions {
        // An assertion that the run left unjudged by stopping early has not failed.
        let counts = found.unjudged.is_none() || report.error.is_none();
        let failure = assertions::failure(name, found).filter(|_| counts);
        suite.check(
            &format!("assertion {name}"),
            failure.map(|cause| ("assertion", cause)),
            written(|out| assertions::write_one(out, name, found)),
        );
    }
    for check in findings::checks(report) {
        let Some(failure) = findings::failure(report, check) else {
            continue;
        };
        let details = written(|out| {
            let mut own = report.findings.iter().filter(|it| it.check == check);
            own.try_for_each(|it| findings::write_one(out, report, it))
        });
        suite.check(
            &format!("check {check}"),
            Some((check, failure.message.clone())),
            details,
        );
    }
    if let Some(found) = &report.baseline {
        let failure = (!found.passed).then(|| ("baseline", found.failures().join("; ")));
        let details = written(|out| baseline::write_all(out, report));
        suite.check("baseline", failure, details);
    }
    let (mut all, mut tests) = (quick_junit::Report::new("vpil"), TestSuite::new(suite.name));
    tests.add_test_cases(suite.cases);
    all.add_test_suite(tests);
    // The XML goes through a string, so that a full disk or a closed pipe keeps its own error.
    out.write_all(all.to_string().map_err(io::Error::other)?.as_bytes())
}
