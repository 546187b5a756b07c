//! The chip's identity and its switches for debugging (RM0090, 38.6.1 and 38.16).
//!
//! The switches are only stored. A debugger here halts time itself, so nothing needs freezing.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, View};

use super::{Outcome, Peripheral};
use crate::Setup;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// DBGMCU_IDCODE: the revision in the upper half, and the device in the lowest 12 bits.
    idcode: u32,
    /// The bits that exist in CR, APB1_FZ and APB2_FZ.
    writable: [u32; 3],
}

#[derive(Clone, Debug)]
pub struct Dbgmcu {
    /// IDCODE and the three that follow it, each with its writable bits.
    registers: [(u32, u32); 4],
}

impl Peripheral for Dbgmcu {
    const KIND: &str = "stm32-dbgmcu";
    const SUMMARY: &str = "An STM32's identity code and debug switches";
    type Parameters = Parameters;

    fn new(parameters: Parameters, _: Port, _: &mut Setup) -> Result<Self, Invalid> {
        let [cr, apb1, apb2] = parameters.writable.map(|bits| (0, bits));
        let registers = [(parameters.idcode, 0), cr, apb1, apb2];
        Ok(Self { registers })
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(self.registers.get(offset as usize / 4)?.0)
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        let (register, writable) = &mut self.registers[offset as usize / 4];
        *register = *register & !*writable | value & *writable;
        Ok(())
    }

    fn is_clocked(&self, _: u32, _: Port, _: &View) -> bool {
        true
    }
}
