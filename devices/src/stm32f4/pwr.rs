//! The power controller, as far as start-up code needs it. The supply is always good.

use super::{Outcome, unmodelled_if};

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

impl Default for Pwr {
    fn default() -> Self {
        Self { cr: VOS, csr: 0 }
    }
}

impl Pwr {
    pub fn peek(&self, offset: u32) -> Option<u32> {
        match offset {
            CR => Some(self.cr),
            CSR if self.csr & BRE != 0 => Some(self.csr | VOSRDY | BRR),
            CSR => Some(self.csr | VOSRDY),
            _ => None,
        }
    }

    pub fn write(&mut self, offset: u32, value: u32) -> Outcome {
        match offset {
            CR => self.cr = value & 0x43F3,
            _ => self.csr = value & (EWUP | BRE),
        }
        unmodelled_if(self.cr & PDDS != 0, "Standby mode")
    }
}
