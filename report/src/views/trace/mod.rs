//! The trace for Perfetto: every step of the run, and the explained steps cycle by cycle.

mod json;
mod protobuf;
mod tasks;

use std::io::{self, Write};

use vpil_base::error::printable;
use vpil_results::LoopReport;

use super::ViewInput;
use super::step_log::{LoggedStep, LoopLog, SignalRole, StepLog};
use super::tracks::StepDetail;
use crate::summary::headline;

/// The version of the tracks' names and meanings.
const VERSION: u64 = 1;

/// Nanoseconds since reset.
type Time = u64;

#[derive(Clone, Copy)]
enum Argument<'a> {
    Count(u64),
    Number(f64),
    Text(&'a str),
}

type Arguments<'a> = &'a [(&'static str, Argument<'a>)];

struct Track {
    id: u32,
    group: u32,
    name: String,
    is_counter: bool,
}

/// One of the file formats that Perfetto reads. Events come in order of time on each track.
trait Format {
    fn group(&mut self, id: u32, name: &str) -> io::Result<()>;
    fn track(&mut self, track: &Track) -> io::Result<()>;
    fn slice(
        &mut self,
        track: &Track,
        span: (Time, Time),
        name: &str,
        arguments: Arguments,
    ) -> io::Result<()>;
    fn instant(
        &mut self,
        track: &Track,
        at: Time,
        name: &str,
        arguments: Arguments,
    ) -> io::Result<()>;
    fn counter(&mut self, track: &Track, at: Time, value: f64) -> io::Result<()>;
    fn finish(&mut self) -> io::Result<()>;
}

pub fn write_protobuf(input: &ViewInput, out: &mut dyn Write) -> io::Result<()> {
    write(input, &mut protobuf::Protobuf::new(out))
}

pub fn write_json(input: &ViewInput, out: &mut dyn Write) -> io::Result<()> {
    write(input, &mut json::Json::new(out))
}

fn write(input: &ViewInput, format: &mut dyn Format) -> io::Result<()> {
    let (report, run) = (input.report, input.steps);
    let mut trace = Trace {
        format,
        run,
        ids: 0,
        group: 0,
    };
    trace.group("run")?;
    let track = trace.track("verdict", false)?;
    let failure = report.error.as_ref().map(|failure| &*failure.message);
    let summary = printable(&headline(report)).into_owned();
    let mut arguments = vec![
        ("version", Argument::Count(VERSION)),
        ("summary", Argument::Text(&summary)),
    ];
    arguments.extend(failure.map(|message| ("error", Argument::Text(message))));
    let end = nanoseconds(report.seconds);
    trace
        .format
        .slice(&track, (0, end), report.verdict.word(), &arguments)?;
    for (log, found) in input.loops() {
        trace.write_loop(log, found, end)?;
    }
    trace.write_tasks(report, end)?;
    for detail in input.details() {
        trace.write_detail(&detail)?;
    }
    trace.format.finish()
}

fn nanoseconds(seconds: f64) -> Time {
    // Perfetto's times are signed.
    ((seconds * 1e9).round() as i64).cast_unsigned()
}

struct Trace<'a> {
    format: &'a mut dyn Format,
    run: &'a StepLog,
    ids: u32,
    /// The group that new tracks go into.
    group: u32,
}

/// A track that gets an event only when its value changes.
struct Counter {
    track: Track,
    value: f64,
}

impl Trace<'_> {
    fn group(&mut self, name: &str) -> io::Result<()> {
        self.ids += 1;
        self.group = self.ids;
        self.format.group(self.group, &printable(name))
    }

    fn track(&mut self, name: &str, is_counter: bool) -> io::Result<Track> {
        self.ids += 1;
        let (id, group, name) = (self.ids, self.group, printable(name).into_owned());
        let track = Track {
            id,
            group,
            name,
            is_counter,
        };
        self.format.track(&track).map(|()| track)
    }

    fn counter(&mut self, name: &str) -> io::Result<Counter> {
        let value = f64::NAN;
        self.track(name, true).map(|track| Counter { track, value })
    }

    /// Perfetto can show only finite values.
    fn set(&mut self, counter: &mut Counter, at: Time, value: f64) -> io::Result<()> {
        if value == counter.value || !value.is_finite() {
            return Ok(());
        }
        counter.value = value;
        self.format.counter(&counter.track, at, value)
    }

    fn time(&self, cycle: u64) -> Time {
        nanoseconds(self.run.seconds_at(cycle))
    }

    fn write_loop(&mut self, log: &LoopLog, found: &LoopReport, end: Time) -> io::Result<()> {
        self.group(&format!("loop {}", log.name))?;
        let [steps, deadlines, misses, mismatches] =
            ["steps", "deadlines", "misses", "mismatches"].map(|name| self.track(name, false));
        let (steps, deadlines, misses, mismatches) = (steps?, deadlines?, misses?, mismatches?);
        let (mut cycles, mut skipped) =
            (self.counter("cycles")?, self.counter("skipped releases")?);
        let signal =
            |(role, name): &(SignalRole, String)| self.counter(&format!("{}.{name}", role.name()));
        let mut signals = log
            .signals
            .iter()
            .map(signal)
            .collect::<io::Result<Vec<_>>>()?;

        let mut entries = log.entries();
        while let Some(entry) = entries.next()? {
            let LoggedStep { number, missed, .. } = *entry;
            let span = (self.time(entry.release), self.time(entry.end()));
            let deadline = nanoseconds(self.run.deadline_of(log, found, entry.release));
            let arguments = [
                ("step", Argument::Count(number)),
                ("cycles", Argument::Count(entry.cycles)),
                ("plant_time", Argument::Number(entry.time)),
            ];
            let (name, step) = (if missed { "late step" } else { "step" }, &arguments[..1]);
            self.format.slice(&steps, span, name, &arguments)?;
            self.format
                .instant(&deadlines, deadline, "deadline", step)?;
            if missed {
                self.format
                    .slice(&misses, (deadline.min(span.1), span.1), "miss", step)?;
            }
            if entry.mismatched {
                self.format.instant(&mismatches, span.1, "mismatch", step)?;
            }
            self.set(&mut cycles, span.0, entry.cycles as f64)?;
            self.set(&mut skipped, span.1, entry.all_skipped as f64)?;
            for ((counter, &value), (role, _)) in
                signals.iter_mut().zip(&entry.values).zip(&log.signals)
            {
                self.set(
                    counter,
                    if role.is_sampled() { span.0 } else { span.1 },
                    value,
                )?;
            }
        }
        if let Some(release) = log.running {
            let arguments = [("step", Argument::Count(log.count()))];
            self.format.slice(
                &steps,
                (self.time(release), end),
                "unfinished step",
                &arguments,
            )?;
        }
        self.set(&mut skipped, end, found.skipped as f64)
    }

    fn write_detail(&mut self, detail: &StepDetail) -> io::Result<()> {
        self.group(&detail.title)?;
        for source in &detail.tracks {
            let track = self.track(&source.title(), false)?;
            for span in &source.spans {
                let times = (
                    self.time(detail.release + span.from),
                    self.time(detail.release + span.to),
                );
                let arguments = [("cycles", Argument::Count(span.to - span.from))];
                self.format.slice(&track, times, &span.label, &arguments)?;
            }
        }
        Ok(())
    }
}
