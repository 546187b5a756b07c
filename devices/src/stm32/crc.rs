//! The CRC unit with a fixed polynomial (RM0090, "CRC calculation unit").

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, View};

use super::{Outcome, Peripheral};
use crate::{NoParameters, Setup};

const DR: u32 = 0x00;
const IDR: u32 = 0x04;
const CR: u32 = 0x08;

const RESET: u32 = 1 << 0;

const POLYNOMIAL: u32 = 0x04C1_1DB7;

/// A write is stalled until the computation ends (RM0090, "CRC functional description").
const CYCLES_PER_WORD: u32 = 4;

#[derive(Clone, Debug)]
pub struct Crc {
    dr: u32,
    idr: u8,
}

impl Peripheral for Crc {
    const KIND: &str = "stm32f4-crc";
    const SUMMARY: &str = "The STM32F4's CRC-32 unit";
    type Parameters = NoParameters;

    fn new(_: NoParameters, _: Port, _: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self { dr: !0, idr: 0 })
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        match offset {
            DR => Some(self.dr),
            IDR => Some(self.idr.into()),
            CR => Some(0),
            _ => None,
        }
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        let shift = |crc: u32, _| crc << 1 ^ (POLYNOMIAL * (crc >> 31));
        match offset {
            DR => self.dr = (0..32).fold(self.dr ^ value, shift),
            IDR => self.idr = value as u8,
            _ if value & RESET != 0 => self.dr = !0,
            _ => {}
        }
        Ok(())
    }

    /// The bus does not say which way an access goes, so a read of the result is stalled too.
    fn wait_states(&self, offset: u32) -> u32 {
        if offset & !3 == DR {
            CYCLES_PER_WORD - 1
        } else {
            0
        }
    }
}
