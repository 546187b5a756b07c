//! Takes a cycle in lockstep, and finds what it went on. `docs/explaining.md` states the rules.

use std::collections::VecDeque;
use std::ops::Range;

use vpil_isa::{ExceptionSet, Size, Stage};

use super::lanes::Flight;
use super::{Access, Activity, CoreCycle, Happening, Master, Moment, Resource, Stall, StallKind};
use crate::engine::next_probe_edge;
use crate::fabric::{Action, Beat, Request, Target};
use crate::pipeline::{Lane, Spent};
use crate::processor::{Phase, Processor};
use crate::{Cycle, Machine};

const SYSTICK: u16 = 15;

pub(super) struct Probe {
    moment: Moment,
    cores: Vec<Watch>,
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
struct Watch {
    /// The last instruction to have entered Execute.
    pc: u32,
    flights: [Option<Flight>; 4],
    /// What held up the fetch unit one and two cycles ago. Execute feels it that much later.
    fetch_stalls: [Option<Stall>; 2],
    /// Whether the sequencer has worked on an exception since the last instruction.
    sequencing: bool,
    pending: ExceptionSet,
    /// The requests that the arbiters are about to see.
    asking: [Option<Option<u8>>; 3],
}

impl Probe {
    pub fn new(machine: &Machine) -> Self {
        let watch = |(core, processor): (usize, &Processor)| {
            let flight = |lane: usize| {
                let request = (*processor.requests.get(lane)?)?;
                let asked = machine.now.saturating_sub(1);
                Flight::new(&machine.fabric, core, request.pc, asked, request.beat)
            };
            let pc = processor.core.cpu.regs.pc();
            Watch {
                // A sleeping core's PC is past its WFI or WFE.
                pc: match processor.phase() {
                    Phase::Sleeping => pc.wrapping_sub(2),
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
            moment: Moment::default(),
            cores: machine.processors.iter().enumerate().map(watch).collect(),
            holds: machine
                .fabric
                .ports
                .iter()
                .map(|_| VecDeque::new())
                .collect(),
        }
    }

    /// Notes the exceptions that have become pending since the last look.
    pub fn note_pending(&mut self, machine: &Machine, by: Option<usize>) {
        for (core, watch) in self.cores.iter_mut().enumerate() {
            let pending = machine.cpu(core).pending_exceptions();
            if pending != watch.pending {
                let pended = |exception| Happening::Pended {
                    core,
                    exception,
                    by,
                };
                (self.moment.happenings).extend((pending & !watch.pending).members().map(pended));
                watch.pending = pending;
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
        let lane = machine.setup.rules.lane(address, true);
        let flight = self.cores[core].flights[lane as usize];
        if let (Some(flight), Target::Device(slot)) = (flight, request.target) {
            let device = &machine.devices[slot.id.0];
            let old = action
                .reads()
                .then(|| device.peek(slot.offset & !3, core, machine.now));
            let old = old.flatten().unwrap_or(0) >> (8 * (slot.offset & 3)) & size.mask();
            let (answer, written) = action.apply(old);
            self.moment.happenings.push(Happening::Access(Access {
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
        self.moment.happenings.push(Happening::Grant {
            master,
            port,
            resource,
            from: cycles.start,
            to: cycles.end,
        });
        let holds = &mut self.holds[usize::from(port)];
        while holds
            .front()
            .is_some_and(|hold| hold.cycles.end <= self.moment.cycle)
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
    pub fn finish_cycle(&mut self, machine: &mut Machine, until: Cycle) -> &mut Moment {
        let now = machine.now;
        let end = end_of_sleep(machine, until).max(now + 1);
        (self.moment.cycle, self.moment.cycles) = (now, end - now);
        self.moment.cores.clear();
        for core in 0..machine.cores() {
            let spent = self.step(machine, core);
            self.moment.cores.push(spent);
            machine.processors[core].skip_to(end);
        }
        machine.now = end;
        for (watch, processor) in self.cores.iter_mut().zip(&machine.processors) {
            for (lane, request) in processor.requests.iter().enumerate() {
                watch.asking[lane] = request.as_ref().map(|request| request.port);
                if let (Some(_), Some(flight)) = (request, &mut watch.flights[lane]) {
                    flight.note_old_value(&machine.fabric);
                }
            }
        }
        machine.end_cycle();
        self.note_grants(machine);
        &mut self.moment
    }

    fn note_grants(&mut self, machine: &Machine) {
        for (core, processor) in machine.processors.iter().enumerate() {
            for (lane, request) in processor.requests.iter().enumerate() {
                let watch = &self.cores[core];
                let (Some(port), None, Some(flight)) =
                    (watch.asking[lane], request, watch.flights[lane])
                else {
                    continue;
                };
                (self.moment.happenings)
                    .extend(flight.landed(&machine.fabric).map(Happening::Access));
                if let Some(port) = port {
                    let cycles = machine.now..machine.fabric.ports[usize::from(port)].free_at;
                    let (master, stall) = (Master::Core(core as u8), flight.stall);
                    self.note_grant(master, Some(stall), port, stall.resource, cycles);
                }
            }
        }
    }

    /// Why the beat on each lane would not end in this cycle, were it not to.
    fn stalls(&mut self, machine: &Machine, core: usize) -> [Option<(Stall, u32)>; 4] {
        let (holds, flights) = (&self.holds, &mut self.cores[core].flights);
        std::array::from_fn(|lane| {
            let flight = flights[lane].as_mut()?;
            let Some(Some(request)) = machine.processors[core].requests.get(lane) else {
                return Some((flight.stall, flight.access.pc));
            };
            let mut holds = holds[usize::from(request.port?)].iter();
            let stall = match holds.find(|hold| hold.cycles.contains(&machine.now)) {
                // A core that waits for its own other lane is not in contention.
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
        let (watch, happenings) = (&mut self.cores[core], &mut self.moment.happenings);
        let processor = &mut machine.processors[core];
        let before = processor.pipeline;
        let exceptions = Exceptions::of(processor);
        let ([first, folded], last_pc) = (before.next_up(&setup.rules), watch.pc);

        fabric.private[core].begin_logs();
        let mut phase = Phase::Running;
        let tick = processor.tick_seen(setup, &mut machine.decoder, fabric, |seen| {
            phase = seen.phase();
            let issued = match seen.tick.spent {
                Spent::Issue => [first, None],
                Spent::IssuePair => [first, folded],
                Spent::LoadStore | Spent::Other => [None; 2],
            };
            watch.pc = issued[0].unwrap_or(watch.pc);
            happenings.extend(
                issued
                    .into_iter()
                    .flatten()
                    .map(|pc| Happening::Issued { core, pc }),
            );
            let fetch = seen.tick.fetch.map(|(lane, address)| {
                let (size, action) = (Size::Word, Action::Fetch);
                (
                    lane,
                    Beat {
                        address,
                        size,
                        action,
                    },
                )
            });
            for (lane, beat) in fetch.into_iter().chain(seen.data(setup)) {
                watch.flights[lane as usize] = (lane != Lane::Private)
                    .then(|| Flight::new(seen.fabric, core, watch.pc, now, beat))
                    .flatten();
            }
        });
        for lane in tick
            .fetch
            .map(|(lane, _)| lane)
            .into_iter()
            .chain(tick.data)
        {
            if let Some(flight) = &watch.flights[lane as usize]
                && processor.requests[lane as usize].is_none()
            {
                happenings.extend(flight.landed(fabric).map(Happening::Access));
            }
        }
        if processor.core.outbox.event {
            happenings.push(Happening::Event { core });
        }
        exceptions.note_changes(processor, core, watch, happenings);

        let cpu = &processor.core.cpu;
        let issued = matches!(tick.spent, Spent::Issue | Spent::IssuePair);
        let hindrance = processor.pipeline.hindrance(&before, &tick);
        let stall_on = |lane: Option<Lane>| stalls[lane? as usize];
        let felt = watch.fetch_stalls[usize::from(!setup.rules.two_stage())];
        let fetch_stall = stall_on(hindrance.fetch).map(|(stall, _)| stall);
        watch.fetch_stalls = [fetch_stall, watch.fetch_stalls[0]];
        let waking = phase == Phase::Sleeping && cpu.exception_ready();
        let taking = phase == Phase::Sequencing && (cpu.stage().is_some() || exceptions.in_stage);
        watch.sequencing = !issued && (watch.sequencing || taking);
        let (activity, pc) = match phase {
            Phase::Sleeping if !waking => (Activity::Sleep, last_pc),
            Phase::Halted => (Activity::Halted, last_pc),
            _ if let Some((stall, pc)) = stall_on(hindrance.data) => (Activity::Stall(stall), pc),
            _ if let Some((stall, _)) = stall_on(hindrance.lane) => {
                (Activity::Stall(stall), watch.pc)
            }
            _ if let Some(stall) = felt.filter(|_| hindrance.starved) => {
                (Activity::Stall(stall), cpu.regs.pc())
            }
            _ if waking || watch.sequencing => (Activity::Exception, watch.pc),
            _ => (Activity::Execute, watch.pc),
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
            systick_fires: core.systick_due() <= core.time,
        }
    }

    fn note_changes(
        &self,
        processor: &Processor,
        core: usize,
        watch: &mut Watch,
        happenings: &mut Vec<Happening>,
    ) {
        let cpu = &processor.core.cpu;
        let returned = self
            .returning
            .filter(|_| cpu.stage() != Some(Stage::Return));
        let (active, pending) = (cpu.active_exceptions(), cpu.pending_exceptions());
        if returned.is_none() && active == self.active && pending == watch.pending {
            return;
        }
        happenings.extend(returned.map(|exception| Happening::Returned { core, exception }));
        // An exception can follow itself, and be pending for no whole cycle.
        let entered = active & !returned.map_or(self.active, |it| self.active.without(it));
        for exception in ((pending | entered) & !watch.pending).members() {
            let by_hardware =
                returned == Some(exception) || exception == SYSTICK && self.systick_fires;
            happenings.push(Happening::Pended {
                core,
                exception,
                by: (!by_hardware).then_some(core),
            });
        }
        happenings.extend(
            entered
                .members()
                .map(|exception| Happening::Entered { core, exception }),
        );
        watch.pending = pending;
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
    let ticks = processors.iter().map(|it| it.core.systick_due());
    (ticks.chain(machine.events.next_time())).fold(until.min(next_probe_edge(now)), Cycle::min)
}
