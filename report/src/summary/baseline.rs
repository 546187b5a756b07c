//! The summary's lines on the comparison with a baseline.

use std::fmt::{self, Formatter};

use vpil_base::error::printable;
use vpil_results::Report;

pub(crate) fn write_all(out: &mut Formatter, report: &Report) -> fmt::Result {
    let Some(baseline) = &report.baseline else {
        return Ok(());
    };
    for (name, found) in &baseline.loops {
        let (name, tolerance) = (printable(name), baseline.tolerance);
        writeln!(
            out,
            "loop {name} against the baseline, with a tolerance of {tolerance}"
        )?;
        writeln!(out, "  {:9} {:>11} {:>11}", "", "baseline", "now")?;
        for (label, figure) in found.figures() {
            let word = if figure.passed { "ok" } else { "FAIL" };
            let [before, now, change] = figure.cells();
            writeln!(out, "  {word:4} {label:4} {before:>11} {now:>11}  {change}")?;
        }
        let (named, others) = found.grown_most();
        for it in named {
            let (function, worst, median) = (printable(&it.function), it.worst, it.median);
            writeln!(
                out,
                "  grew {function}: worst step {worst}, median step {median}"
            )?;
        }
        others.map_or(Ok(()), |others| writeln!(out, "  {others}"))?;
        writeln!(out)?;
    }
    Ok(())
}
