//! The shift register of a part that is an SPI slave.
//!
//! It samples at one edge of the clock and shifts at the other, whatever the master's mode is. So
//! a master in the wrong mode gets shifted data, as it would on a board.

use vpil_platform::{Change, Context, Interest, Port, View};

use super::{interest_for, is_high};
use crate::Setup;
use crate::stm32::gpio::logic_level;

/// What a change on the bus has meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpiEvent {
    Selected,
    /// A bit has been sampled. This may be in a deferred event, and the other two never are.
    Bit,
    Deselected,
}

#[derive(Clone, Debug, Default)]
pub struct SpiSlave {
    select: Port,
    clock: Port,
    input: Port,
    output: Port,
    samples_on_rise: bool,
    is_selected: bool,
    /// The clock's last level. A line that floats keeps it.
    clock_level: Option<bool>,
    /// The bits sampled since it was selected.
    pub count: u32,
    /// The latest of them, with the last in bit 0.
    pub received: u32,
    /// The bits to send, from the top. `None` leaves the output floating.
    outgoing: Option<u32>,
    level: Option<bool>,
}

impl SpiSlave {
    /// `names` are those of its select, clock, input and output. `mode` is 2 × CPOL + CPHA.
    pub fn new(names: [&str; 4], mode: u8, setup: &mut Setup) -> Self {
        let [select, clock, input, output] = setup.ports(names);
        Self {
            select,
            clock,
            input,
            output,
            samples_on_rise: matches!(mode, 0 | 3),
            ..Self::default()
        }
    }

    /// Sends the low `bits` of a word next, from the top.
    pub fn load(&mut self, word: u32, bits: u32) {
        self.outgoing = Some(word << (32 - bits));
        if self.count == 0 {
            self.shift();
        }
    }

    fn shift(&mut self) {
        self.level = self.outgoing.map(|word| word >> 31 != 0);
    }

    pub fn is_clock_high(&self) -> bool {
        self.clock_level == Some(true)
    }

    pub fn input(&mut self, change: Change, view: &View) -> Option<SpiEvent> {
        let level = logic_level(change.new);
        if change.port == self.select {
            if std::mem::replace(&mut self.is_selected, level == Some(false)) == self.is_selected {
                return None;
            }
            (self.outgoing, self.level) = (None, None);
            if !self.is_selected {
                return Some(SpiEvent::Deselected);
            }
            (self.count, self.received) = (0, 0);
            self.clock_level = logic_level(view.value(self.clock));
            return Some(SpiEvent::Selected);
        }
        let level = level.filter(|_| change.port == self.clock && self.is_selected)?;
        if self.clock_level.replace(level) != Some(!level) {
            return None;
        }
        if level != self.samples_on_rise {
            self.shift();
            return None;
        }
        self.count = self.count.saturating_add(1);
        self.received = self.received << 1 | u32::from(is_high(self.input, view));
        self.outgoing = self.outgoing.map(|word| word << 1);
        Some(SpiEvent::Bit)
    }

    pub fn update(&self, context: &mut Context) {
        context.listen(self.select, Interest::Immediate);
        let interest = match self.is_selected {
            true => interest_for([self.output], &context.view()),
            false => Interest::None,
        };
        context.listen(self.clock, interest);
        context.drive(self.output, self.level.into());
    }
}
