//! Steps a cycle in lockstep, and finds what each core spent it on. `docs/reference/explanations.md` states the
//! rules.

use std::collections::VecDeque;
use std::ops::Range;

use vpil_isa::{ExceptionSet, Size, Stage};

use super::in_flight::BeatInFlight;
use super::{
    Activity, CoreCycle, CycleEvent, CycleRecord, Master, ObservedAccess, Resource, Stall,
    StallKind,
};
use crate::core::{CorePhase, Processor};
use crate::engine::next_probe_edge;
use crate::memory::{Action, Beat, Destination, Request};
use crate::timing::{BusInterface, Spent};
use crate::{Cycle, Machine};

const SYSTICK: u16 = 15;

pub(super) struct CycleRecorder {
    record: CycleRecord,
    cores: Vec<CoreTracker>,
    /// For each port, the grants that have not ended. Only a device's can lie in the future.
    holds: Vec<VecDeque<Hold>>,
}

struct Hold {
    master: Master,
    /// What the holder's own wait states count as, if it is a core.
    stall: Option<Stall>,
    cycles: Range<Cycle>,
}

/// What is remembered of a core from one cycle to the next.
struct CoreTracker {
    /// The last instruction to have entered Execute.
    pc: u32,
    flights: [Option<BeatInFlight>; 4],
    /// What held up the fetch unit one and two cycles ago. Execute feels it that much later.
    fetch_stalls: [Option<Stall>; 2],
    /// Whether the sequencer has worked on an exception since the last instruction.
    sequencing: bool,
    pending: ExceptionSet,
    /// The requests that the arbiters are about to see.
    asking: [Option<Option<u8>>; 3],
}

impl CycleRecorder {
    pub fn new(machine: &Machine) -> Self {
        let tracker = |(core, processor): (usize, &Processor)| {
            let flight = |bus: usize| {
                let request = (*processor.requests.get(bus)?)?;
                let asked = machine.now.saturating_sub(1);
                BeatInFlight::new(&machine.fabric, core, request.pc, asked, request.beat)
            };
            let pc = processor.core.cpu.regs.pc();
            CoreTracker {
                // A sleeping core's PC is past its WFI or WFE.
                pc: match processor.phase() {
                    CorePhase::Sleeping => pc.wrapping_sub(2),
                    _ => pc,
                },
                flights: std::array::from_fn(flight),
                fetch_stalls: [None; 2],
                sequencing: processor.core.cpu.stage().is_some(),
                pending: processor.core.cpu.pending_exceptions(),
                asking: [None; 3],
            }
        };
        Self {
            record: CycleRecord::default(),
            cores: machine.processors.iter().enumerate().map(tracker).collect(),
            holds: machine
                .fabric
                .ports
                .iter()
                .map(|_| VecDeque::new())
                .collect(),
        }
    }

    /// Records the exceptions that have become pending since the last call.
    pub fn note_pending(&mut self, machine: &Machine, by: Option<usize>) {
        for (core, tracker) in self.cores.iter_mut().enumerate() {
            let pending = machine.cpu(core).pending_exceptions();
            if pending != tracker.pending {
                let pended = |exception| CycleEvent::Pended {
                    core,
                    exception,
                    by,
                };
                (self.record.events).extend((pending & !tracker.pending).members().map(pended));
                tracker.pending = pending;
            }
        }
    }

    /// Notes an access whose data phase on a device is about to begin.
    pub fn note_device_access(&mut self, machine: &Machine, core: usize, request: &Request) {
        let Beat {
            address,
            size,
            action,
        } = request.beat;
        let bus = machine.setup.rules.bus(address, true);
        let flight = self.cores[core].flights[bus as usize];
        if let (Some(flight), Destination::Device(slot)) = (flight, request.target) {
            let old = action.reads().then(|| machine.peek_device(core, slot));
            let old = old.flatten().unwrap_or(0) >> (8 * (slot.offset & 3)) & size.mask();
            let (answer, written) = action.apply(old);
            self.record.events.push(CycleEvent::Access(ObservedAccess {
                value: written.unwrap_or(answer),
                changed: written.is_some(),
                ..flight.access
            }));
        }
    }

    pub fn note_grant(
        &mut self,
        master: Master,
        stall: Option<Stall>,
        port: u8,
        resource: Resource,
        cycles: Range<Cycle>,
    ) {
        self.record.events.push(CycleEvent::Grant {
            master,
            port,
            resource,
            from: cycles.start,
            to: cycles.end,
        });
        let holds = &mut self.holds[usize::from(port)];
        while holds
            .front()
            .is_some_and(|hold| hold.cycles.end <= self.record.cycle)
        {
            holds.pop_front();
        }
        holds.push_back(Hold {
            master,
            stall,
            cycles,
        });
    }

    /// Takes the cores' and the arbiters' parts of the cycle that has begun, or else sleeps through
    /// as many cycles before `until` as nothing happens in.
    pub fn finish_cycle(&mut self, machine: &mut Machine, until: Cycle) -> &mut CycleRecord {
        let now = machine.now;
        let end = end_of_sleep(machine, until).max(now + 1);
        (self.record.cycle, self.record.cycles) = (now, end - now);
        self.record.cores.clear();
        for core in 0..machine.cores() {
            let spent = self.step(machine, core);
            self.record.cores.push(spent);
            machine.processors[core].skip_to(end);
        }
        machine.now = end;
        for (tracker, processor) in self.cores.iter_mut().zip(&machine.processors) {
            for (bus, request) in processor.requests.iter().enumerate() {
                tracker.asking[bus] = request.as_ref().map(|request| request.port);
                if let (Some(_), Some(flight)) = (request, &mut tracker.flights[bus]) {
                    flight.note_old_value(&machine.fabric);
                }
            }
        }
        machine.end_cycle();
        self.note_grants(machine);
        &mut self.record
    }

    fn note_grants(&mut self, machine: &Machine) {
        for (core, processor) in machine.processors.iter().enumerate() {
            for (bus, request) in processor.requests.iter().enumerate() {
                let tracker = &self.cores[core];
                let (Some(port), None, Some(flight)) =
                    (tracker.asking[bus], request, tracker.flights[bus])
                else {
                    continue;
                };
                (self.record.events)
                    .extend(flight.completed(&machine.fabric).map(CycleEvent::Access));
                if let Some(port) = port {
                    let cycles = machine.now..machine.fabric.ports[usize::from(port)].free_at;
                    let (master, stall) = (Master::Core(core as u8), flight.stall);
                    self.note_grant(master, Some(stall), port, stall.resource, cycles);
                }
            }
        }
    }

    /// For each bus, the stall to charge if its beat does not end in this cycle, with the
    /// instruction behind it.
    fn stalls(&mut self, machine: &Machine, core: usize) -> [Option<(Stall, u32)>; 4] {
        let (holds, flights) = (&self.holds, &mut self.cores[core].flights);
        std::array::from_fn(|bus| {
            let flight = flights[bus].as_mut()?;
            let Some(Some(request)) = machine.processors[core].requests.get(bus) else {
                return Some((flight.stall, flight.access.pc));
            };
            let mut holds = holds[usize::from(request.port?)].iter();
            let stall = match holds.find(|hold| hold.cycles.contains(&machine.now)) {
                // A core that waits for another of its own buses is not in contention.
                Some(hold) if hold.master == Master::Core(core as u8) => hold.stall?,
                hold => Stall {
                    kind: StallKind::Contention(hold.map(|hold| hold.master)),
                    ..flight.stall
                },
            };
            flight.access.held_up = Some(stall);
            Some((stall, flight.access.pc))
        })
    }

    fn step(&mut self, machine: &mut Machine, core: usize) -> CoreCycle {
        let stalls = self.stalls(machine, core);
        let (now, setup, fabric) = (machine.now, &machine.setup, &mut machine.fabric);
        let (tracker, events) = (&mut self.cores[core], &mut self.record.events);
        let processor = &mut machine.processors[core];
        let before = processor.pipeline;
        let exceptions = Exceptions::of(processor);
        let ([first, folded], last_pc) = (before.next_up(&setup.rules), tracker.pc);

        fabric.private[core].begin_logs();
        let mut phase = CorePhase::Running;
        let tick = processor.tick_observed(setup, &mut machine.decoder, fabric, |mid_cycle| {
            phase = mid_cycle.phase();
            let issued = match mid_cycle.tick.spent {
                Spent::Issue => [first, None],
                Spent::IssuePair => [first, folded],
                Spent::LoadStore | Spent::Other => [None; 2],
            };
            tracker.pc = issued[0].unwrap_or(tracker.pc);
            events.extend(
                issued
                    .into_iter()
                    .flatten()
                    .map(|pc| CycleEvent::Issued { core, pc }),
            );
            let fetch = mid_cycle.tick.fetch.map(|(bus, address)| {
                let (size, action) = (Size::Word, Action::Fetch);
                (
                    bus,
                    Beat {
                        address,
                        size,
                        action,
                    },
                )
            });
            for (bus, beat) in fetch.into_iter().chain(mid_cycle.data(setup)) {
                tracker.flights[bus as usize] = (bus != BusInterface::Private)
                    .then(|| BeatInFlight::new(mid_cycle.fabric, core, tracker.pc, now, beat))
                    .flatten();
            }
        });
        let Some(tick) = tick else {
            exceptions.note_changes(processor, core, tracker, events);
            let activity = match fabric.map.flash_base() {
                Some(base) if !processor.core.is_clock_stopped() => Activity::Stall(Stall {
                    kind: StallKind::Flash,
                    resource: fabric.map.resource_at(base),
                    fetch: true,
                }),
                _ => Activity::Sleep,
            };
            return CoreCycle {
                activity,
                pc: last_pc,
                exception_ready: processor.core.cpu.exception_ready(),
            };
        };
        for bus in tick.fetch.map(|(bus, _)| bus).into_iter().chain(tick.data) {
            if let Some(flight) = &tracker.flights[bus as usize]
                && processor.requests[bus as usize].is_none()
            {
                events.extend(flight.completed(fabric).map(CycleEvent::Access));
            }
        }
        if processor.core.outbox.event {
            events.push(CycleEvent::Event { core });
        }
        exceptions.note_changes(processor, core, tracker, events);

        let cpu = &processor.core.cpu;
        let issued = matches!(tick.spent, Spent::Issue | Spent::IssuePair);
        let stall_reason = processor.pipeline.stall_reason(&before, &tick);
        let stall_on = |bus: Option<BusInterface>| stalls[bus? as usize];
        let felt = tracker.fetch_stalls[usize::from(!setup.rules.two_stage())];
        let fetch_stall = stall_on(stall_reason.fetch).map(|(stall, _)| stall);
        tracker.fetch_stalls = [fetch_stall, tracker.fetch_stalls[0]];
        let waking = phase == CorePhase::Sleeping && cpu.exception_ready();
        let taking =
            phase == CorePhase::Sequencing && (cpu.stage().is_some() || exceptions.in_stage);
        tracker.sequencing = !issued && (tracker.sequencing || taking);
        let (activity, pc) = match phase {
            CorePhase::Sleeping if !waking => (Activity::Sleep, last_pc),
            CorePhase::Halted => (Activity::Halted, last_pc),
            _ if let Some((stall, pc)) = stall_on(stall_reason.data) => {
                (Activity::Stall(stall), pc)
            }
            _ if let Some((stall, _)) = stall_on(stall_reason.bus) => {
                (Activity::Stall(stall), tracker.pc)
            }
            _ if let Some(stall) = felt.filter(|_| stall_reason.starved) => {
                (Activity::Stall(stall), cpu.regs.pc())
            }
            _ if waking || tracker.sequencing => (Activity::Exception, tracker.pc),
            _ => (Activity::Execute, tracker.pc),
        };
        CoreCycle {
            activity,
            pc,
            exception_ready: cpu.exception_ready(),
        }
    }
}

/// A core's exceptions before its step.
struct Exceptions {
    active: ExceptionSet,
    in_stage: bool,
    returning: Option<u16>,
    systick_fires: bool,
}

impl Exceptions {
    fn of(processor: &Processor) -> Self {
        let (core, cpu) = (&processor.core, &processor.core.cpu);
        Self {
            active: cpu.active_exceptions(),
            in_stage: cpu.stage().is_some(),
            returning: (cpu.stage() == Some(Stage::Return)).then(|| cpu.exception_number()),
            systick_fires: core.timer_due() <= core.time,
        }
    }

    fn note_changes(
        &self,
        processor: &Processor,
        core: usize,
        tracker: &mut CoreTracker,
        events: &mut Vec<CycleEvent>,
    ) {
        let cpu = &processor.core.cpu;
        let returned = self
            .returning
            .filter(|_| cpu.stage() != Some(Stage::Return));
        let (active, pending) = (cpu.active_exceptions(), cpu.pending_exceptions());
        if returned.is_none() && active == self.active && pending == tracker.pending {
            return;
        }
        events.extend(returned.map(|exception| CycleEvent::Returned { core, exception }));
        // An exception can follow itself, and be pending for no whole cycle.
        let entered = active & !returned.map_or(self.active, |it| self.active.without(it));
        for exception in ((pending | entered) & !tracker.pending).members() {
            let by_hardware =
                returned == Some(exception) || exception == SYSTICK && self.systick_fires;
            events.push(CycleEvent::Pended {
                core,
                exception,
                by: (!by_hardware).then_some(core),
            });
        }
        events.extend(
            entered
                .members()
                .map(|exception| CycleEvent::Entered { core, exception }),
        );
        tracker.pending = pending;
    }
}

/// The first cycle, up to `until`, in which anything can happen.
fn end_of_sleep(machine: &Machine, until: Cycle) -> Cycle {
    let (now, processors) = (machine.now, &machine.processors);
    // With nothing scheduled, the deadlock is seen after one cycle.
    if !(processors.iter().all(Processor::dormant)
        && machine.stops.is_empty()
        && machine.anything_scheduled())
    {
        return now;
    }
    let ticks = processors.iter().map(|it| it.core.timer_due());
    (ticks.chain(machine.events.next_time())).fold(until.min(next_probe_edge(now)), Cycle::min)
}
