//! The trace's tracks for a kernel's tasks: which one has each core, over the whole run.

use std::collections::BTreeSet;
use std::io;

use vpil_base::error::printable;
use vpil_results::{Report, TaskSwitches};

use super::{Argument, Time, Trace};

impl Trace<'_> {
    pub(super) fn write_tasks(&mut self, report: &Report, end: Time) -> io::Result<()> {
        let TaskSwitches { switches, cut_at } = &report.task_switches;
        if switches.is_empty() {
            return Ok(());
        }
        self.group("tasks")?;
        let known_until = cut_at.map_or(end, |cycle| self.time(cycle));
        for core in BTreeSet::from_iter(switches.iter().map(|it| it.core)) {
            let track = self.track(&format!("core {core} task"), false)?;
            let switches = || switches.iter().filter(|it| it.core == core);
            let ends = switches().skip(1).map(Some).chain([None]);
            for (switch, next) in switches().zip(ends) {
                let span = (
                    self.time(switch.cycle),
                    next.map_or(known_until, |it| self.time(it.cycle)),
                );
                if let Some(task) = &switch.task {
                    self.format.slice(&track, span, &printable(task), &[])?;
                }
            }
            if cut_at.is_some() {
                self.format.slice(
                    &track,
                    (known_until, end),
                    "(too many switches to keep)",
                    &[],
                )?;
            }
        }
        for inversion in report.rtos.iter().flat_map(|it| &it.inversions) {
            let track = self.track(
                &format!("longest priority inversion of {}", inversion.task),
                false,
            )?;
            let span = (
                self.time(inversion.cycle),
                self.time(inversion.cycle + inversion.longest_cycles),
            );
            let [mutex, holder] = [&inversion.mutex, &inversion.holder].map(|it| printable(it));
            let arguments = [
                ("mutex", Argument::Text(&mutex)),
                ("holder", Argument::Text(&holder)),
            ];
            self.format
                .slice(&track, span, "priority inversion", &arguments)?;
        }
        Ok(())
    }
}
