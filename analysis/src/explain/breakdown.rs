//! Replays one step, and breaks its cycles down by cause, function and source line.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use vpil_base::cancel;
use vpil_base::shell::shell_word;
use vpil_devices::Environment;
use vpil_devices::Model as _;
use vpil_devices::environment::done_offset;
use vpil_firmware::rtos::Memory;
use vpil_platform::observe::Observer;
use vpil_platform::{CheckpointReader, Cycle};
use vpil_results::anatomy::{
    Anatomy, Cause, CauseShare, Difference, FunctionShare, Leg, LineShare,
};
use vpil_scenario::{ControlLoop, Scenario};

use super::attribution::CycleCounts;
use super::names::NameCache;
use super::path::{PathSegment, critical_path};
use super::polling::{Polling, SyncDevices};
use super::record::{StepEnd, StepRecord};
use super::selection::StepExtent;
use super::tasks::TaskLog;
use super::{Options, timeline};

/// A replay polls for cancellation after this many cycles. It honours the request once the grace
/// period has passed, so that a short explanation is still finished.
const POLL_CYCLES: Cycle = 1 << 16;
const GRACE: Duration = Duration::from_millis(500);

/// A wait that this function ends was a wait for a lock.
const UNLOCK: &str = "pthread_mutex_unlock";

pub(super) struct ChosenStep<'a> {
    pub control: &'a ControlLoop,
    /// The exception that releases the step.
    pub exception: Option<u16>,
    pub extent: StepExtent,
}

pub(super) struct BreakdownBuilder<'a> {
    reader: CheckpointReader,
    scenario: &'a Scenario,
    options: &'a Options,
    names: NameCache<'a>,
    began: Instant,
}

impl<'a> BreakdownBuilder<'a> {
    pub fn new(reader: CheckpointReader, scenario: &'a Scenario, options: &'a Options) -> Self {
        Self {
            names: NameCache::new(scenario, &reader.machine),
            reader,
            scenario,
            options,
            began: Instant::now(),
        }
    }

    /// Replays a step and gives its breakdown, or `None` if the command is cancelled.
    pub fn break_down(&mut self, chosen_step: &ChosenStep) -> Option<Anatomy> {
        let (extent, scenario) = (chosen_step.extent, self.scenario);
        self.reader.seek(extent.replayed().start);
        let machine = &self.reader.machine;
        let mut record = StepRecord::new(
            machine,
            extent.release..extent.end(),
            (chosen_step.exception, self.ending(chosen_step.control)),
            Polling::new(
                machine.cores(),
                SyncDevices::of(&scenario.platform.description),
            ),
            self.options.timelines,
        );
        for (core, log) in record.cores.iter_mut().enumerate() {
            log.tasks = (self.names.kernel.as_ref())
                .and_then(|it| TaskLog::new(it, Memory { machine, core }));
        }
        let record = self.replay(record, extent.end())?;
        debug_assert!(
            chosen_step.control.binding.is_some() || record.last_write.is_some(),
            "the replay has gone another way than the run"
        );
        let unlocks =
            |pc| (scenario.images.iter()).any(|it| it.function_name(pc).as_deref() == Some(UNLOCK));
        let path = critical_path(&record, &unlocks);
        let counts = match record.cut_at {
            None => CycleCounts::of_kept(&record, &path),
            Some(_) => {
                self.reader.seek(extent.replayed().start);
                self.replay(CycleCounts::awaiting(&path), extent.end())?
            }
        };
        let mut anatomy = self.sum_up(extent, &counts, &path);
        let (machine, description) = (&self.reader.machine, &scenario.platform.description);
        anatomy.timeline = (self.options.timelines)
            .then(|| timeline::build(&record, &path, &mut self.names, machine, description));
        anatomy.gdb_command = self.options.command.as_ref().map(|command| {
            let place = match scenario.loops.len() {
                1 => extent.step.to_string(),
                _ => format!("{}:{}", chosen_step.control.name, extent.step),
            };
            let joint = if place.starts_with('-') { '=' } else { ' ' };
            format!(
                "{command} --gdb 3333 --stop-at{joint}{}",
                shell_word(&place)
            )
        });
        Some(anatomy)
    }

    fn replay<O: Observer>(&mut self, observer: O, end: Cycle) -> Option<O> {
        self.reader.machine.observe(observer);
        while self.reader.machine.now() < end {
            if cancel::check().is_err() && self.began.elapsed() > GRACE {
                return None;
            }
            self.reader
                .run_until(end.min(self.reader.machine.now() + POLL_CYCLES));
        }
        self.reader.machine.take_observer()
    }

    fn ending(&self, control: &ControlLoop) -> StepEnd {
        let mut devices = self.scenario.platform.description.device.values();
        let environment = devices.rfind(|it| it.kind == Environment::KIND);
        let writes_registers = control.actuators.iter().any(|it| it.register.is_some());
        match (control.own_channel(), environment.and_then(|it| it.base)) {
            (Some(channel), Some(base)) if control.actuators.is_empty() => {
                StepEnd::Done(base + done_offset(channel))
            }
            (None, _) if !writes_registers => StepEnd::Return(control.io_core),
            _ => StepEnd::Write(control.io_core),
        }
    }

    fn sum_up(
        &mut self,
        extent: StepExtent,
        counts: &CycleCounts,
        path: &[PathSegment],
    ) -> Anatomy {
        let mut breakdown = BTreeMap::from(Cause::ALL.map(|cause| (cause, 0)));
        let (mut causes, mut functions, mut lines) =
            (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        for (account, &cycles) in &counts.accounts {
            let reason = self.names.reason(account.blame, &self.reader.machine);
            let (site, pc) = (
                self.names.site(account.payer).clone(),
                account.payer.address(),
            );
            *breakdown.entry(reason.cause).or_default() += cycles;
            *causes.entry(reason.clone()).or_default() += cycles;
            *functions.entry(site.function.clone()).or_default() += cycles;
            let (sum, address) = lines.entry((account.core, reason, site)).or_insert((0, pc));
            (*sum, *address) = (*sum + cycles, pc.min(*address));
        }
        debug_assert_eq!(breakdown.values().sum::<u64>(), extent.cycles);
        let line = |((core, reason, site), (cycles, address))| LineShare {
            core,
            reason,
            site,
            address,
            cycles,
        };
        let leg = |segments: &[PathSegment]| Leg {
            core: segments[0].core,
            start: segments[0].cycles.start - extent.release,
            cycles: segments[segments.len() - 1].cycles.end - segments[0].cycles.start,
        };
        Anatomy {
            step: extent.step,
            release_cycle: extent.release,
            cycles: extent.cycles,
            missed: extent.missed,
            breakdown,
            causes: largest_first(causes)
                .map(|(reason, cycles)| CauseShare { reason, cycles })
                .collect(),
            functions: largest_first(functions)
                .map(|(function, cycles)| FunctionShare { function, cycles })
                .collect(),
            lines: largest_first(lines).map(line).collect(),
            path: path.chunk_by(|a, b| a.core == b.core).map(leg).collect(),
            difference: Vec::new(),
            timeline: None,
            gdb_command: None,
        }
    }
}

/// Copies `step`, and adds its difference from `median`.
pub(super) fn compare(step: &Anatomy, median: &Anatomy) -> Anatomy {
    let mut sums = BTreeMap::new();
    for (anatomy, sign) in [(step, 1), (median, -1)] {
        for line in &anatomy.lines {
            let key = (line.reason.clone(), line.site.function.clone());
            *sums.entry(key).or_insert(0) += sign * line.cycles as i64;
        }
    }
    sums.retain(|_, cycles| *cycles != 0);
    let difference = |((reason, function), cycles)| Difference {
        reason,
        function,
        cycles,
    };
    Anatomy {
        difference: largest_first(sums).map(difference).collect(),
        ..step.clone()
    }
}

/// Sorts sums in descending order. Equal sums stay in the order of their keys.
fn largest_first<K, V: Ord + Copy>(sums: BTreeMap<K, V>) -> impl Iterator<Item = (K, V)> {
    let mut sums: Vec<_> = sums.into_iter().collect();
    sums.sort_by_key(|&(_, sum)| Reverse(sum));
    sums.into_iter()
}
