//! The shift register of a part that is an I2C slave. It never stretches the clock.

use vpil_platform::{Change, Context, Interest, Port, Value, View};

use crate::Setup;
use crate::stm32::gpio::logic_level;

/// The first byte of a 10-bit address is `11110xxr`.
const HEADER: u8 = 0b1111_0000;
const READ: u8 = 1;

/// What a change on the bus has meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum I2cEvent {
    Addressed,
    Received(u8),
    /// The master reads a byte, which [`I2cSlave::load`] must give now.
    Wanted,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Idle,
    Address,
    LowAddress,
    Receiving,
    Sending,
}

#[derive(Clone, Debug, Default)]
pub struct I2cSlave {
    scl: Port,
    sda: Port,
    /// Its address byte for a write, and the second one of a 10-bit address.
    address: (u8, Option<u8>),
    /// Whether both of those have come since the last Stop condition.
    is_named: bool,
    stage: Stage,
    /// The pulses of SCL in this byte, up to 9.
    pulses: u32,
    shift: u8,
    pulls_low: bool,
}

/// A line that floats counts as high.
fn is_high(value: Value) -> bool {
    logic_level(value) != Some(false)
}

impl I2cSlave {
    pub fn new(address: u16, has_ten_bits: bool, setup: &mut Setup) -> Self {
        let ([scl, sda], [high, low]) = (setup.ports(["SCL", "SDA"]), address.to_be_bytes());
        let address = match has_ten_bits {
            true => (HEADER | high << 1, Some(low)),
            false => (low << 1, None),
        };
        Self {
            scl,
            sda,
            address,
            ..Self::default()
        }
    }

    pub fn load(&mut self, byte: u8) {
        (self.shift, self.pulls_low) = (byte, byte & 0x80 == 0);
    }

    /// Takes the eight bits in the shift register, and answers with an acknowledge or none.
    fn end_byte(&mut self) -> Option<I2cEvent> {
        let (byte, (first, second), before) = (self.shift, self.address, self.stage);
        self.stage = match before {
            Stage::Address if byte == first && second.is_some() => Stage::LowAddress,
            Stage::Address if byte == first => Stage::Receiving,
            Stage::Address if byte == first | READ && (second.is_none() || self.is_named) => {
                Stage::Sending
            }
            Stage::LowAddress if Some(byte) == second => Stage::Receiving,
            Stage::Address | Stage::LowAddress => Stage::Idle,
            stage => stage,
        };
        self.pulls_low = self.stage != Stage::Idle && before != Stage::Sending;
        self.is_named = matches!(self.stage, Stage::Receiving | Stage::Sending);
        match before {
            Stage::Receiving => Some(I2cEvent::Received(byte)),
            Stage::Sending => None,
            _ => self.is_named.then_some(I2cEvent::Addressed),
        }
    }

    pub fn input(&mut self, change: Change, view: &View) -> Option<I2cEvent> {
        let level = Some(is_high(change.new)).filter(|&new| new != is_high(change.old))?;
        if change.port == self.sda && is_high(view.value(self.scl)) {
            self.stage = if level { Stage::Idle } else { Stage::Address };
            (self.pulses, self.pulls_low) = (0, false);
            self.is_named &= !level;
        }
        if change.port != self.scl || self.stage == Stage::Idle {
            return None;
        }
        let (sda, sends) = (is_high(view.value(self.sda)), self.stage == Stage::Sending);
        match (level, self.pulses) {
            (true, ..8) => self.shift = self.shift << 1 | u8::from(sda),
            (true, _) if sends && sda => self.stage = Stage::Idle,
            (true, _) => {}
            (false, ..8) => self.pulls_low = sends && self.shift & 0x80 == 0,
            (false, 8) => return self.end_byte(),
            (false, _) => {
                (self.pulses, self.pulls_low) = (0, false);
                return sends.then_some(I2cEvent::Wanted);
            }
        }
        self.pulses += u32::from(level);
        None
    }

    /// Its part may ask the host for a sample when it is addressed, so no edge is deferred.
    pub fn update(&self, context: &mut Context) {
        context.listen(self.scl, Interest::Immediate);
        context.listen(self.sda, Interest::Immediate);
        context.drive(self.sda, Value::open_drain(!self.pulls_low));
    }
}
