//! The power controller, as far as start-up code needs it. The supply is always good.

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, View};

use super::{Outcome, Peripheral, unmodelled_if};
use crate::{NoParameters, Setup};

const CR: u32 = 0x00;
const CSR: u32 = 0x04;

const PDDS: u32 = 1 << 1;
const VOS: u32 = 1 << 14;
const BRR: u32 = 1 << 3;
const EWUP: u32 = 1 << 8;
const BRE: u32 = 1 << 9;
const VOSRDY: u32 = 1 << 14;

#[derive(Clone, Debug)]
pub struct Pwr {
    cr: u32,
    csr: u32,
}

impl Peripheral for Pwr {
    const KIND: &str = "stm32f4-pwr";
    const SUMMARY: &str = "The STM32F4's power controller";
    type Parameters = NoParameters;

    fn new(_: NoParameters, _: Port, _: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self { cr: VOS, csr: 0 })
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        match offset {
            CR => Some(self.cr),
            CSR if self.csr & BRE != 0 => Some(self.csr | VOSRDY | BRR),
            CSR => Some(self.csr | VOSRDY),
            _ => None,
        }
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        match offset {
            CR => self.cr = value & 0x43F3,
            _ => self.csr = value & (EWUP | BRE),
        }
        unmodelled_if(self.cr & PDDS != 0, "Standby mode")
    }
}
