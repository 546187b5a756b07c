//! The controller of external memories, with none fitted (RM0090, "Flexible static memory
//! controller" and "Flexible memory controller").
//!
//! Its banks are the device's `extra_ranges`. One that is not enabled gives a bus error. One that is
//! loses what is written, as a display would, and reads as zero, like any pin that floats.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, DeviceError, Port, View};

use super::table::{Registers, Row, at};
use crate::Setup;
use crate::stm32::{Outcome, Peripheral, Read, field};

const BCR1: u32 = 0x000;
const BTR1: u32 = 0x004;
const PCR2: u32 = 0x060;
const BWTR1: u32 = 0x104;
const SDCR1: u32 = 0x140;

const MBKEN: u32 = 1 << 0;
const MTYP_NOR: u32 = 1 << 3;
const FACCEN: u32 = 1 << 6;
const PBKEN: u32 = 1 << 2;
const SDCLK: u32 = 0b11 << 10;

const STATIC: &[Row] = &[
    at(BCR1).reset(0x30D2).rw("19:8 6:0").repeat(4, 8),
    at(BCR1).reset(0x30DB).rw("19:8 6:0"),
    at(BTR1).reset(0x0FFF_FFFF).rw("29:0").repeat(4, 8),
    at(PCR2).reset(0x18).rw("19:9 6:1").repeat(3, 0x20),
    at(0x064).reset(0x40).rw("5:0").repeat(3, 0x20), // SRx
    at(0x068).reset(0xFCFC_FCFC).rw("31:0").repeat(3, 0x20), // PMEMx
    at(0x06C).reset(0xFCFC_FCFC).rw("31:0").repeat(3, 0x20), // PATTx
    at(0x074).repeat(2, 0x20),                       // ECCRx
    at(0x0B0).reset(0xFCFC_FCFC).rw("31:0"),         // PIO4
    at(BWTR1).reset(0x0FFF_FFFF).rw("29:28 19:0").repeat(4, 8),
];

/// What the FMC has besides. Its commands take no time, so BUSY is never set.
const SDRAM: &[Row] = &[
    at(BCR1).reset(0x30DB).rw("21:8 6:0"),
    at(SDCR1).reset(0x2D0).rw("14:0").repeat(2, 4),
    at(0x148).reset(0x0FFF_FFFF).rw("27:0").repeat(2, 4), // SDTRx
    at(0x150).rw("21:5"),                                 // SDCMR
    at(0x154).rw("14:1"),                                 // SDRTR
    at(0x158),                                            // SDSR
];

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Whether it is an FMC, which also controls SDRAM.
    #[serde(default)]
    sdram: bool,
}

#[derive(Clone, Debug)]
pub struct Fsmc {
    clock: Port,
    base: u32,
    registers: Registers,
    was_read: bool,
}

impl Fsmc {
    /// The offset of BCR for an address in the bank of NOR flash and SRAM.
    fn static_region(&self, offset: u32) -> Option<u32> {
        let address = self.base.wrapping_add(offset);
        (address >> 28 == 0x6).then(|| 8 * field(address, 26, 2))
    }

    /// RM0090, "AHB interface".
    fn check_bank(&self, offset: u32, view: &View) -> Outcome {
        let has = |register, bits| self.registers.has(register, bits);
        let is_enabled = match (
            self.static_region(offset),
            self.base.wrapping_add(offset) >> 28,
        ) {
            (Some(bcr), _) => has(bcr, MBKEN) && (has(bcr, FACCEN) || !has(bcr, MTYP_NOR)),
            (_, bank @ 0x7..=0x9) => has(PCR2 + 0x20 * (bank - 0x7), PBKEN),
            _ => has(SDCR1, SDCLK),
        };
        match is_enabled && view.is_running(self.clock) {
            true => Ok(()),
            false => Err(DeviceError::Bus),
        }
    }
}

impl Peripheral for Fsmc {
    const KIND: &str = "stm32f4-fsmc";
    const SUMMARY: &str = "The STM32F4's controller of external memories, with none fitted";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.allow_extra_ranges();
        // It has an interrupt, which nothing raises.
        setup.irq();
        Ok(Self {
            clock,
            base: setup.base(),
            registers: Registers::new(&[STATIC, if parameters.sdram { SDRAM } else { &[] }]),
            was_read: false,
        })
    }

    fn reset(&mut self, fresh: Self, _: &mut Context) {
        self.registers = fresh.registers;
    }

    fn is_clocked(&self, offset: u32, clock: Port, view: &View) -> bool {
        offset >= Self::SPAN || view.is_running(clock)
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        (self.registers.peek(offset)).or((offset >= Self::SPAN).then_some(0))
    }

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        if offset < Self::SPAN {
            return Ok(Read::Steady);
        }
        self.check_bank(offset, &context.view())?;
        Ok(Read::steady_if(std::mem::replace(&mut self.was_read, true)))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        self.registers.write(offset, value);
        match offset < Self::SPAN {
            true => Ok(()),
            false => self.check_bank(offset, &context.view()),
        }
    }

    /// One asynchronous access by BTR, of ADDSET + DATAST + 1 cycles (RM0090, "Mode 1").
    fn wait_states(&self, offset: u32) -> u32 {
        let btr = self
            .static_region(offset)
            .map_or(0, |it| self.registers.get(BTR1 + it));
        field(btr, 0, 4) + field(btr, 8, 8)
    }

    fn notes(&self) -> Vec<String> {
        let note = "Firmware read an external memory that is not there, and got zeros.";
        self.was_read.then(|| note.into()).into_iter().collect()
    }
}
