//! The page's part on a kernel's tasks.

use vpil_base::words::percent;
use vpil_results::RtosReport;
use vpil_results::anatomy::Cause;

use super::html::{Cell, Html, cell, optional};

pub(super) fn write(html: &mut Html, rtos: &RtosReport) {
    let rows = rtos.tasks.iter().map(|task| {
        [
            cell(&task.name),
            optional(task.priority),
            cell(percent(task.load)),
            Cell::bar(
                task.load,
                if task.idle {
                    Cause::Sleep
                } else {
                    Cause::Execute
                },
            ),
            cell(task.runs),
            cell(task.stack_use()),
            cell(&task.state),
        ]
    });
    html.table(
        [
            "Task",
            ">Priority",
            ">Load",
            "",
            ">Runs",
            ">Stack",
            "At the end it",
        ],
        rows,
    );
    if let Some(load) = rtos.handler_load {
        html.put(
            "p class=hint",
            format_args!("Exception handlers take another {}.", percent(load)),
        );
    }
    for inversion in &rtos.inversions {
        html.put("p", format_args!("Priority inversion: {inversion}."));
    }
}
