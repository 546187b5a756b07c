//! TIM1 to TIM14 (RM0090, the four chapters on timers). The others are subsets of TIM1.
//!
//! A timer is worked out only at the counts at which something happens. Its times are edges of its
//! own clock. `ports` and `wiring` join it to the chip, and the other modules know nothing of that.

mod counter;
mod fields;
mod inputs;
mod outputs;
mod ports;
mod registers;
mod wiring;

use super::field_of;
use fields::*;
use inputs::{FILTERS, Filter, INPUTS};
use wiring::{Ports, Wiring};

/// A point in time, or a span, in periods of the timer's clock.
type Edges = u64;

/// A timer's output lines are CH1 to CH4 and CH1N to CH3N.
const FIRST_COMPLEMENT: usize = 4;
const OUTPUTS: usize = 7;

/// A set of channels has bit n for channel n.
const ALL_CHANNELS: u32 = 0b1111;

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
    /// Bit 0: counts the edges of TI1. Bit 1: those of TI2.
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
    /// Whether the counter was below the compare value when a PWM mode last looked.
    was_below: Option<bool>,
    /// Whether ETRF holds OCxREF low until the next update.
    is_cleared: bool,
    /// Edges since the last capture.
    edges: u32,
}

impl Channel {
    fn is_output(&self) -> bool {
        self.mode & CCS == 0
    }
}

#[derive(Clone, Debug, Default)]
pub struct Timer {
    layout: Layout,
    ports: Ports,
    wiring: Wiring,
    /// The edges of its pending events, and the flags and requests that its ports show.
    scheduled: [Option<Edges>; 2],
    asserted: (u32, u32),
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
    dcr: u32,
    or: u32,
    /// The accesses to DMAR in the present burst, and whether the latest left it unfinished.
    burst_index: u32,
    burst_goes_on: bool,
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
    /// The levels on its inputs, and the filters of the first of them.
    levels: [bool; INPUTS],
    filters: [Filter; FILTERS],
    /// The active edges that ETR's prescaler has had.
    external_edges: u32,
    /// When a clock on the remapped input is half a period old.
    clock_falls_at: Option<Edges>,
    /// When one of ITR0 to ITR3 last acted.
    triggered_at: Option<Edges>,
    trgo: bool,
    outputs: [Option<bool>; OUTPUTS],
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
        self.due = self.due_for(ALL_CHANNELS, ALL_CHANNELS);
    }

    /// The next edge at which the counter wraps or turns, a filter passes a level, one of the
    /// channels `matches` does, or a dead time ends on one of the channels `outputs`.
    fn due_for(&self, matches: u32, outputs: u32) -> Option<Edges> {
        let ahead = |at: Option<Edges>| at.filter(|&at| at > self.now).unwrap_or(Edges::MAX);
        let mut due = ahead(self.count_due(matches));
        for filter in &self.filters {
            due = due.min(ahead(filter.due()));
        }
        if self.layout.advanced && outputs != 0 {
            due = due.min(ahead(Some(self.idle_at)));
            for (index, channel) in self.channels.iter().enumerate() {
                let has_dead_time =
                    outputs >> index & 1 != 0 && channel.active_enables == CCE | CCNE;
                due = due.min(ahead(has_dead_time.then_some(channel.live_at)));
            }
        }
        (due != Edges::MAX).then_some(due)
    }

    /// `None` while it is released.
    fn output(&self, line: usize) -> Option<bool> {
        self.outputs.get(line).copied().flatten()
    }

    fn slave(&self) -> Slave {
        match field_of(self.smcr, SMS) {
            0 => Slave::Off,
            edges @ 1..=3 => Slave::Encoder(edges),
            4 => Slave::Reset,
            5 => Slave::Gated,
            6 => Slave::Trigger,
            _ => Slave::Clock,
        }
    }

    fn master(&self) -> Master {
        match field_of(self.cr2, MMS) {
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
            UPDATE => UPDATE | ANY_CC,
            _ => flag & !ANY_CC,
        };
        self.requests |= asking & field_of(self.dier, DMA_ENABLES);
        if flag == CC1 {
            self.pulse_trgo_on(Master::ComparePulse);
        }
    }

    /// The period of the clock for dead times and filters.
    fn dts_period(&self) -> Edges {
        1 << field_of(self.cr1, CKD)
    }
}
