//! The options for the page, the trace and the waveforms.

use std::cell::{RefCell, RefMut};
use std::io::{self, Write};
use std::path::PathBuf;

use vpil_report::views::{StepLog, ViewInput, page, trace, waves};
use vpil_scenario::Scenario;

use super::outputs::Output;

#[derive(clap::Args)]
pub(super) struct ViewOptions {
    /// Write a page with the verdict, charts of every step, and the worst step taken apart
    #[arg(long, value_name = "FILE", overrides_with = "html")]
    html: Option<PathBuf>,
    /// Write a trace for Perfetto. A name that ends in .json gets Chrome's trace events
    #[arg(long, value_name = "FILE", overrides_with = "trace")]
    trace: Option<PathBuf>,
    /// Write waveforms of signals, steps and cores as a value change dump
    #[arg(long, value_name = "FILE", overrides_with = "vcd")]
    vcd: Option<PathBuf>,
    #[arg(skip)]
    steps: RefCell<StepLog>,
}

impl ViewOptions {
    /// Where the run must record its steps, if any view was asked for.
    pub fn steps(&self) -> Option<RefMut<'_, StepLog>> {
        let is_wanted = self.html.is_some() || self.trace.is_some() || self.vcd.is_some();
        is_wanted.then(|| self.steps.borrow_mut())
    }

    pub fn outputs<'a>(&'a self, scenario: Option<&'a Scenario>) -> [Output<'a>; 3] {
        let output = |path, write: fn(&ViewInput, &mut dyn Write) -> io::Result<()>| {
            Output::report(path, move |report, out| {
                let steps = &self.steps.borrow();
                write(
                    &ViewInput {
                        report,
                        steps,
                        scenario,
                    },
                    out,
                )
            })
        };
        let ending = self.trace.as_ref().and_then(|path| path.extension());
        let write_trace = match ending.is_some_and(|it| it.eq_ignore_ascii_case("json")) {
            true => trace::write_json,
            false => trace::write_protobuf,
        };
        [
            output(&self.html, page::write),
            output(&self.trace, write_trace),
            output(&self.vcd, waves::write),
        ]
    }
}
