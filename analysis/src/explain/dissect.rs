//! Replays one step, and makes its anatomy.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use vpil_base::cancel;
use vpil_base::shell::shell_word;
use vpil_devices::Environment;
use vpil_devices::Model as _;
use vpil_devices::environment::done_offset;
use vpil_platform::observe::Observer;
use vpil_platform::{CheckpointReader, Cycle};
use vpil_results::anatomy::{
    Anatomy, Cause, CauseShare, Difference, FunctionShare, Leg, LineShare,
};
use vpil_scenario::{ControlLoop, Scenario};

use super::names::Names;
use super::path::{Piece, critical_path};
use super::picks::Extent;
use super::polling::{Devices, Polling};
use super::record::{Ending, Record};
use super::tally::Tally;
use super::{Options, timeline};

/// A replay looks for Ctrl-C after this many cycles, and then goes on for no longer than this.
const STRETCH: Cycle = 1 << 16;
const GRACE: Duration = Duration::from_millis(500);

/// A wait that this function ends was a wait for a lock.
const UNLOCK: &str = "pthread_mutex_unlock";

pub(super) struct Subject<'a> {
    pub control: &'a ControlLoop,
    /// The exception that releases the step.
    pub exception: Option<u16>,
    pub extent: Extent,
}

pub(super) struct Dissector<'a> {
    reader: CheckpointReader,
    scenario: &'a Scenario,
    options: &'a Options,
    names: Names<'a>,
    began: Instant,
}

impl<'a> Dissector<'a> {
    pub fn new(reader: CheckpointReader, scenario: &'a Scenario, options: &'a Options) -> Self {
        Self {
            reader,
            scenario,
            options,
            names: Names::new(scenario),
            began: Instant::now(),
        }
    }

    /// `None` if the command is told to stop.
    pub fn dissect(&mut self, subject: &Subject) -> Option<Anatomy> {
        let (extent, scenario) = (subject.extent, self.scenario);
        self.reader.seek(extent.replayed().start);
        let machine = &self.reader.machine;
        let record = Record::new(
            machine,
            extent.release..extent.end(),
            (subject.exception, self.ending(subject.control)),
            Polling::new(machine.cores(), Devices::of(&scenario.platform.description)),
            self.options.timelines,
        );
        let record = self.replay(record, extent.end())?;
        debug_assert!(
            subject.control.binding.is_some() || record.last_write.is_some(),
            "the replay has gone another way than the run"
        );
        let unlocks =
            |pc| (scenario.images.iter()).any(|it| it.function_name(pc).as_deref() == Some(UNLOCK));
        let path = critical_path(&record, &unlocks);
        let tally = match record.cut_at {
            None => Tally::of_kept(&record, &path),
            Some(_) => {
                self.reader.seek(extent.replayed().start);
                self.replay(Tally::awaiting(&path), extent.end())?
            }
        };
        let mut anatomy = self.sum_up(extent, &tally, &path);
        let (machine, description) = (&self.reader.machine, &scenario.platform.description);
        anatomy.timeline = (self.options.timelines)
            .then(|| timeline::build(&record, &path, &mut self.names, machine, description));
        anatomy.gdb_command = self.options.command.as_ref().map(|command| {
            let place = match scenario.loops.len() {
                1 => extent.step.to_string(),
                _ => format!("{}:{}", subject.control.name, extent.step),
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
                .run_until(end.min(self.reader.machine.now() + STRETCH));
        }
        self.reader.machine.take_observer()
    }

    fn ending(&self, control: &ControlLoop) -> Ending {
        let mut devices = self.scenario.platform.description.device.values();
        let environment = devices.rfind(|it| it.kind == Environment::KIND);
        let writes_registers = control.actuators.iter().any(|it| it.register.is_some());
        match (control.own_channel(), environment.and_then(|it| it.base)) {
            (Some(channel), Some(base)) if control.actuators.is_empty() => {
                Ending::Done(base + done_offset(channel))
            }
            (None, _) if !writes_registers => Ending::Return(control.io_core),
            _ => Ending::Write(control.io_core),
        }
    }

    fn sum_up(&mut self, extent: Extent, tally: &Tally, path: &[Piece]) -> Anatomy {
        let mut breakdown = BTreeMap::from(Cause::ALL.map(|cause| (cause, 0)));
        let (mut causes, mut functions, mut lines) =
            (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        for (account, &cycles) in &tally.accounts {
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
        let leg = |pieces: &[Piece]| Leg {
            core: pieces[0].core,
            start: pieces[0].cycles.start - extent.release,
            cycles: pieces[pieces.len() - 1].cycles.end - pieces[0].cycles.start,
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

/// Equals stay in the order of their keys.
fn largest_first<K, V: Ord + Copy>(sums: BTreeMap<K, V>) -> impl Iterator<Item = (K, V)> {
    let mut sums: Vec<_> = sums.into_iter().collect();
    sums.sort_by_key(|&(_, sum)| Reverse(sum));
    sums.into_iter()
}
