//! The timing of one core, as a small state machine that takes one step a cycle.
//!
//! It holds no register value and no data address, so equal states behave alike, and the default
//! engine can remember what a block of code does to one. `docs/timing.md` states its rules.

mod decode_stage;
mod hindrance;
pub mod latency;
mod overlap;
mod ports;
mod prefetch;
mod shape;
mod three_stage;
mod two_stage;

use vpil_isa::{Class, Condition, ItState, is_wide};

pub use ports::{DataRequest, Lane};
pub use prefetch::Vector;
pub use shape::{Decoded, Decoder, Traits, is_if_then};

use crate::description::CoreModel;
use decode_stage::InDecode;
use ports::Ports;
use prefetch::Prefetcher;
use shape::Shape;

/// What is fixed about a core's timing.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub model: CoreModel,
    /// Whether fetches and data below 0x2000_0000 have a bus each.
    pub split_code_bus: bool,
    /// ARMv6-M's 32-cycle multiplier.
    pub small_multiplier: bool,
}

impl Rules {
    pub fn two_stage(&self) -> bool {
        matches!(self.model, CoreModel::M0 | CoreModel::M0Plus)
    }

    /// Whether long multiplies and MLA take several cycles.
    pub fn iterative_multiplier(&self) -> bool {
        matches!(self.model, CoreModel::M3R1 | CoreModel::M3)
    }

    /// Whether an address stays on the bus through wait states even if it is no longer wanted, as
    /// AHB-Lite demands. Revision 1 of the Cortex-M3 withdraws it.
    pub fn holds_addresses(&self) -> bool {
        !self.first_revision()
    }

    /// Whether it is a Cortex-M3 before revision 2, whose Decode stage is a little bolder.
    pub fn first_revision(&self) -> bool {
        self.model == CoreModel::M3R1
    }

    /// The bus for an address. ARMv6-M cores have only one.
    #[inline]
    pub fn lane(&self, address: u32, data: bool) -> Lane {
        match address {
            0xE000_0000..0xE010_0000 if data => Lane::Private,
            0..0x2000_0000 if !self.two_stage() && data && self.split_code_bus => Lane::CodeData,
            0..0x2000_0000 if !self.two_stage() => Lane::Code,
            _ => Lane::System,
        }
    }
}

/// What ACTLR can switch off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Disabled {
    /// Of multi-cycle instructions.
    pub interruption: bool,
    pub write_buffer: bool,
    pub folding: bool,
    pub float_overlap: bool,
}

/// Which instructions may enter Execute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    Open,
    /// An exception is pending, but has not reached the pipeline yet.
    Closing,
    Closed,
}

/// Where an instruction sends the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    Next,
    Jump(u32),
    /// Out of the instruction stream: to an exception, to sleep or to the host.
    Leave,
}

/// What came of an instruction's first cycle in Execute.
#[derive(Clone, Copy, Debug)]
pub enum Begun {
    /// Its condition failed.
    Skipped,
    /// It has taken effect, and holds Execute for this many cycles.
    Done(u8, Outcome),
    /// It takes effect in the last of this many cycles, through [`Executor::finish`].
    Deferred(u8),
    /// It needs the bus. [`Pipeline::transfer_done`] ends it.
    Transfer(DataRequest),
}

/// The architectural side of the core.
pub trait Executor {
    fn decoder(&mut self) -> &mut Decoder;
    /// Judges a condition on the flags that every instruction started so far leaves.
    fn passes(&self, condition: Condition) -> bool;
    fn link(&self) -> u32;
    fn start(&mut self, decoded: &Decoded) -> Begun;
    fn finish(&mut self) -> Outcome;
}

/// How the profiling counters see a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spent {
    Issue,
    /// An instruction and a folded IT.
    IssuePair,
    LoadStore,
    Other,
}

/// What one cycle asks of the memory system. Each transfer is answered through
/// [`Pipeline::grant`], at once or when its turn comes.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    pub spent: Spent,
    pub fetch: Option<(Lane, u32)>,
    pub data: Option<Lane>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Work {
    Compute { left: u8, then: Then },
    Transfer,
}

/// What happens in an instruction's last cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Then {
    Nothing,
    Finish,
    Fetch(u32),
    /// The target is known too late for this cycle's address phase.
    FetchLate(u32),
}

/// The instruction in Execute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Active {
    shape: Shape,
    work: Work,
}

/// A load or store in its last data phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Landing {
    shape: Shape,
    jump: Option<u32>,
    /// Only in the data phase's first cycle can the next instruction start beneath it.
    fresh: bool,
    overlapped: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pipeline {
    ports: Ports,
    prefetch: Prefetcher,
    decode: Option<InDecode>,
    active: Option<Active>,
    landing: Option<Landing>,
    /// The IT state of the next instruction to be decoded.
    it: ItState,
    /// While false, fetching may go on but nothing is decoded.
    flowing: bool,
    disabled: Disabled,
    three_stage: three_stage::State,
    /// ARMv6-M: the first halfword of a 32-bit instruction has had its cycle.
    first_half_done: bool,
}

impl Pipeline {
    pub fn new(rules: &Rules) -> Self {
        Self {
            prefetch: Prefetcher::new(rules.holds_addresses()),
            ..Self::default()
        }
    }
    /// Takes one cycle.
    #[inline]
    pub fn tick(&mut self, rules: &Rules, gate: Gate, executor: &mut impl Executor) -> Tick {
        let (spent, late_target) = if rules.two_stage() {
            self.step_two_stage(rules, gate, executor)
        } else {
            self.step_three_stage(rules, gate, executor)
        };

        let asked = self.prefetch.address_phase();
        let fetch_lane = asked.map(|address| rules.lane(address, false));
        let bids = self.ports.bid(fetch_lane, rules);
        let landed = self.ports.data_ready();
        let traffic = self.ports.clock(bids);
        self.prefetch.clock(&traffic);

        if let Some(target) = late_target {
            self.prefetch.restart(target);
        }
        if let Some(landing) = self.landing.take_if(|_| landed) {
            self.land(rules, landing);
        } else if let Some(landing) = &mut self.landing {
            landing.fresh = false;
        }
        Tick {
            spent,
            fetch: traffic
                .fetch_out
                .map(|lane| (lane, self.prefetch.flying_word())),
            data: traffic.data_out,
        }
    }

    fn land(&mut self, rules: &Rules, landing: Landing) {
        let Some(target) = landing.jump else { return };
        // TBB and TBH double the offset and add PC: at least 6 cycles in all (Cortex-M4 TRM,
        // 3.3.2). The Cortex-M0 refills a cycle slower than the M0+.
        let left = match rules.model {
            _ if landing.shape.is(Traits::TABLE_BRANCH) => 2,
            CoreModel::M0 => 2,
            _ => return self.prefetch.restart(target),
        };
        self.active = Some(Active {
            shape: landing.shape,
            work: Work::Compute {
                left,
                then: Then::Fetch(target),
            },
        });
    }

    /// The instruction at the head of the queue, once all of it has arrived.
    #[inline]
    fn decode_head(&self, decoder: &mut Decoder) -> Option<Decoded> {
        let address = self.prefetch.head();
        let bits = match (self.prefetch.count(), self.prefetch.halfword(0)) {
            (0, _) => return None,
            (1, Some(first)) if is_wide(first) => return None,
            (_, Some(first)) if is_wide(first) => self
                .prefetch
                .halfword(1)
                .map(|second| u32::from(second) << 16 | u32::from(first)),
            (_, first) => first.map(u32::from),
        };
        Some(match bits {
            Some(bits) => decoder.decode(address, bits, self.it),
            None => decoder.unfetched(address),
        })
    }

    fn admits(&self, gate: Gate, shape: &Shape) -> bool {
        let open = match gate {
            Gate::Open => true,
            Gate::Closing => !shape.is(Traits::SERIALISES),
            Gate::Closed => false,
        };
        open && (!shape.is(Traits::DRAINS) || self.ports.drained())
    }

    /// Puts a started instruction into Execute. `redirect` says how a jump is to be fetched.
    #[inline]
    fn occupy(&mut self, decoded: &Decoded, begun: Begun, redirect: impl FnOnce(u32) -> Then) {
        let mut shape = decoded.shape;
        let compute = |left, then| Work::Compute { left, then };
        let refetches = decoded.usage.class == Class::InstructionBarrier;
        let work = match begun {
            Begun::Skipped => {
                shape = Shape::default();
                compute(1, Then::Nothing)
            }
            Begun::Done(cycles, Outcome::Next) if refetches => {
                compute(cycles, redirect(decoded.following()))
            }
            Begun::Done(cycles, Outcome::Next) => compute(cycles, Then::Nothing),
            Begun::Done(cycles, Outcome::Jump(target)) => compute(cycles, redirect(target)),
            Begun::Done(cycles, Outcome::Leave) => {
                self.leave();
                compute(cycles, Then::Nothing)
            }
            Begun::Deferred(cycles) => compute(cycles, Then::Finish),
            Begun::Transfer(request) => {
                if decoded.usage.branch.is_some() {
                    // A load of PC stops fetching (Cortex-M3 TRM, "Branch status interface").
                    self.prefetch.stop();
                }
                self.ports.present(request);
                Work::Transfer
            }
        };
        self.active = Some(Active { shape, work });
    }

    /// Spends a cycle on the instruction in Execute. Returns a target to fetch from next cycle.
    #[inline]
    fn compute(&mut self, executor: &mut impl Executor) -> Option<u32> {
        let Some(Active {
            work: Work::Compute { left, then },
            ..
        }) = &mut self.active
        else {
            return None;
        };
        *left -= 1;
        if *left > 0 {
            return None;
        }
        let then = *then;
        self.active = None;
        match then {
            Then::Nothing => {}
            Then::Finish if executor.finish() == Outcome::Leave => self.leave(),
            Then::Finish => {}
            Then::Fetch(target) => self.prefetch.restart(target),
            Then::FetchLate(target) => {
                self.prefetch.stop();
                return Some(target);
            }
        }
        None
    }

    /// Sets the length of the data phase that starts next on `lane`.
    pub fn grant(&mut self, lane: Lane, cycles: u32) {
        self.ports.grant(lane, cycles);
    }

    /// Gives the fetch that is under way its word; `None` for a bus error.
    pub fn answer_fetch(&mut self, word: Option<u32>) {
        self.prefetch.answer(word);
    }

    /// Starts a transfer that belongs to no instruction, or goes on with the current one.
    pub fn present(&mut self, request: DataRequest) {
        self.ports.present(request);
        self.active.get_or_insert(Active {
            shape: Shape::default(),
            work: Work::Transfer,
        });
    }

    /// Reports that the transfer's last beat has been granted or posted.
    pub fn transfer_done(&mut self, outcome: Outcome) {
        if outcome == Outcome::Leave {
            self.leave();
        }
        self.landing = self.active.take().map(|active| Landing {
            shape: active.shape,
            jump: match outcome {
                Outcome::Jump(target) => Some(target),
                _ => None,
            },
            fresh: true,
            overlapped: false,
        });
    }

    /// Drops a deferred instruction, to be restarted later. Says whether there was one.
    pub fn abandon(&mut self) -> bool {
        let deferred = |active: &mut Active| matches!(active.work, Work::Compute { then, .. } if then == Then::Finish);
        !self.disabled.interruption && self.active.take_if(deferred).is_some()
    }

    /// Empties the front of the pipeline and stops it.
    pub fn leave(&mut self) {
        self.prefetch.stop();
        self.decode = None;
        self.flowing = false;
        self.first_half_done = false;
        self.three_stage.flush();
    }

    /// Prefetches from `address`, but decodes nothing until [`Self::resume`].
    pub fn aim(&mut self, address: u32) {
        self.prefetch.restart(address);
    }

    /// Goes on at `pc`, with whatever has been prefetched from there.
    pub fn resume(&mut self, pc: u32, it: ItState) {
        if !self.prefetch.running() || self.prefetch.head() != pc {
            self.prefetch.restart(pc);
        }
        self.prefetch.forget_vector();
        self.it = it;
        self.flowing = true;
    }

    pub fn vector(&self) -> Vector {
        self.prefetch.vector()
    }

    pub fn want_vector(&mut self, address: u32) {
        self.prefetch.want_vector(address);
    }

    pub fn disabled(&self) -> Disabled {
        self.disabled
    }

    pub fn set_disabled(&mut self, disabled: Disabled) {
        self.disabled = disabled;
    }

    /// Whether the write buffer has taken the transfer that has just gone out.
    pub fn data_posted(&self) -> bool {
        self.ports.data_posted()
    }

    /// Whether it is [quiet](Self::quiet), and further cycles would leave it as it is.
    pub fn settled(&self) -> bool {
        self.quiet() && !self.flowing && !self.prefetch.running() && !self.three_stage.fpu_busy()
    }

    /// The instructions that may enter Execute in the next cycle. No other can.
    pub fn next_up(&self, rules: &Rules) -> [Option<u32>; 2] {
        match &self.decode {
            _ if rules.two_stage() => [Some(self.prefetch.head()), None],
            Some(InDecode {
                decoded, folded, ..
            }) => [Some(decoded.address), folded.map(|_| decoded.following())],
            None => [None; 2],
        }
    }

    /// Whether no load or store is in its last data phase.
    pub fn landed(&self) -> bool {
        self.landing.is_none()
    }

    /// Whether a load or store may enter Execute in the next cycle.
    pub fn may_access(&self, rules: &Rules) -> bool {
        rules.two_stage()
            || (self.decode.as_ref()).is_some_and(|it| it.decoded.shape.is(Traits::MEMORY))
    }

    /// Whether no instruction or transfer is in Execute.
    pub fn executed(&self) -> bool {
        self.active.is_none() && self.landing.is_none()
    }

    /// Whether nothing but the last cycle of a data phase is left in Execute.
    pub fn finishing(&self) -> bool {
        self.active.is_none() && self.ports.data_ready()
    }

    /// Whether Execute is empty and nothing is on the buses.
    pub fn quiet(&self) -> bool {
        self.executed() && self.ports.idle() && !self.prefetch.asking()
    }
}
