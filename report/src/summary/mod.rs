//! The report for a terminal: the verdict first, then each loop's figures.

pub(crate) mod assertions;
pub(crate) mod baseline;
mod explanation;
pub mod findings;
mod profile;
pub(crate) mod tasks;
mod usage;

pub use explanation::is_soft_float;

use std::fmt::{self, Display, Formatter};

use vpil_base::error::printable;
use vpil_base::words::{Number, count, time};
use vpil_results::{LoopReport, Mismatch, ReferenceReport, Report, Verdict};

pub struct Summary<'a> {
    pub report: &'a Report,
    pub platform: &'a str,
    pub colour: bool,
}

impl Display for Summary<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let report = self.report;
        let word = report.verdict.word();
        let colour = if report.verdict == Verdict::Pass {
            32
        } else {
            31
        };
        match self.colour {
            true => write!(out, "\x1b[1;{colour}m{word}\x1b[0m")?,
            false => out.write_str(word)?,
        }
        writeln!(out, ": {}\n", printable(&headline(report)))?;
        for (name, figures) in &report.loops {
            write_loop(out, name, figures)?;
        }
        assertions::write_all(out, report)?;
        baseline::write_all(out, report)?;
        let found = fmt::from_fn(|out| findings::write_all(out, report)).to_string();
        if !found.is_empty() {
            writeln!(out, "{found}")?;
        }
        write_figures(out, report)?;
        if report.cores.is_empty() {
            return write_plant_alone(out, report);
        }
        writeln!(
            out,
            "{}, {} at {}: {} cycles ({}) simulated in {:.2} s.",
            printable(self.platform),
            count(report.cores.len() as u64, "core"),
            vpil_platform::units::Frequency(report.clock_hz),
            report.cycles,
            time(report.seconds),
            report.host.seconds,
        )?;
        report
            .timing
            .map_or(Ok(()), |timing| writeln!(out, "{timing}"))
    }
}

/// What belongs to no check: the cores' figures, what was measured on request, and the notes.
pub fn write_figures(out: &mut Formatter, report: &Report) -> fmt::Result {
    usage::write_cores(out, report)?;
    usage::write_stacks(out, report)?;
    if let Some(rtos) = &report.rtos {
        tasks::write(out, rtos)?;
    }
    profile::write_measurements(out, report)?;
    (report.notes.iter()).try_for_each(|note| writeln!(out, "note: {}", printable(note)))
}

fn write_plant_alone(out: &mut Formatter, report: &Report) -> fmt::Result {
    let (span, seconds) = (time(report.seconds), report.host.seconds);
    write!(out, "The plant alone: {span} simulated in {seconds:.2} s")?;
    if let Some(work) = report.solver {
        write!(out, ", with {}", count(work.evaluations, "evaluation"))?;
    }
    writeln!(out, ".")
}

/// What follows the verdict's word.
pub fn headline(report: &Report) -> String {
    match (report.verdict, report.cores.is_empty()) {
        (Verdict::Error, true) => return "the simulation stopped early".into(),
        (Verdict::Error, _) => return format!("the run stopped early, at cycle {}", report.cycles),
        _ => {}
    }
    let failed = report.loops.iter().filter(|(_, found)| !found.passed());
    let failed = failed.map(|(name, found)| failures(name, found));
    let mut causes: Vec<_> = failed.chain(assertions::failures(report)).collect();
    causes.extend(report.baseline.iter().flat_map(|found| found.failures()));
    causes.extend(findings::failures(report));
    let held = assertions::success(report);
    if !causes.is_empty() {
        return causes.join("; ");
    } else if report.loops.is_empty() {
        let subject = if report.cores.is_empty() {
            "plant"
        } else {
            "firmware"
        };
        return held
            .unwrap_or_else(|| format!("the {subject} ran to the end; there are no assertions"));
    }
    let allowed = |(name, found)| Some(format!("loop {name} {}", lateness(found)?));
    let mut timing = (report.loops.iter().filter_map(allowed))
        .reduce(|first, second| format!("{first}; {second}"))
        .unwrap_or_else(|| "every step met its deadline".into());
    if report.loops.values().any(|found| found.reference.is_some()) {
        timing += ", and the outputs match the reference";
    }
    let compared = (report.baseline.as_ref()).map(|_| "timing is within the baseline".to_owned());
    Vec::from_iter([timing].into_iter().chain(held).chain(compared)).join("; ")
}

/// What a loop has missed and skipped, if anything.
pub(crate) fn lateness(found: &LoopReport) -> Option<String> {
    let mut causes = Vec::new();
    if found.misses > 0 {
        let steps = count(found.all_steps(), "step");
        causes.push(format!(
            "missed its deadline in {} of {steps}",
            found.misses
        ));
    }
    if found.skipped > 0 {
        causes.push(format!("skipped {}", count(found.skipped, "release")));
    }
    if let Some(allowance) = found.allowance.filter(|_| !causes.is_empty()) {
        let side = if allowance.passed { "within" } else { "beyond" };
        let (misses, steps) = (allowance.misses, allowance.steps);
        causes.push(format!("{side} its allowance of {misses} in {steps}"));
    }
    (!causes.is_empty()).then(|| causes.join(", "))
}

pub(crate) fn difference(reference: &ReferenceReport) -> Option<String> {
    let steps = count(reference.mismatches, "step");
    (reference.mismatches > 0).then(|| format!("differs from its reference in {steps}"))
}

fn failures(name: &str, found: &LoopReport) -> String {
    let mut causes = Vec::from_iter(lateness(found));
    causes.extend(found.reference.as_ref().and_then(difference));
    format!("loop {name} {}", causes.join(", "))
}

pub(crate) fn write_loop(out: &mut Formatter, name: &str, found: &LoopReport) -> fmt::Result {
    writeln!(
        out,
        "loop {}: {}, period {}, deadline {} ({})",
        printable(name),
        count(found.steps, "step"),
        match found.period_seconds > 0.0 {
            true => time(found.period_seconds),
            false => "unknown".into(),
        },
        time(found.deadline_seconds),
        count(found.deadline_cycles, "cycle"),
    )?;
    if let Some((cycles, slack)) = found.cycles.zip(found.slack_cycles)
        && let Some((seconds, slack_time)) = found.seconds.zip(found.slack_seconds)
    {
        let mean = format!("{:.1}", cycles.mean);
        let times = [
            seconds.min,
            seconds.mean,
            seconds.p99,
            seconds.max,
            slack_time,
        ]
        .map(time);
        write_row(out, "", [&"min", &"mean", &"p99", &"max", &"slack"])?;
        write_row(
            out,
            "cycles",
            [&cycles.min, &mean, &cycles.p99, &cycles.max, &slack],
        )?;
        write_row(out, "time", times.each_ref().map(|time| time as _))?;
    }
    if let Some(step) = found.worst_step {
        writeln!(out, "  worst      step {step}")?;
    }
    write!(out, "  misses     {}", found.misses)?;
    if let Some(miss) = found.first_miss {
        write!(
            out,
            "; the first is step {}, released at {}, which took {} cycles",
            miss.step,
            time(miss.time),
            miss.cycles
        )?;
    }
    writeln!(out, "\n  skipped    {}", found.skipped)?;
    usage::write_regularity(out, found)?;
    if let Some(reference) = &found.reference {
        write_reference(out, reference)?;
    }
    if let Some(explanation) = &found.anatomy {
        explanation::write_explanation(out, explanation)?;
    }
    writeln!(out)
}

fn write_row(out: &mut Formatter, label: &str, cells: [&dyn Display; 5]) -> fmt::Result {
    write!(out, "  {label:6}")?;
    cells
        .iter()
        .try_for_each(|cell| write!(out, " {cell:>11}"))?;
    writeln!(out)
}

pub(crate) fn write_reference(out: &mut Formatter, found: &ReferenceReport) -> fmt::Result {
    let steps = count(found.steps, "step");
    match (found.mismatches, &found.largest_error) {
        (0, None) => writeln!(out, "  reference  equal in {steps}")?,
        (0, Some(_)) => writeln!(out, "  reference  within the tolerance in {steps}")?,
        (wrong, _) => writeln!(
            out,
            "  reference  outside the tolerance in {wrong} of {steps}"
        )?,
    }
    let mut write = |label, mismatch: &Option<Mismatch>| match mismatch {
        None => Ok(()),
        Some(mismatch) => writeln!(
            out,
            "    {label:8} step {}: {} is {}, expected {} (error {:.2e})",
            mismatch.step,
            printable(&mismatch.signal),
            Number(mismatch.actual),
            Number(mismatch.expected),
            mismatch.error,
        ),
    };
    write("first", &found.first_mismatch)?;
    write("largest", &found.largest_error)
}
