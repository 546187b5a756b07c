//! The checks on the machine as a whole, which `run` and `exec` share.
//!
//! Those on control loops are in `loops`, and those on the plant in `plant`. None changes a cycle:
//! each reads what the machine records in any case.

mod limits;
mod stacks;

use vpil_firmware::image::{self, Frame};
use vpil_platform::{Cycle, Machine};
use vpil_results::{CoreReport, Finding, Levels, Report, exception_name};
use vpil_scenario::platform::Platform;

pub(crate) use self::limits::Gates;
use crate::emulator::Emulator;

/// Follows the machine through the part of a run that is judged.
#[derive(Clone, Default)]
pub struct MachineChecks {
    /// The finding on the platform's own clock.
    too_fast: Option<Finding>,
    /// For each of the machine's records of resets, how many it had at the latest look, and the
    /// finding on those that were judged.
    resets: Vec<(u64, Option<Finding>)>,
    /// Once the judged part has ended, the faults and the cores' figures up to then.
    closed: Option<(Vec<Finding>, Vec<CoreReport>)>,
}

impl MachineChecks {
    pub fn new(platform: &Platform) -> Self {
        let too_fast = platform.exceeded_clock().map(|limit| {
            let (name, clock) = (&platform.name, platform.description.clock);
            let message =
                format!("`clock` is {clock}, but the datasheet of the {name} allows {limit}");
            Finding::new("clock-limit", 0, message).mild_if(true)
        });
        Self {
            too_fast,
            ..Self::default()
        }
    }

    /// Takes the resets since the latest call, and returns the cycle of the last, if there were any.
    #[inline]
    pub fn follow_resets(&mut self, machine: &Machine, has_started: bool) -> Option<Cycle> {
        let mut latest = None;
        for (index, record) in machine.resets().iter().enumerate() {
            if index == self.resets.len() {
                self.resets.push((0, None));
            }
            let (seen, finding) = &mut self.resets[index];
            let before = std::mem::replace(seen, record.count);
            if before == record.count {
                continue;
            }
            latest = latest.max(Some(record.last));
            if has_started && self.closed.is_none() {
                let cycle = if before == 0 {
                    record.first
                } else {
                    record.last
                };
                let message = format!("the chip was reset by {}", record.cause);
                let first = Finding::new("reset", cycle, message).at(record.pc).times(0);
                finding.get_or_insert(first).count += record.count - before;
            }
        }
        latest
    }

    /// Ends the judged part, unless it has ended.
    pub(crate) fn close(&mut self, emulator: &Emulator) {
        let judged = || (faults(&emulator.machine).collect(), emulator.core_reports());
        self.closed.get_or_insert_with(judged);
    }

    /// Adds the stacks to `report`, and returns the findings. If the judged part `has_started`, the
    /// machine's counts are of that part.
    pub fn finish(
        mut self,
        emulator: &Emulator,
        has_started: bool,
        report: &mut Report,
    ) -> Vec<Finding> {
        let machine = &emulator.machine;
        self.follow_resets(machine, has_started);
        self.close(emulator);
        let (mut findings, cores) = self.closed.filter(|_| has_started).unwrap_or_default();
        for (core, judged) in report.cores.iter_mut().zip(cores) {
            (core.load, core.interrupts) = (judged.load, judged.interrupts);
        }
        findings.extend(self.resets.into_iter().filter_map(|(_, finding)| finding));
        findings.extend(of_devices(machine).chain(self.too_fast));
        report.stacks = stacks::measure(emulator, &mut findings);
        findings
    }
}

fn faults(machine: &Machine) -> impl Iterator<Item = Finding> {
    (0..machine.cores()).filter_map(|core| {
        let faults = machine.usage(core).faults?;
        let (name, cause) = (exception_name(faults.exception), faults.first.fault);
        let finding = Finding::new(
            "fault",
            faults.cycle,
            format!("core {core} took a {name}: {cause}"),
        );
        Some(finding.at(faults.first.pc).times(faults.count))
    })
}

fn of_devices(machine: &Machine) -> impl Iterator<Item = Finding> {
    machine.device_findings().iter().map(|it| {
        // The clock of the first cycle is the platform's own, and no choice of the firmware.
        let is_on_clock = matches!(it.check, "clock-limit" | "flash-wait-states");
        let length = |cycle| machine.seconds_at(cycle + 1) - machine.seconds_at(cycle);
        let has_first_clock = (length(it.cycle) / length(0) - 1.0).abs() < 1e-3;
        (Finding::new(it.check, it.cycle, it.message.clone()).times(it.count))
            .at(it.cause.map(|(_, pc)| pc))
            .mild_if(is_on_clock && has_first_clock)
    })
}

/// Gives each finding its time and its source line, and judges them all.
pub fn conclude(findings: Vec<Finding>, emulator: &Emulator, levels: &Levels, report: &mut Report) {
    let locate = |mut finding: Finding| {
        finding.seconds = emulator.machine.seconds_at(finding.cycle);
        match finding.address.map(Frame::at) {
            Some(frame) => finding.placed(image::places(emulator.images(), frame).swap_remove(0)),
            None => finding,
        }
    };
    let wanted = findings.into_iter().filter(|it| !levels.allows(it.check));
    levels.judge(wanted.map(locate), report);
}

/// The first cycle that starts at or after `seconds` from reset, or else the present one.
pub(crate) fn cycle_at(machine: &Machine, seconds: f64) -> Cycle {
    let (mut low, mut high) = (0, machine.now());
    while low < high {
        let middle = low.midpoint(high);
        match vpil_scenario::time::has_come(seconds, machine.seconds_at(middle)) {
            true => high = middle,
            false => low = middle + 1,
        }
    }
    low
}
