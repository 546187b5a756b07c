//! The summary's lines on a loop's regularity and on the load of each core.

use std::fmt::{self, Formatter};

use vpil_base::error::printable;
use vpil_base::words::{count, percent, share, time};
use vpil_results::{LoopReport, Report};

/// The terminal's lines on a loop's regularity.
pub(super) fn write_regularity(out: &mut Formatter, found: &LoopReport) -> fmt::Result {
    if let Some(run) = found.longest_miss_run.filter(|_| found.misses > 1) {
        writeln!(out, "  in a row   {run}")?;
    }
    if let Some(later) = found.later {
        let (steps, longest) = (
            count(later.steps, "more step"),
            count(later.max_cycles, "cycle"),
        );
        writeln!(
            out,
            "  later      {steps} while other loops ran, of up to {longest}; {} missed",
            later.misses
        )?;
    }
    if let Some(allowance) = found.allowance {
        writeln!(out, "  allowance  {allowance}")?;
    }
    for (kind, group) in found
        .calls
        .iter()
        .flat_map(|it| [("short", it.short), ("long", it.long)])
    {
        let (calls, lengths) = (count(group.count, "call"), group.lengths());
        writeln!(
            out,
            "  {kind:10} {calls} of {lengths}; {} judged",
            group.steps
        )?;
    }
    let Some((cycles, seconds)) = found.jitter_cycles.zip(found.jitter_seconds) else {
        return Ok(());
    };
    write!(
        out,
        "  jitter     {} ({})",
        count(cycles, "cycle"),
        time(seconds)
    )?;
    if let Some(seconds) = found.release_jitter_seconds {
        write!(out, "; between releases {}", time(seconds))?;
    }
    writeln!(out)
}

/// The terminal's line for each core.
pub(super) fn write_cores(out: &mut Formatter, report: &Report) -> fmt::Result {
    let cycles = report.cycles - report.startup_cycles;
    for (index, core) in report.cores.iter().enumerate() {
        write!(out, "core {index}: load {}", percent(core.load))?;
        if core.bus_wait_cycles > 0 {
            let waits = percent(share(core.bus_wait_cycles, cycles));
            write!(out, "; waiting for the bus {waits}")?;
        }
        if !core.caches.is_empty() {
            write!(out, "; cache misses: {}", core.cache_misses())?;
        }
        if !core.interrupts.is_empty() {
            write!(out, "; latency in cycles: {}", core.latencies())?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// The terminal's line on the stacks that have the least room. A profile has lines of its own.
pub(super) fn write_stacks(out: &mut Formatter, report: &Report) -> fmt::Result {
    const SHOWN: usize = 4;
    if report.stacks.is_empty() || report.profile.is_some() {
        return Ok(());
    }
    let shown = report.stacks.iter().take(SHOWN);
    let mut parts: Vec<_> = shown
        .map(|it| format!("{} {} of {}", printable(&it.name), it.used, it.size))
        .collect();
    if report.stacks.len() > SHOWN {
        parts.push(format!(
            "{} with more room",
            count((report.stacks.len() - SHOWN) as u64, "other")
        ));
    }
    writeln!(out, "stack use in bytes: {}", parts.join(", "))
}
