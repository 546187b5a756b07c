//! The pipeline of one core, as a small state machine that takes one step a cycle. `docs/reference/timing.md`
//! states its rules.
//!
//! ```text
//!         the target of a branch, from the first stage that knows it
//!        +--------------------+----------------------+-------------------+
//!        v                    | B, BL, BX LR         | other branches    | loads of PC
//! +-------------+     +-------+----------+     +-----+-------+     +-----+--------+
//! | Fetch       |     | Decode           |     | Execute     |     | Data phase   |
//! | prefetch    |---->| decode           |---->| active      |---->| data_phase   |
//! | a queue of  |     | forms addresses, |     | computes or |     | a transfer's |
//! | three words |     | folds IT         |     | sends beats |     | last beat    |
//! +-------------+     +------------------+     +-------------+     +--------------+
//!     |     ^                                        |                   ^
//!     v     | word                                   v address           | data
//! +-------------------------------------------------------------------------------+
//! | ports: the Code, CodeData, System and Private buses, and the write buffer     |
//! +-------------------------------------------------------------------------------+
//! ```
//!
//! That is the Cortex-M3 and M4 (`three_stage`). The Cortex-M0 and M0+ (`two_stage`) leave `decode`
//! empty, and start instructions straight from the queue.
//!
//! # Terms
//!
//! - An instruction *issues* in the cycle in which it enters Execute. The pipeline then asks the
//!   [`Executor`] to start it, and learns how long it takes and where it leads ([`Begun`]).
//! - A transfer has an *address phase* and then a *data phase*, as on AHB-Lite. One transfer's
//!   address phase can overlap the data phase of the one before. The pipeline says which transfers
//!   go out ([`CycleOutput`]), and is told how long their data phases take ([`Pipeline::grant`]).
//! - A [`Shape`] is what the pipeline keeps of an instruction after Decode.
//!
//! # The invariant
//!
//! A [`Pipeline`] holds no register value, no data address and no absolute time. Equal states that
//! are given equal answers behave alike, and a loop soon returns to a state that it has been in.
//! Timing memoisation depends on both, so every field must take part in `Eq` and `Hash`, and must
//! have few values in a loop.

mod decode_stage;
mod executor;
pub mod latency;
mod overlap;
mod ports;
mod prefetch;
mod rules;
mod shape;
mod stall_reason;
mod three_stage;
mod two_stage;

use vpil_isa::{Class, ItState, is_wide};

pub use executor::{Begun, CycleOutput, Executor, Gate, Outcome, Spent};
pub use ports::{BusInterface, DataRequest};
pub use prefetch::Vector;
pub use rules::{Disabled, Rules};
pub use shape::{Decoded, Decoder, Traits, is_if_then};

use crate::description::CoreModel;
use decode_stage::InDecode;
use ports::BusMasters;
use prefetch::Prefetcher;
use shape::Shape;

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
struct DataPhase {
    shape: Shape,
    jump: Option<u32>,
    /// Whether this is the data phase's first cycle, the only one in which the next instruction can
    /// start beneath it.
    fresh: bool,
    overlapped: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pipeline {
    ports: BusMasters,
    prefetch: Prefetcher,
    decode: Option<InDecode>,
    active: Option<Active>,
    data_phase: Option<DataPhase>,
    /// The IT state of the next instruction to be decoded.
    it: ItState,
    /// While false, fetching may go on but nothing is decoded.
    flowing: bool,
    disabled: Disabled,
    three_stage: three_stage::ThreeStageState,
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
    pub fn tick(&mut self, rules: &Rules, gate: Gate, executor: &mut impl Executor) -> CycleOutput {
        let (spent, late_target) = if rules.two_stage() {
            self.step_two_stage(rules, gate, executor)
        } else {
            self.step_three_stage(rules, gate, executor)
        };

        let asked = self.prefetch.address_phase();
        let fetch_bus = asked.map(|address| rules.bus(address, false));
        let bids = self.ports.bid(fetch_bus, rules);
        let data_ready = self.ports.data_ready();
        let traffic = self.ports.clock(bids);
        self.prefetch.clock(&traffic);

        if let Some(target) = late_target {
            self.prefetch.restart(target);
        }
        if let Some(data_phase) = self.data_phase.take_if(|_| data_ready) {
            self.end_data_phase(rules, data_phase);
        } else if let Some(data_phase) = &mut self.data_phase {
            data_phase.fresh = false;
        }
        CycleOutput {
            spent,
            fetch: traffic
                .fetch_out
                .map(|bus| (bus, self.prefetch.flying_word())),
            data: traffic.data_out,
        }
    }

    fn end_data_phase(&mut self, rules: &Rules, data_phase: DataPhase) {
        let Some(target) = data_phase.jump else {
            return;
        };
        // TBB and TBH double the offset and add PC: at least 6 cycles in all (Cortex-M4 TRM,
        // 3.3.2). The Cortex-M0 refills a cycle slower than the M0+.
        let left = match rules.model {
            _ if data_phase.shape.is(Traits::TABLE_BRANCH) => 2,
            CoreModel::M0 => 2,
            _ => return self.prefetch.restart(target),
        };
        self.active = Some(Active {
            shape: data_phase.shape,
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

    /// Sets the length of the data phase that starts next on `bus`.
    pub fn grant(&mut self, bus: BusInterface, cycles: u32) {
        self.ports.grant(bus, cycles);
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
        self.data_phase = self.active.take().map(|active| DataPhase {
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
    pub fn outside_data_phase(&self) -> bool {
        self.data_phase.is_none()
    }

    /// Whether a load or store may enter Execute in the next cycle.
    pub fn may_access(&self, rules: &Rules) -> bool {
        rules.two_stage()
            || (self.decode.as_ref()).is_some_and(|it| it.decoded.shape.is(Traits::MEMORY))
    }

    /// Whether no instruction or transfer is in Execute.
    pub fn executed(&self) -> bool {
        self.active.is_none() && self.data_phase.is_none()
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
