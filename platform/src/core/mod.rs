//! One core, stepped a cycle at a time: its architectural state, its pipeline and its private
//! peripherals.
//!
//! [`Processor`] joins two halves. The [`Pipeline`] decides *when* an instruction starts and a
//! transfer goes out, and holds no data. The [`Core`] decides *what* happens, by the semantics of
//! `vpil_isa`. One step ([`Processor::tick`]) does this, in order:
//!
//! 1. Its timers fire, and an access to the core's own registers ends (`private_bus`). A core in a
//!    `pause` does no more.
//! 2. The exception `sequencer` decides whether instructions may start.
//! 3. The pipeline moves, and has the core execute what it starts (`instructions`).
//! 4. The pipeline's fetch and data beat go to the memory system (`data_port`). Each is served at
//!    once, or waits as a request.
//!
//! A step changes nothing that another core can see in the same cycle. What must reach the others
//! waits as a request or in the [`Outbox`] for the end of the cycle.

mod comparators;
mod data_port;
mod debug;
mod dry_run;
mod dwt;
mod idle;
mod instructions;
mod interruption;
mod itm;
mod meter;
mod mid_cycle;
mod pause;
mod private_bus;
mod sequencer;
mod spin;
mod stacks;
mod systick;
mod tracepoints;
mod transfer;

use vpil_isa::{Actlr, Cpu, CpuConfig, Instruction};

pub use debug::{Arrival, CoreState};
pub use dwt::{ProfileCounter, ProfileCounters};
pub use interruption::continuation;
pub use meter::{Faults, Latency};
pub use mid_cycle::{CorePhase, MidCycle};
pub use spin::SpinWatch;
pub use stacks::StackUse;

use crate::memory::{Beat, Fabric, Request};
use crate::timing::{CycleOutput, Decoder, Disabled, Gate, Pipeline, Rules, Spent};
use crate::{CoreActivity, Cycle, Description, ItmWrite, Stop, TracepointHit};
use comparators::Comparators;
use debug::DebugHalt;
use dwt::Dwt;
use instructions::Running;
use itm::Itm;
use meter::Meter;
use pause::Pause;
use systick::SysTick;
use tracepoints::TracepointState;
use transfer::DataTransfer;

/// The settings that all cores share throughout a run.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub rules: Rules,
    pub bit_banding: bool,
    pub stop_at: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Running,
    /// The core is between instructions, entering or leaving an exception.
    Sequencing,
    Sleeping(Sleep),
    /// The core lets its writes drain before it calls the host.
    Halting(Halt),
    Halted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sleep {
    Interrupt,
    Event,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Halt {
    Semihosting,
    Address,
    Lockup,
}

/// What a core's last cycle asks of the machine.
#[derive(Clone, Debug, Default)]
pub struct Outbox {
    pub event: bool,
    pub reset: bool,
    pub stop: Option<Stop>,
    pub hits: Vec<TracepointHit>,
    pub trace: Option<ItmWrite>,
}

impl Outbox {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.event
            && !self.reset
            && self.stop.is_none()
            && self.hits.is_empty()
            && self.trace.is_none()
    }
}

/// All of a core but its timing.
#[derive(Clone, Debug)]
pub struct Core {
    index: usize,
    /// The next cycle that this core has to take.
    pub time: Cycle,
    pub cpu: Cpu,
    /// Instructions completed, those that failed their condition included.
    pub instructions: u64,
    pub profile: ProfileCounters,
    pub meter: Meter,
    pub outbox: Outbox,
    /// Whether the machine is looking for a deadlock.
    pub probed: bool,
    pub spin: SpinWatch,
    pub tracing: TracepointState,
    pub debug_halt: DebugHalt,
    mode: Mode,
    /// For how many cycles an exception has been ready.
    ready_for: u8,
    /// Cycles that must pass, once Execute is empty, before the sequencer starts.
    delay: u8,
    /// No instruction has issued since the sequencer ran.
    refilling: bool,
    /// The instruction that has started and not taken effect.
    unfinished: Option<Instruction>,
    transfer: Option<DataTransfer>,
    systick: SysTick,
    timer_due: Cycle,
    dwt: Dwt,
    comparators: Comparators,
    pause: Pause,
    itm: Itm,
}

#[derive(Clone, Debug)]
pub struct Processor {
    pub core: Core,
    pub pipeline: Pipeline,
    /// The beat that waits on each bus but the private one.
    pub requests: [Option<Request>; 3],
    /// A beat whose data phase on the private bus is the next cycle.
    private_beat: Option<Beat>,
    /// A write to a counter whose data phase was the last cycle.
    counter_write: Option<Beat>,
}

impl Core {
    fn report(&mut self, stop: Stop) {
        self.outbox.stop.get_or_insert(stop);
    }

    /// Gives SysTick the reference clock and the calibration of the platform.
    pub fn connect_systick(&mut self, description: &Description) {
        self.systick = SysTick::new(description);
    }

    /// The next cycle in which the core acts by itself: SysTick makes its exception pending, CYCCNT
    /// meets a comparator, or a stall ends.
    pub fn timer_due(&self) -> Cycle {
        self.timer_due
    }

    /// Call this after anything that may move one of those times.
    fn plan_timers(&mut self) {
        self.comparators.match_due = self.next_cycle_match();
        let counters = self
            .systick
            .next_interrupt()
            .min(self.comparators.match_due);
        self.timer_due = counters.min(self.pause.stall_end());
    }

    #[cold]
    fn fire_timers(&mut self) {
        if self.time >= self.systick.next_interrupt() {
            self.systick.advance(self.time);
            self.cpu.pend_systick();
            self.note_pending();
        }
        if self.time >= self.comparators.match_due {
            self.match_comparator(0);
        }
        self.pause.end_stall_at(self.time);
        self.plan_timers();
    }
}

impl Processor {
    /// A core in cycle `time` that has not been reset yet.
    pub fn new(index: usize, config: CpuConfig, rules: &Rules, time: Cycle) -> Self {
        Self {
            core: Core {
                index,
                time,
                cpu: Cpu::new(config),
                instructions: 0,
                profile: ProfileCounters::default(),
                meter: Meter::default(),
                outbox: Outbox::default(),
                probed: false,
                spin: SpinWatch::default(),
                tracing: TracepointState::default(),
                debug_halt: DebugHalt::default(),
                mode: Mode::Sequencing,
                ready_for: 0,
                delay: 0,
                refilling: false,
                unfinished: None,
                transfer: None,
                systick: SysTick::default(),
                timer_due: Cycle::MAX,
                dwt: Dwt::default(),
                comparators: Comparators::default(),
                pause: Pause::default(),
                itm: Itm::default(),
            },
            pipeline: Pipeline::new(rules),
            requests: [None; 3],
            private_beat: None,
            counter_write: None,
        }
    }

    /// Resets the core. The debug unit belongs to another reset domain and keeps counting.
    pub fn reset(&mut self, rules: &Rules, stack: u32, entry: u32) {
        let fresh = Self::new(
            self.core.index,
            *self.core.cpu.config(),
            rules,
            self.core.time,
        );
        let old = std::mem::replace(self, fresh).core;
        let core = &mut self.core;
        (core.cpu, core.dwt, core.profile) = (old.cpu, old.dwt, old.profile);
        core.instructions = old.instructions;
        core.meter = old.meter.after_reset();
        core.debug_halt = old.debug_halt;
        core.tracing.tracepoints = old.tracing.tracepoints;
        (core.itm, core.systick) = (old.itm, old.systick.after_reset());
        (core.comparators, core.pause) = (old.comparators, old.pause.after_reset());
        core.cpu.reset(stack, entry);
        core.follow_stacks(false);
        core.plan_timers();
    }

    /// The part of a cycle that comes before the pipeline's.
    #[inline(always)]
    fn begin_tick(&mut self, setup: &Setup) -> Gate {
        let core = &mut self.core;
        if core.time >= core.timer_due {
            core.fire_timers();
        }
        if let Some(beat) = self.counter_write.take() {
            // These registers refuse nothing.
            let _ = core.access_private(beat);
        }
        if core.pause.is_active() {
            return Gate::Closed;
        }
        if let Some(beat) = self.private_beat.take() {
            self.serve_private(beat, setup);
        }
        if self.core.debug_halt.is_active() {
            return self.sequence_under_debugger(setup);
        }
        self.sequence(setup)
    }

    /// Takes one cycle.
    #[inline]
    pub fn tick(&mut self, setup: &Setup, decoder: &mut Decoder, fabric: &mut Fabric) {
        self.tick_observed(setup, decoder, fabric, |_| {});
    }

    /// Takes one cycle, and calls `look` after the pipeline has moved and before its beats go out.
    /// Returns `None` if the core is in a pause.
    #[inline(always)]
    pub fn tick_observed(
        &mut self,
        setup: &Setup,
        decoder: &mut Decoder,
        fabric: &mut Fabric,
        look: impl FnOnce(MidCycle),
    ) -> Option<CycleOutput> {
        self.core.meter.bus_waits += Cycle::from(self.has_requests());
        let gate = self.begin_tick(setup);
        if self.core.pause.is_active() {
            self.skip_to(self.core.time + 1);
            return None;
        }
        let mode = self.core.mode;
        let mut running = Running {
            core: &mut self.core,
            setup,
            decoder,
            fabric,
            disabled: self.pipeline.disabled(),
        };
        let tick = self.pipeline.tick(&setup.rules, gate, &mut running);
        look(MidCycle {
            tick,
            fabric,
            core: &self.core,
            mode,
        });
        if let Some((bus, address)) = tick.fetch {
            self.send_fetch(bus, address, fabric);
        }
        if let Some(bus) = tick.data {
            self.send_data(bus, setup, fabric);
        }
        if mode == Mode::Sequencing {
            self.core.refilling = true;
        } else if self.core.refilling && matches!(tick.spent, Spent::Issue | Spent::IssuePair) {
            self.core.refilling = false;
            self.core.note_refilled();
        }
        let counter = match (mode, tick.spent) {
            (Mode::Running, _) if self.core.refilling => Some(ProfileCounter::Exception),
            (Mode::Running, spent) => ProfileCounter::of(spent),
            (Mode::Halting(_) | Mode::Halted, _) => None,
            (Mode::Sequencing, _) => Some(ProfileCounter::Exception),
            (Mode::Sleeping(_), _) => {
                self.core.meter.sleep += 1;
                Some(ProfileCounter::Sleep)
            }
        };
        if let Some(counter) = counter {
            self.core.profile.count(counter, 1);
        }
        if self.core.tracing.tracepoints.is_some() {
            self.report_hits();
        }
        self.core.time += 1;
        Some(tick)
    }

    pub fn follow_actlr(&mut self) {
        let actlr = self.core.cpu.actlr();
        self.pipeline.set_disabled(Disabled {
            interruption: actlr.contains(Actlr::DISMCYCINT),
            write_buffer: actlr.contains(Actlr::DISDEFWBUF),
            folding: actlr.contains(Actlr::DISFOLD),
            float_overlap: actlr.contains(Actlr::DISOOFP),
        });
    }

    #[inline]
    pub fn has_requests(&self) -> bool {
        self.requests.iter().any(Option::is_some)
    }

    /// Whether the core stays as it is until something outside it, or a timer, wakes it.
    #[inline]
    pub fn dormant(&self) -> bool {
        if self.core.pause.is_active() {
            return !self.has_requests() && self.counter_write.is_none();
        }
        let idle = match self.core.mode {
            Mode::Sleeping(sleep) => !self.core.wakes(sleep) && self.core.ready_for == 0,
            mode => mode == Mode::Halted,
        };
        idle && self.pipeline.settled()
    }

    /// Whether the core sleeps, has finished all transfers, and has no reason to wake.
    #[inline]
    pub fn is_asleep(&self) -> bool {
        matches!(self.core.mode, Mode::Sleeping(sleep) if !self.core.wakes(sleep))
            && self.core.ready_for == 0
            && self.pipeline.settled()
    }

    /// Lets a [dormant](Self::dormant) core's time pass.
    pub fn skip_to(&mut self, time: Cycle) {
        let core = &mut self.core;
        if core.pause.is_active() {
            core.spend_in_pause(time - core.time);
        } else if matches!(core.mode, Mode::Sleeping(_)) {
            core.profile.count(ProfileCounter::Sleep, time - core.time);
            core.meter.sleep += time - core.time;
        }
        core.time = time;
    }

    /// Whether it stands between two instructions with nothing else going on, so that its future
    /// follows from the registers, memory and the pipeline's state.
    #[inline]
    pub fn between_instructions(&self) -> bool {
        self.has_finished_instruction() && !self.has_requests()
    }

    /// Like [`Self::between_instructions`], except that a fetch or a buffered write may be waiting.
    #[inline]
    pub fn has_finished_instruction(&self) -> bool {
        let core = &self.core;
        core.mode == Mode::Running
            && core.unfinished.is_none()
            && !core.refilling
            && self.counter_write.is_none()
            && core.ready_for == 0
            && !core.cpu.exception_ready()
            && core.cpu.regs.thumb
            && !core.watched()
            && !core.debug_halt.is_active()
            && !core.pause.is_active()
            && !core.comparators.watch_addresses
            && core.tracing.pending_jump.is_none()
    }

    pub fn activity(&self) -> CoreActivity {
        match self.core.mode {
            Mode::Sleeping(Sleep::Interrupt) => CoreActivity::WaitingForInterrupt,
            Mode::Sleeping(Sleep::Event) => CoreActivity::WaitingForEvent,
            _ if self.core.spin.proven => CoreActivity::Spinning,
            _ => CoreActivity::Running,
        }
    }
}
