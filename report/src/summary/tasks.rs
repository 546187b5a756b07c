//! The summary's lines on a kernel's tasks.

use std::fmt::{self, Formatter};

use vpil_base::error::printable;
use vpil_base::words::{count, percent};
use vpil_results::RtosReport;

/// The most tasks, and the most priority inversions, that a terminal shows.
const MAX_TASKS: usize = 8;
const MAX_INVERSIONS: usize = 3;

pub(crate) fn write(out: &mut Formatter, rtos: &RtosReport) -> fmt::Result {
    write!(
        out,
        "{}: {}",
        rtos.kernel,
        count(rtos.tasks.len() as u64, "task")
    )?;
    if let Some(load) = rtos.handler_load {
        write!(out, "; handlers {}", percent(load))?;
    }
    writeln!(out)?;
    // The task with the least room on its stack is shown however little it runs.
    let known = rtos.tasks.iter().filter(|it| it.stack_free_bytes.is_some());
    let tightest = known.min_by_key(|it| it.stack_free_bytes);
    let shown = rtos
        .tasks
        .iter()
        .enumerate()
        .filter(|&(at, it)| at < MAX_TASKS || Some(it) == tightest);
    let shown = Vec::from_iter(shown.map(|(_, it)| (printable(&it.name), it)));
    let width = shown
        .iter()
        .map(|(name, _)| name.chars().count())
        .max()
        .unwrap_or(0);
    for (name, task) in shown {
        let kind = if task.idle { "idle" } else { "load" };
        writeln!(
            out,
            "  {name:width$}  {kind} {:>7}  stack {}",
            percent(task.load),
            task.stack_use()
        )?;
    }
    let mut inversions = rtos.inversions.iter().take(MAX_INVERSIONS);
    inversions
        .try_for_each(|it| writeln!(out, "priority inversion: {}", printable(&it.to_string())))
}
