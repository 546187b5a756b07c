//! The summary's lines on the profile, the stacks and coverage.

use std::fmt::{self, Formatter};

use vpil_base::error::printable;
use vpil_base::words::{count, percent};
use vpil_results::{BusProfile, Profile, Report};

/// The most functions, and the most stacks, that a terminal shows.
const ROWS: usize = 15;

/// What a run was asked to measure, if anything.
pub(super) fn write_measurements(out: &mut Formatter, report: &Report) -> fmt::Result {
    if let Some(profile) = &report.profile {
        writeln!(out, "profile:")?;
        write_functions(profile, out)?;
        for stack in profile.stacks.iter().take(ROWS) {
            writeln!(out, "stack: {}", printable(&stack.to_string()))?;
        }
        if let others @ 1.. = profile.stacks.len().saturating_sub(ROWS) {
            writeln!(
                out,
                "stack: {} in the result",
                count(others as u64, "other")
            )?;
        }
        for BusProfile { name, load, .. } in &profile.buses {
            writeln!(out, "busy: {} {}", printable(name), percent(*load))?;
        }
    }
    if let Some(coverage) = &report.coverage {
        writeln!(out, "coverage: {coverage}")?;
    }
    Ok(())
}

fn write_functions(profile: &Profile, out: &mut Formatter) -> fmt::Result {
    let mut row = |[cycles, share, stalled, calls]: [&dyn fmt::Display; 4], name: &str| {
        let name = printable(name);
        writeln!(
            out,
            "  {cycles:>12} {share:>8} {stalled:>11} {calls:>10}  {name}"
        )
    };
    row([&"cycles", &"share", &"stalled", &"calls"], "function")?;
    let (shown, others) = profile
        .functions
        .split_at(ROWS.min(profile.functions.len()));
    for it in shown {
        let share = profile.share_of(it.cycles);
        row(
            [&it.cycles, &share, &it.stall_cycles, &it.calls],
            &it.function,
        )?;
    }
    let others = (
        others.iter().map(|function| function.cycles).sum(),
        count(others.len() as u64, "other function"),
    );
    let exceptions = (
        profile.exception_cycles.iter().sum(),
        "exception entry and return".to_owned(),
    );
    for (cycles, name) in [others, exceptions].into_iter().filter(|it| it.0 > 0) {
        let share = profile.share_of(cycles);
        row([&cycles, &share, &"", &""], &format!("({name})"))?;
    }
    Ok(())
}
