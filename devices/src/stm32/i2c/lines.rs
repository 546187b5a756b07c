//! SCL and SDA: what the interface makes of their changes, and the master's clock.
//!
//! Master and slave count bits alike, by the edges that the lines really have. So stretching, the
//! synchronisation of two masters' clocks and arbitration need no code of their own. Any edge may
//! thus raise a flag, and none is deferred. The lines are read once an instant's changes have
//! settled, since a pin that is released takes several to reach its level.

use vpil_platform::{Context, DeviceError, Interest, Value, View};

use super::{Ccr, Cr1, I2c, Sr1, Sr2, Stage};

/// Its only event.
const STEP: u32 = 0;

/// Each is true if high or released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Lines {
    pub scl: bool,
    pub sda: bool,
}

impl Default for Lines {
    fn default() -> Self {
        let (scl, sda) = (true, true);
        Self { scl, sda }
    }
}

/// What a pulse of the master's clock is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pulse {
    Bit,
    Start,
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// It takes the free bus.
    Claim,
    /// It releases SCL.
    EndLow(Pulse),
    /// It pulls SCL low, or moves SDA for a Start or a Stop condition.
    EndHigh(Pulse),
    /// It pulls SCL low after a Start condition.
    EndStart,
}

impl I2c {
    /// A line that floats counts as high, as if the board had its pull-up.
    fn lines(&self, view: &View) -> Lines {
        let is_high = |port| view.value(port).level() != Some(false);
        let [scl, sda] = [self.ports.scl, self.ports.sda].map(is_high);
        Lines { scl, sda }
    }

    /// SCL's high and low times in periods of the APB's clock (RM0090, "I2C_CCR").
    fn high_and_low(&self) -> [u64; 2] {
        let shares = match (self.ccr.contains(Ccr::FS), self.ccr.contains(Ccr::DUTY)) {
            (false, _) => [1, 1],
            (true, false) => [1, 2],
            (true, true) => [9, 16],
        };
        shares.map(|share| share * u64::from((self.ccr & Ccr::CCR).bits().max(1)))
    }

    fn plan(&mut self, step: Step, context: &Context) {
        let [high, low] = self.high_and_low();
        let now = context.edges(self.ports.clock);
        let due = match step {
            Step::Claim => (self.stopped_at + low).max(now + 1),
            Step::EndLow(_) => now + low,
            Step::EndHigh(_) | Step::EndStart => now + high,
        };
        self.step = Some((step, Some(due)));
    }

    /// Begins a pulse of the master's clock with its low half.
    pub(super) fn pulse(&mut self, pulse: Pulse, context: &Context) {
        self.out.scl = false;
        if pulse != Pulse::Bit {
            (self.out.sda, self.is_waiting) = (pulse == Pulse::Start, false);
        }
        self.plan(Step::EndLow(pulse), context);
    }

    pub(super) fn take_step(&mut self, context: &mut Context) {
        let Some((step, _)) = self.step.take() else {
            return;
        };
        match step {
            Step::EndLow(pulse) => {
                self.out.scl = true;
                self.step = Some((Step::EndHigh(pulse), None));
            }
            Step::EndHigh(Pulse::Bit) => self.out.scl = false,
            Step::Claim | Step::EndHigh(Pulse::Start) => {
                let least = if self.ccr.contains(Ccr::FS | Ccr::DUTY) {
                    1
                } else {
                    4
                };
                if (self.ccr & Ccr::CCR).bits() < least {
                    let message = "an I2C starts a transfer with a CCR below the least allowed";
                    context.report("peripheral-misuse", message);
                }
                self.out.sda = false;
                self.plan(Step::EndStart, context);
            }
            Step::EndStart => {
                self.forget_transfer();
                self.cr1 -= Cr1::START;
                self.sr1 |= Sr1::SB;
                self.sr2 |= Sr2::MSL;
                (self.stage, self.is_waiting) = (Stage::Address, true);
                self.out.scl = false;
            }
            Step::EndHigh(Pulse::Stop) => {
                self.forget_transfer();
                self.cr1 -= Cr1::STOP;
                self.sr1 -= Sr1::SB | Sr1::ADD10;
                self.leave();
            }
        }
    }

    /// Lets go of the bus, and waits for a Start condition.
    pub(super) fn leave(&mut self) {
        self.sr2 -= Sr2::MSL;
        (self.stage, self.is_waiting) = (Stage::Idle, false);
        (self.out, self.step) = Default::default();
    }

    /// What every Start and Stop condition clears.
    fn forget_transfer(&mut self) {
        if self.sr2.contains(Sr2::TRA) {
            self.sr1 -= Sr1::BTF;
        }
        self.sr1 -= Sr1::TXE;
        self.sr2 -= Sr2::TRA | Sr2::GENCALL | Sr2::DUALF;
        (self.pulses, self.is_loaded, self.is_last) = (0, false, false);
    }

    pub(super) fn follow_lines(&mut self, context: &mut Context) {
        let new = self.lines(&context.view());
        let old = std::mem::replace(&mut self.seen, new);
        if new != Lines::default() {
            self.sr2 |= Sr2::BUSY;
        }
        match (old.scl, new.scl) {
            (false, true) => self.follow_rise(context),
            (true, false) => self.follow_fall(context),
            (true, true) if old.sda != new.sda => self.follow_condition(new.sda, context),
            _ => {}
        }
    }

    fn follow_condition(&mut self, is_stop: bool, context: &mut Context) {
        if self.cr1.contains(Cr1::PE) && self.cr1.intersects(Cr1::SMBUS | Cr1::ENPEC) {
            let what = "a transfer of an I2C in SMBus mode or with packet error checking";
            context.fail(DeviceError::Unmodelled(what.into()));
        }
        // Either condition has its place in the first pulse after a byte.
        if self.stage != Stage::Idle && self.pulses > 1 {
            self.sr1 |= Sr1::BERR;
        }
        if self.is_master() || matches!(self.step, Some((Step::EndStart, _))) {
            return;
        }
        if is_stop && self.stage == Stage::Data && self.is_acknowledged {
            self.sr1 |= Sr1::STOPF;
        }
        self.forget_transfer();
        self.leave();
        if is_stop {
            self.cr1 -= Cr1::STOP;
            self.sr2 -= Sr2::BUSY;
            (self.stopped_at, self.is_named) = (context.edges(self.ports.clock), false);
        } else if self.cr1.contains(Cr1::PE) {
            self.stage = Stage::Address;
        }
    }

    fn follow_rise(&mut self, context: &mut Context) {
        if let Some((step @ Step::EndHigh(pulse), None)) = self.step {
            self.plan(step, context);
            if pulse != Pulse::Bit {
                return;
            }
        }
        if self.is_waiting {
            self.run_out();
        }
        if self.stage == Stage::Idle {
            return;
        }
        let is_its_bit = self.transmits() == (self.pulses < 8);
        if self.is_master() && is_its_bit && self.out.sda && !self.seen.sda {
            self.sr1 |= Sr1::ARLO;
            self.forget_transfer();
            return self.leave();
        }
        match self.pulses {
            0..8 => self.shift = self.shift << 1 | u8::from(self.seen.sda),
            _ => self.is_acknowledged = !self.seen.sda,
        }
        self.pulses += 1;
    }

    fn follow_fall(&mut self, context: &mut Context) {
        if matches!(self.step, Some((Step::EndStart, _))) {
            return self.take_step(context);
        }
        if self.stage == Stage::Idle || self.pulses == 0 {
            return;
        }
        match self.pulses {
            ..8 => self.put_bit(),
            8 => self.out.sda = self.transmits() || !self.acknowledges(),
            _ => return self.end_byte(),
        }
        if self.is_master() {
            self.pulse(Pulse::Bit, context);
        }
    }

    pub(super) fn put_bit(&mut self) {
        self.out.sda = !self.transmits() || self.shift & 0x80 != 0;
    }

    pub(super) fn drive_lines(&mut self, context: &mut Context) {
        let wants_bus = self.cr1.contains(Cr1::PE | Cr1::START) && !self.sr2.contains(Sr2::BUSY);
        match self.step {
            None if wants_bus => self.plan(Step::Claim, context),
            Some((Step::Claim, _)) if !wants_bus => self.step = None,
            _ => {}
        }
        let clock = self.ports.clock;
        match self.step {
            Some((_, Some(due))) => context.schedule_edge(clock, due, STEP, Interest::Immediate),
            _ => context.cancel(STEP),
        }
        // BUSY follows the lines even while PE is clear.
        let listens = context.view().is_running(clock) && !self.cr1.contains(Cr1::SWRST);
        let interest = if listens {
            Interest::Immediate
        } else {
            Interest::None
        };
        // SDA comes first, so that it has its level when a stretched SCL is released.
        for (port, high) in [
            (self.ports.sda, self.out.sda),
            (self.ports.scl, self.out.scl),
        ] {
            context.drive(port, Value::open_drain(high));
            context.listen(port, interest);
        }
        if listens && self.lines(&context.view()) != self.seen {
            context.call_when_settled();
        }
    }
}
