//! One port of sixteen pins (RM0090, "General-purpose I/Os").

use super::{Outcome, field, unmodelled_if};

const MODER: u32 = 0x00;
const OTYPER: u32 = 0x04;
const OSPEEDR: u32 = 0x08;
const PUPDR: u32 = 0x0C;
pub const IDR: u32 = 0x10;
const ODR: u32 = 0x14;
const BSRR: u32 = 0x18;
const LCKR: u32 = 0x1C;
const AFRL: u32 = 0x20;
const AFRH: u32 = 0x24;

/// Ports A to I.
pub const PORTS: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Input,
    Output,
    Alternate(u32),
    Analog,
}

#[derive(Clone, Debug, Default)]
pub struct Port {
    moder: u32,
    otyper: u32,
    ospeedr: u32,
    pupdr: u32,
    odr: u32,
    afr: [u32; 2],
}

impl Port {
    pub fn new(index: usize) -> Self {
        // The debug pins start with their alternate function.
        let (moder, ospeedr, pupdr) = match index {
            0 => (0xA800_0000, 0x0C00_0000, 0x6400_0000),
            1 => (0x280, 0xC0, 0x100),
            _ => (0, 0, 0),
        };
        Self {
            moder,
            ospeedr,
            pupdr,
            ..Self::default()
        }
    }

    /// Whether writing this register can change what a pin is connected to.
    pub fn configures(offset: u32) -> bool {
        matches!(offset, MODER | PUPDR | AFRL | AFRH)
    }

    pub fn mode(&self, pin: u32) -> Mode {
        match field(self.moder, 2 * pin, 2) {
            0 => Mode::Input,
            1 => Mode::Output,
            2 => Mode::Alternate(field(self.afr[pin as usize / 8], pin % 8 * 4, 4)),
            _ => Mode::Analog,
        }
    }

    /// What the pin's driver puts out, given what its alternate function does.
    pub fn driven(&self, pin: u32, alternate: Option<bool>) -> Option<bool> {
        let level = match self.mode(pin) {
            Mode::Output => Some(self.odr >> pin & 1 != 0),
            Mode::Alternate(_) => alternate,
            Mode::Input | Mode::Analog => None,
        };
        let open_drain = self.otyper >> pin & 1 != 0;
        level.filter(|&high| !(high && open_drain))
    }

    pub fn pull(&self, pin: u32) -> Option<bool> {
        match field(self.pupdr, 2 * pin, 2) {
            1 => Some(true),
            2 => Some(false),
            _ => None,
        }
    }

    /// Any register but IDR, which depends on the rest of the chip.
    pub fn peek(&self, offset: u32) -> Option<u32> {
        Some(match offset {
            MODER => self.moder,
            OTYPER => self.otyper,
            OSPEEDR => self.ospeedr,
            PUPDR => self.pupdr,
            ODR => self.odr,
            BSRR | LCKR => 0,
            AFRL => self.afr[0],
            AFRH => self.afr[1],
            _ => return None,
        })
    }

    pub fn write(&mut self, offset: u32, value: u32) -> Outcome {
        match offset {
            MODER => self.moder = value,
            OTYPER => self.otyper = value & 0xFFFF,
            OSPEEDR => self.ospeedr = value,
            PUPDR => self.pupdr = value,
            ODR => self.odr = value & 0xFFFF,
            // Setting wins over resetting.
            BSRR => self.odr = self.odr & !(value >> 16) | value & 0xFFFF,
            LCKR => unmodelled_if(value != 0, "locking a GPIO port's configuration")?,
            AFRL => self.afr[0] = value,
            AFRH => self.afr[1] = value,
            _ => {}
        }
        Ok(())
    }
}
