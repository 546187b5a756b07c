//! TIM1 to TIM14 (RM0090, the four chapters on timers). The others are subsets of TIM1.
//!
//! A timer is worked out only at the counts at which something happens. Its times are edges of its
//! own clock. `ports` joins it to the rest of the chip, and the other modules know nothing of that.

mod counter;
mod inputs;
mod outputs;
mod ports;
mod registers;

use super::field;
use inputs::Filter;
use ports::Ports;

/// A point in time, or a span, in periods of the timer's clock.
type Edges = u64;

/// Bits of SR. The same bits of DIER enable their interrupts and those of EGR cause them.
const UPDATE: u32 = 1;
/// Channel n has this bit shifted by n.
const CC1: u32 = 1 << 1;
const COM: u32 = 1 << 5;
const TRIGGER: u32 = 1 << 6;
const BREAK: u32 = 1 << 7;

const CEN: u32 = 1;
const UDIS: u32 = 1 << 1;
const URS: u32 = 1 << 2;
const OPM: u32 = 1 << 3;
const DIR: u32 = 1 << 4;
const ARPE: u32 = 1 << 7;

const CCPC: u32 = 1;
const CCUS: u32 = 1 << 2;
const CCDS: u32 = 1 << 3;
const TI1S: u32 = 1 << 7;

const OSSI: u32 = 1 << 10;
const OSSR: u32 = 1 << 11;
const BKE: u32 = 1 << 12;
const BKP: u32 = 1 << 13;
const AOE: u32 = 1 << 14;
const MOE: u32 = 1 << 15;

/// A channel's four bits of CCER.
const CCE: u32 = 1;
const CCP: u32 = 1 << 1;
const CCNE: u32 = 1 << 2;
const CCNP: u32 = 1 << 3;

/// A timer's lines are CH1 to CH4, CH1N to CH3N, and BKIN.
const FIRST_COMPLEMENT: usize = 4;
const BREAK_LINE: usize = 7;

/// Which parts a timer has.
#[derive(Clone, Copy, Debug, Default)]
struct Layout {
    channels: usize,
    advanced: bool,
    /// The counter's largest value.
    largest: u32,
}

/// Something that the rest of the chip can see.
#[derive(Clone, Copy, Debug)]
enum Notice {
    /// TRGO has a new level.
    Trigger(bool),
    /// An output has a new level, or is released.
    Output { line: usize, level: Option<bool> },
}

/// The values of SMCR's SMS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Slave {
    Off,
    /// Bit 0: counts the edges of TI2. Bit 1: those of TI1.
    Encoder(u32),
    Reset,
    Gated,
    Trigger,
    Clock,
}

/// The values of CR2's MMS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Master {
    Reset,
    Enable,
    Update,
    ComparePulse,
    Reference(usize),
}

#[derive(Clone, Copy, Debug, Default)]
struct Channel {
    /// Its byte of CCMR, and its bits of CCER, as written.
    mode: u32,
    enables: u32,
    /// OCxM, CCxE and CCxNE as they are in force, which with CCPC is since the last COM.
    active_mode: u32,
    active_enables: u32,
    ccr: u32,
    /// The shadow of CCR.
    compare: u32,
    /// OCxREF, and when the dead time after its last change ends.
    reference: bool,
    live_at: Edges,
    /// Edges since the last capture.
    edges: u32,
    input: Filter,
}

impl Channel {
    fn is_output(&self) -> bool {
        self.mode & 3 == 0
    }
}

#[derive(Clone, Debug, Default)]
pub struct Timer {
    layout: Layout,
    ports: Ports,
    /// Whether the RCC gives it its clock.
    clocked: bool,
    /// The edge for which the state below holds.
    now: Edges,
    due: Option<Edges>,
    cr1: u32,
    cr2: u32,
    smcr: u32,
    dier: u32,
    sr: u32,
    bdtr: u32,
    bdtr_written: bool,
    count: u32,
    /// ARR, PSC and RCR, each with its shadow.
    arr: u32,
    top: u32,
    psc: u32,
    prescale: u32,
    rcr: u32,
    repeats: u32,
    /// Clocks since the last count.
    prescaled: u32,
    channels: [Channel; 4],
    /// When the dead time after MOE's last fall ends.
    idle_at: Edges,
    break_input: bool,
    /// The levels on ITR0 to ITR3, and when one of them last acted.
    internal: [bool; 4],
    triggered_at: Option<Edges>,
    trgo: bool,
    outputs: [Option<bool>; BREAK_LINE],
    /// DMA requests that wait for their transfer, as bits of SR.
    requests: u32,
    notices: Vec<Notice>,
}

impl Timer {
    /// Moves on to `now`, which is not beyond `due`.
    fn run_to(&mut self, now: Edges) {
        let eventful = self.due == Some(now);
        self.count_to(now);
        if eventful {
            self.pass_filters(now);
            self.finish();
        }
    }

    /// Follows every change of state.
    fn finish(&mut self) {
        self.check_break();
        self.drive();
        let ahead = |at: Option<Edges>| at.filter(|&at| at > self.now).unwrap_or(Edges::MAX);
        let mut due = ahead(self.count_due()).min(ahead(Some(self.idle_at)));
        for channel in &self.channels {
            let has_dead_time = channel.active_enables == CCE | CCNE;
            let live_at = has_dead_time.then_some(channel.live_at);
            due = due.min(ahead(channel.input.due())).min(ahead(live_at));
        }
        self.due = (due != Edges::MAX).then_some(due);
    }

    /// Whether it can interrupt a core or ask for DMA.
    fn is_heard(&self) -> bool {
        self.dier != 0
    }

    /// Whether it acts on another timer's TRGO.
    fn listens(&self) -> bool {
        let follows = !matches!(self.slave(), Slave::Off | Slave::Encoder(_));
        let captures = self.channels.iter().any(|it| it.mode & 3 == inputs::TRC);
        self.trigger_source() < 4 && (follows || captures || self.cr2 & CCUS != 0)
    }

    /// `None` while it is released.
    fn output(&self, line: usize) -> Option<bool> {
        self.outputs.get(line).copied().flatten()
    }

    fn slave(&self) -> Slave {
        match self.smcr & 7 {
            0 => Slave::Off,
            edges @ 1..=3 => Slave::Encoder(edges),
            4 => Slave::Reset,
            5 => Slave::Gated,
            6 => Slave::Trigger,
            _ => Slave::Clock,
        }
    }

    fn master(&self) -> Master {
        match field(self.cr2, 4, 3) {
            // A timer of one channel has no TRGO: its slaves see the channel.
            _ if self.layout.channels == 1 => Master::Reference(0),
            0 => Master::Reset,
            1 => Master::Enable,
            2 => Master::Update,
            3 => Master::ComparePulse,
            code => Master::Reference(code as usize - 4),
        }
    }

    fn pulse_trgo_on(&mut self, cause: Master) {
        if self.master() == cause {
            self.notices.extend([true, false].map(Notice::Trigger));
        }
    }

    /// Sets a flag, and asks for DMA if DIER says so.
    fn raise(&mut self, flag: u32) {
        self.sr |= flag;
        let asking = match flag {
            _ if self.cr2 & CCDS == 0 => flag,
            UPDATE => UPDATE | (15 * CC1),
            _ => flag & !(15 * CC1),
        };
        self.requests |= asking & self.dier >> 8;
        if flag == CC1 {
            self.pulse_trgo_on(Master::ComparePulse);
        }
    }

    /// The period of the clock for dead times and filters.
    fn dts_period(&self) -> Edges {
        1 << field(self.cr1, 8, 2)
    }
}
