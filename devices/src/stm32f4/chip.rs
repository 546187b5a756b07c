//! The peripherals together: time, and the clocks, triggers, requests and interrupts between them.

use vpil_platform::Tick;

use super::Outcome;
use super::adc::{Adcs, Attention, TRGO};
use super::board::Board;
use super::dma::{Dma, Request};
use super::gpio::{IDR, PORTS, Port};
use super::layout::{self, ADC, ADC_IRQ, BLOCK, TIMERS, USARTS, Unit, gate};
use super::pwr::Pwr;
use super::rcc::{Bus, Rcc};
use super::timer::{FIRST_COMPLEMENT, Notice, Timer};
use super::usart::Usart;

/// The units that have ever had their clock. The others can do nothing, so nothing asks them.
#[derive(Clone, Copy, Debug, Default)]
struct Used {
    /// A bit for each.
    timers: u16,
    usarts: u16,
    dmas: u16,
}

fn members(mut mask: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lowest
    })
}

#[derive(Clone, Debug)]
pub struct Chip {
    /// Everything that was due up to this tick has happened.
    pub now: Tick,
    pub rcc: Rcc,
    pwr: Pwr,
    used: Used,
    pub ports: [Port; PORTS],
    pub usarts: [Usart; USARTS.len()],
    pub timers: [Timer; TIMERS.len()],
    pub adcs: Adcs,
    pub dmas: [Dma; 2],
    pub board: Board,
    /// The byte that the latest write has given a USART.
    pub sent: Option<u8>,
}

impl Chip {
    pub fn new(crystal_hz: u64) -> Self {
        Self {
            now: 0,
            rcc: Rcc::new(crystal_hz),
            pwr: Pwr::default(),
            used: Used::default(),
            ports: std::array::from_fn(Port::new),
            usarts: Default::default(),
            timers: TIMERS.map(Timer::new),
            adcs: Adcs::default(),
            dmas: std::array::from_fn(Dma::new),
            board: Board::default(),
            sent: None,
        }
    }

    fn used_timers(&self) -> impl Iterator<Item = &Timer> {
        members(self.used.timers).map(|index| &self.timers[index])
    }

    /// The indices of the DMA controllers that may have work.
    pub fn used_dmas(&self) -> impl Iterator<Item = usize> + use<> {
        members(self.used.dmas)
    }

    pub fn can_receive(&self) -> bool {
        members(self.used.usarts).any(|index| self.usarts[index].can_receive())
    }

    fn due_among(&self, due: impl Fn(&Timer) -> Option<Tick>) -> Option<Tick> {
        let mut earliest = self.adcs.due().unwrap_or(Tick::MAX);
        for timer in self.used_timers() {
            earliest = earliest.min(due(timer).unwrap_or(Tick::MAX));
        }
        for index in members(self.used.usarts) {
            earliest = earliest.min(self.usarts[index].due().unwrap_or(Tick::MAX));
        }
        (earliest != Tick::MAX).then_some(earliest)
    }

    /// When something next happens.
    pub fn due(&self) -> Option<Tick> {
        self.due_among(Timer::due)
    }

    /// When something next happens that cannot wait until somebody looks.
    pub fn urgent(&self) -> Option<Tick> {
        let attention = match self.used_timers().any(Timer::listens) {
            true => Attention::Everything,
            false => self.adcs.attention(),
        };
        self.due_among(|timer| match attention {
            _ if timer.is_heard() => timer.due(),
            Attention::Everything => timer.due(),
            Attention::Triggers => timer.trigger_due(),
            Attention::None => None,
        })
    }

    pub fn run_to(&mut self, now: Tick) {
        while let Some(due) = self.due().filter(|&due| due <= now) {
            self.now = due;
            self.adcs.run_to(due);
            self.sample_unwired();
            for index in members(self.used.timers) {
                if self.timers[index].due() == Some(due) {
                    self.timers[index].run_to(due);
                }
            }
            for index in members(self.used.usarts) {
                self.usarts[index].run_to(due);
            }
            self.deliver_notices();
        }
        self.now = now;
    }

    /// Passes the timers' triggers and outputs on, until no more follow from them.
    pub fn deliver_notices(&mut self) {
        let (now, mut outputs_changed) = (self.now, false);
        while let Some(index) =
            members(self.used.timers).find(|&index| !self.timers[index].notices.is_empty())
        {
            let number = index + 1;
            match self.timers[index].notices.remove(0) {
                Notice::Trigger(level) => {
                    self.adcs.take_edge((number, TRGO), level, now);
                    for timer in &mut self.timers {
                        timer.set_trigger(number, level, now);
                    }
                }
                Notice::Output { line, edge } => {
                    outputs_changed = true;
                    if let Some(rises) = edge.filter(|_| line < FIRST_COMPLEMENT) {
                        self.adcs.take_edge((number, line + 1), rises, now);
                    }
                }
            }
        }
        if outputs_changed {
            self.log_edges();
        }
    }

    /// The interrupts that are high, as a mask of their numbers.
    pub fn interrupts(&self) -> u128 {
        let timers = self.used_timers().filter(|it| it.is_heard());
        let usarts = members(self.used.usarts)
            .map(|index| u128::from(self.usarts[index].interrupts()) << USARTS[index].1);
        let dmas = self.used_dmas().map(|index| self.dmas[index].interrupts());
        let all = timers.map(Timer::interrupts).chain(usarts).chain(dmas);
        all.fold(
            u128::from(self.adcs.interrupts()) << ADC_IRQ,
            |mask, more| mask | more,
        )
    }

    pub fn asks_for_dma(&self, request: Request) -> bool {
        match request {
            Request::Adc(number) => self.adcs.requests(number - 1),
            Request::Receive(number) => self.usarts[number - 1].requests_receive(),
            Request::Transmit(number) => self.usarts[number - 1].requests_transmit(),
            Request::Timer(number, events) => self.timers[number - 1].requests & events != 0,
        }
    }

    /// A stream has served `request`, perhaps with its last item.
    pub fn acknowledge(&mut self, request: Request, last: bool) {
        match request {
            Request::Adc(number) if last => self.adcs.end_dma(number - 1),
            Request::Timer(number, events) => self.timers[number - 1].requests &= !events,
            _ => {}
        }
    }

    /// Without its clock, a peripheral reads as zero and ignores writes.
    fn is_clocked(&self, unit: Unit, offset: u32) -> bool {
        let clocked = |offset| self.rcc.is_clocked(gate(offset));
        match unit {
            Unit::Rcc => true,
            Unit::Adcs if offset >= ADC + 0x300 => (0..3).any(|index| clocked(ADC + 0x100 * index)),
            _ => clocked(offset),
        }
    }

    /// A register at `now`, which is before [`Self::due`].
    pub fn peek(&self, offset: u32, now: Tick) -> Option<u32> {
        let (unit, register) = (Unit::at(offset)?, offset % BLOCK);
        let value = match unit {
            Unit::Rcc => self.rcc.peek(register),
            Unit::Pwr => self.pwr.peek(register),
            Unit::Gpio(port) if register == IDR => Some(self.input_data(port)),
            Unit::Gpio(port) => self.ports[port].peek(register),
            Unit::Usart(index) => self.usarts[index].peek(register),
            Unit::Timer(index) => self.timers[index].peek(register, now),
            Unit::Adcs => self.adcs.peek(register),
            Unit::Dma(index) => self.dmas[index].peek(register),
        };
        value.map(|value| {
            if self.is_clocked(unit, offset) {
                value
            } else {
                0
            }
        })
    }

    /// Says whether the read changed anything.
    pub fn after_read(&mut self, offset: u32) -> bool {
        match Unit::at(offset).filter(|&unit| self.is_clocked(unit, offset)) {
            Some(Unit::Usart(index)) => self.usarts[index].after_read(offset % BLOCK),
            Some(Unit::Timer(index)) => self.timers[index].after_read(offset % BLOCK),
            Some(Unit::Adcs) => self.adcs.after_read(offset % BLOCK),
            _ => false,
        }
    }

    /// `offset` is one that [`Self::peek`] knows.
    pub fn write(&mut self, offset: u32, value: u32) -> Outcome {
        let (register, now) = (offset % BLOCK, self.now);
        let Some(unit) = Unit::at(offset).filter(|&unit| self.is_clocked(unit, offset)) else {
            return Ok(());
        };
        let outcome = match unit {
            Unit::Rcc => self.rcc.write(register, value),
            _ if self.is_held_in_reset(unit, offset) => Ok(()),
            Unit::Pwr => self.pwr.write(register, value),
            Unit::Gpio(port) => self.ports[port].write(register, value),
            Unit::Usart(index) => self.usarts[index].write(register, value, now, &mut self.sent),
            Unit::Timer(index) => self.timers[index].write(register, value, now),
            Unit::Adcs => self
                .adcs
                .write(register, value, self.rcc.divider(Bus::Apb2), now),
            Unit::Dma(index) => self.dmas[index].write(register, value),
        };
        match unit {
            Unit::Rcc => self.follow_rcc(),
            Unit::Gpio(_) if Port::configures(register) => self.route_pins(),
            Unit::Gpio(_) => self.log_edges(),
            _ => {}
        }
        self.deliver_notices();
        outcome
    }

    fn is_held_in_reset(&self, unit: Unit, offset: u32) -> bool {
        self.rcc
            .in_reset(gate(if unit == Unit::Adcs { ADC } else { offset }))
    }

    fn follow_rcc(&mut self) {
        let now = self.now;
        for offset in layout::resettable().filter(|&offset| self.rcc.is_clocked(gate(offset))) {
            match Unit::at(offset) {
                Some(Unit::Timer(index)) => self.used.timers |= 1 << index,
                Some(Unit::Usart(index)) => self.used.usarts |= 1 << index,
                Some(Unit::Dma(index)) => self.used.dmas |= 1 << index,
                _ => {}
            }
        }
        let held = layout::resettable().filter(|&offset| self.rcc.in_reset(gate(offset)));
        let held: Vec<_> = held.filter_map(Unit::at).collect();
        for &unit in &held {
            match unit {
                Unit::Rcc => {}
                Unit::Pwr => self.pwr = Pwr::default(),
                Unit::Gpio(port) => self.ports[port] = Port::new(port),
                Unit::Usart(index) => self.usarts[index] = Usart::default(),
                Unit::Timer(index) => self.timers[index].reset(now),
                Unit::Adcs => self.adcs = Adcs::default(),
                Unit::Dma(index) => self.dmas[index] = Dma::new(index),
            }
        }
        for (timer, layout) in self.timers.iter_mut().zip(TIMERS) {
            let gate = gate(layout.offset);
            let divider = self.rcc.timer_divider(gate.0);
            timer.set_clock(self.rcc.is_clocked(gate).then_some(divider), now);
        }
        for (usart, (offset, _)) in self.usarts.iter_mut().zip(USARTS) {
            usart.divider = self.rcc.divider(gate(offset).0);
        }
        self.adcs.set_clock(self.rcc.divider(Bus::Apb2));
        if !held.is_empty() {
            self.route_pins();
        }
    }
}
