//! Peripherals that are only registers. Those that receive wait for ever, as they would with no
//! signal. Those that send stop the run when they are told to start.
//!
//! The registers are those of ST's SVD files, and for FMPI2C those of stm32-metapac.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, View};

use super::table::{Registers, Row, at, bits};
use crate::Setup;
use crate::stm32::{Outcome, Peripheral, unmodelled_if};

const DCMI: &[Row] = &[
    at(0x00).rw("14 11:0"),           // CR
    at(0x04).repeat(5, 4),            // SR, RIS, MIS, ICR
    at(0x0C).rw("4:0"),               // IER
    at(0x18).rw("31:0").repeat(2, 4), // ESCR, ESUR
    at(0x20).rw("28:16 13:0"),        // CWSTRT
    at(0x24).rw("29:16 13:0"),        // CWSIZE
    at(0x28),                         // DR
];

const SPDIFRX: &[Row] = &[
    at(0x00).rw("18:16 14:0"), // CR
    at(0x04).rw("6:0"),        // IMR
    at(0x08).repeat(5, 4),     // SR, IFCR, DR, CSR, DIR
];

const CEC_CR: u32 = 0x00;
const CECEN: u32 = 1 << 0;
const TXSOM: u32 = 1 << 1;
const CEC: &[Row] = &[
    at(CEC_CR).rw("2 0"),
    at(0x04).rw("31:16 8:0"), // CFGR
    at(0x08).repeat(3, 4),    // TXDR, RXDR, ISR
    at(0x14).rw("12:0"),      // IER
];

const FMPI2C_CR2: u32 = 0x04;
const START: u32 = 1 << 13;
const FMPI2C: &[Row] = &[
    at(0x00).rw("23:19 17:14 12:0"), // CR1
    at(FMPI2C_CR2).rw("25:16 12:0"),
    at(0x08).rw("15 10:0"),       // OAR1
    at(0x0C).rw("15 10:1"),       // OAR2
    at(0x10).rw("31:28 23:0"),    // TIMINGR
    at(0x14).rw("31 27:15 12:0"), // TIMEOUTR
    at(0x18).reset(1),            // ISR
    at(0x1C).repeat(3, 4),        // ICR, PECR, RXDR
    at(0x28).rw("7:0"),           // TXDR
];

const SAI_CR1: [u32; 2] = [0x04, 0x24];
const SAI_DR: [u32; 2] = [0x20, 0x40];
const SAIEN: u32 = 1 << 16;
const SAI: &[Row] = &[
    at(0x00).rw("5:4 1:0"), // GCR
    at(SAI_CR1[0])
        .reset(0x40)
        .rw("23:19 17:16 13:5 3:0")
        .repeat(2, 0x20),
    at(0x08).rw("15:4 2:0").repeat(2, 0x20), // xCR2
    at(0x0C).reset(7).rw("18:16 14:0").repeat(2, 0x20), // xFRCR
    at(0x10).rw("31:16 11:6 4:0").repeat(2, 0x20), // xSLOTR
    at(0x14).rw("6:0").repeat(2, 0x20),      // xIM
    at(0x18).repeat(3, 4),                   // ASR, ACLRFR, ADR
    at(0x38).repeat(3, 4),                   // BSR, BCLRFR, BDR
];

const QUADSPI_CR: u32 = 0x00;
const QUADSPI_CCR: u32 = 0x14;
const QUADSPI_EN: u32 = 1 << 0;
/// IMODE, ADMODE, ABMODE and DMODE, of which a command has at least one.
const QUADSPI_PHASES: u32 = bits("25:24 15:14 11:8");
const QUADSPI: &[Row] = &[
    at(QUADSPI_CR).rw("31:22 20:16 12:6 4:2 0"),
    at(0x04).rw("20:16 10:8 0"), // DCR
    at(0x08).repeat(2, 4),       // SR, FCR
    at(0x10).rw("31:0"),         // DLR
    at(QUADSPI_CCR).rw("31:30 28:24 22:0"),
    at(0x18).rw("31:0").repeat(5, 4), // AR, ABR, DR, PSMKR, PSMAR
    at(0x2C).rw("15:0").repeat(2, 4), // PIR, LPTR
];

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Block {
    Cec,
    Dcmi,
    Fmpi2c,
    Quadspi,
    Sai,
    Spdifrx,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The peripheral whose registers it has.
    block: Block,
}

#[derive(Clone, Debug)]
pub struct Idle {
    block: Block,
    registers: Registers,
}

impl Peripheral for Idle {
    const KIND: &str = "stm32f4-idle";
    const SUMMARY: &str =
        "The registers of an STM32F4's CEC, DCMI, FMPI2C, QUADSPI, SAI or SPDIFRX";
    type Parameters = Parameters;

    fn new(Parameters { block }: Parameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        // It has an interrupt, which nothing raises.
        setup.irq();
        let table = match block {
            Block::Cec => CEC,
            Block::Dcmi => DCMI,
            Block::Fmpi2c => FMPI2C,
            Block::Quadspi => QUADSPI,
            Block::Sai => SAI,
            Block::Spdifrx => SPDIFRX,
        };
        let registers = Registers::new(&[table]);
        Ok(Self { block, registers })
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.registers.peek(offset)
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        let sets = |register, bits| offset == register && value & bits != 0;
        let (starts, what) = match self.block {
            Block::Dcmi | Block::Spdifrx => (false, ""),
            Block::Cec => (
                sets(CEC_CR, TXSOM) && sets(CEC_CR, CECEN),
                "sending on HDMI-CEC",
            ),
            Block::Fmpi2c => (sets(FMPI2C_CR2, START), "a transfer of the FMPI2C"),
            Block::Quadspi => (
                sets(QUADSPI_CCR, QUADSPI_PHASES) && self.registers.has(QUADSPI_CR, QUADSPI_EN),
                "a command of the QUADSPI",
            ),
            Block::Sai => (
                SAI_CR1.iter().any(|&it| sets(it, SAIEN)) || SAI_DR.contains(&offset),
                "a stream of the SAI",
            ),
        };
        unmodelled_if(starts, what)?;
        self.registers.write(offset, value);
        Ok(())
    }
}
