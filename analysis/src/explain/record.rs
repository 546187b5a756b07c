//! Watches a replayed step, and keeps the cores' logs.

use std::ops::Range;

use vpil_firmware::rtos::Memory;
use vpil_platform::observe::{
    Activity, CycleEvent, CycleRecord, Master, ObservedAccess, ObservedAccessKind, Observer,
};
use vpil_platform::{Cycle, Machine};

use super::log::{CoreLog, Origin};
use super::polling::Polling;

/// The most runs of equal cycles, and the most grants, that are kept. A longer step is replayed a
/// second time to be counted, and its timeline is cut.
const MAX_RUNS: usize = 1 << 18;

/// What ends a step.
#[derive(Clone, Copy, Debug)]
pub(super) enum StepEnd {
    /// This core's return from a function.
    Return(usize),
    /// This core's write to a device.
    Write(usize),
    /// Any core's write to this address.
    Done(u32),
}

pub(super) struct Grant {
    pub port: u8,
    pub master: Master,
    pub cycles: Range<Cycle>,
}

pub(super) struct StepRecord {
    pub step: Range<Cycle>,
    pub ending: StepEnd,
    /// The exception that releases the step.
    pub exception: Option<u16>,
    pub cores: Vec<CoreLog>,
    /// The write that ended the step.
    pub last_write: Option<Origin>,
    /// The grants of bus ports, or `None` unless a timeline is wanted.
    pub grants: Option<Vec<Grant>>,
    /// The cycle from which runs and grants are missing.
    pub cut_at: Option<Cycle>,
    kept: usize,
    polling: Polling,
}

impl StepRecord {
    pub fn new(
        machine: &Machine,
        step: Range<Cycle>,
        (exception, ending): (Option<u16>, StepEnd),
        polling: Polling,
        keeps_grants: bool,
    ) -> Self {
        Self {
            step,
            ending,
            exception,
            cores: (0..machine.cores())
                .map(|core| CoreLog::new(machine.cpu(core)))
                .collect(),
            last_write: None,
            grants: keeps_grants.then(Vec::new),
            cut_at: None,
            kept: 0,
            polling,
        }
    }

    fn keep_cycles(&mut self, record: &CycleRecord) {
        let end = record.cycle + record.cycles;
        if end <= self.step.start || self.cut_at.is_some() {
            return;
        }
        for (log, spent) in self.cores.iter_mut().zip(&record.cores) {
            match log.runs.last_mut() {
                Some((until, last)) if last == spent => *until = end,
                _ => {
                    log.runs.push((end, *spent));
                    self.kept += 1;
                }
            }
        }
        if self.kept >= MAX_RUNS && end < self.step.end {
            self.cut_at = Some(end);
        }
    }

    fn access(&mut self, access: &ObservedAccess, cycle: Cycle, machine: &Machine) {
        let ends = match self.ending {
            StepEnd::Return(_) => false,
            StepEnd::Write(core) => access.core == core && access.device,
            StepEnd::Done(address) => access.address == address,
        };
        if ends && access.kind == ObservedAccessKind::Write && cycle + 1 == self.step.end {
            self.last_write = Some(Origin::of(access, cycle));
        }
        let log = &mut self.cores[access.core];
        (self.polling).on_access(
            access,
            cycle,
            log.working_context(),
            machine,
            &mut log.waits,
        );
    }
}

impl Observer for StepRecord {
    fn on_cycle(&mut self, record: &CycleRecord, machine: &Machine) {
        let cycle = record.cycle;
        self.keep_cycles(record);
        for (core, (log, &spent)) in self.cores.iter_mut().zip(&record.cores).enumerate() {
            log.spend(spent, core, cycle, machine);
        }
        let mut device_access = None;
        for event in &record.events {
            match *event {
                CycleEvent::Issued { core, pc } => {
                    let log = &mut self.cores[core];
                    log.issue(pc, machine.cpu(core).exception_number(), cycle);
                    if let Some(tasks) = &mut log.tasks {
                        tasks.on_instruction(pc, cycle, Memory { machine, core });
                    }
                    self.polling.count_instruction(core, log.context());
                }
                CycleEvent::Access(access) if access.kind == ObservedAccessKind::Fetch => {}
                CycleEvent::Access(access) => {
                    self.access(&access, cycle, machine);
                    device_access = access.device.then_some(access);
                }
                CycleEvent::Pended {
                    core,
                    exception,
                    by,
                } => {
                    let origin = |by: usize| match device_access.filter(|it| it.core == by) {
                        // The cores see a device's line in the same cycle.
                        Some(access) => Origin {
                            visible: cycle,
                            ..Origin::of(&access, cycle)
                        },
                        None => Origin::instant(by, record.cores[by].pc, cycle.saturating_sub(1)),
                    };
                    self.cores[core].pend(exception, by.map(origin), cycle);
                }
                CycleEvent::Entered { core, exception } => {
                    let is_release = self.exception == Some(exception);
                    self.cores[core].enter(exception, cycle, machine.cpu(core), |request| {
                        is_release || request.by.is_some_and(|it| it.core != core)
                    });
                }
                CycleEvent::Returned { core, .. } => {
                    let log = &mut self.cores[core];
                    log.leave_handler(cycle, machine.cpu(core));
                    if let (None, Some(tasks)) = (log.context(), &mut log.tasks) {
                        tasks.on_return_to_thread_mode(cycle, Memory { machine, core });
                    }
                }
                CycleEvent::Event { core } => {
                    let origin = Origin::instant(core, record.cores[core].pc, cycle);
                    let others = self.cores.iter_mut().enumerate().filter(|it| it.0 != core);
                    others.for_each(|(_, log)| log.on_sev(origin));
                }
                CycleEvent::Grant {
                    master,
                    port,
                    from,
                    to,
                    ..
                } => {
                    if let Some(grants) = self.grants.as_mut().filter(|_| self.cut_at.is_none()) {
                        let cycles = from..to;
                        grants.push(Grant {
                            port,
                            master,
                            cycles,
                        });
                    }
                }
            }
        }
        for (log, spent) in self.cores.iter_mut().zip(&record.cores) {
            log.is_asleep = spent.activity == Activity::Sleep;
        }
    }
}
