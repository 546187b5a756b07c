//! The SD card interface with no card (RM0090, "Secure digital input/output interface").
//!
//! A command is sent in its true time, and one that expects a response times out, as does a read.

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::table::{Registers, Row, at, bits};
use crate::stm32::{Outcome, Peripheral, unmodelled_if};
use crate::{NoParameters, Setup};

const POWER: u32 = 0x00;
const CLKCR: u32 = 0x04;
const CMD: u32 = 0x0C;
const DTIMER: u32 = 0x24;
const DLEN: u32 = 0x28;
const DCTRL: u32 = 0x2C;
const DCOUNT: u32 = 0x30;
const STA: u32 = 0x34;
const ICR: u32 = 0x38;
const MASK: u32 = 0x3C;
const FIFO: u32 = 0x80;

const POWER_ON: u32 = 0b11;

const CLKDIV: u32 = bits("7:0");
const CLKEN: u32 = 1 << 8;
const BYPASS: u32 = 1 << 10;

/// The lower bit of WAITRESP, which both kinds of response have.
const HAS_RESPONSE: u32 = 1 << 6;
const WAITINT: u32 = 1 << 8;
const WAITPEND: u32 = 1 << 9;
const CPSMEN: u32 = 1 << 10;

const DTEN: u32 = 1 << 0;
const DTDIR: u32 = 1 << 1;

const CTIMEOUT: u32 = 1 << 2;
const DTIMEOUT: u32 = 1 << 3;
const CMDSENT: u32 = 1 << 7;
const CMDACT: u32 = 1 << 11;
const RXACT: u32 = 1 << 13;

/// In periods of SDIO_CK (RM0090, "Command path").
const COMMAND_PERIODS: u64 = 48;
const TIMEOUT_PERIODS: u64 = 64;

const REGISTERS: &[Row] = &[
    at(POWER).rw("1:0"),
    at(CLKCR).rw("14:0"),
    at(0x08).rw("31:0"), // ARG
    at(CMD).rw("14:0"),
    at(0x10).repeat(5, 4), // RESPCMD, RESP1 to RESP4
    at(DTIMER).rw("31:0"),
    at(DLEN).rw("24:0"),
    at(DCTRL).rw("11:0"),
    at(DCOUNT).repeat(3, 4),
    at(MASK).rw("23:0"),
    at(0x48), // FIFOCNT
    at(FIFO).repeat(32, 4),
];

#[derive(Clone, Debug)]
pub struct Sdio {
    kernel_clock: Port,
    interrupt: Port,
    registers: Registers,
    /// The flags CMDACT and RXACT of the paths that have an event, whose tokens they are.
    timed: u32,
}

impl Sdio {
    /// The periods of SDIO_CK until a path comes to rest, if it will.
    fn duration(&self, path: u32) -> Option<u64> {
        let has = |bits| self.registers.has(CMD, bits);
        match path {
            RXACT => Some(self.registers.get(DTIMER).into()),
            _ if has(WAITPEND) || has(HAS_RESPONSE) && has(WAITINT) => None,
            _ if has(HAS_RESPONSE) => Some(COMMAND_PERIODS + TIMEOUT_PERIODS),
            _ => Some(COMMAND_PERIODS),
        }
    }

    fn restart(&mut self, path: u32, is_active: bool, context: &mut Context) {
        self.registers.set(STA, path, is_active);
        self.timed &= !path;
        context.cancel(path);
    }
}

impl Peripheral for Sdio {
    const KIND: &str = "stm32f4-sdio";
    const SUMMARY: &str = "The STM32F4's SD card interface, with no card";
    type Parameters = NoParameters;

    fn new(_: NoParameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self {
            kernel_clock: setup.port_or("kernel_clock", "PLL48CLK"),
            interrupt: setup.interrupt("interrupt"),
            registers: Registers::new(&[REGISTERS]),
            timed: 0,
        })
    }

    fn update(&mut self, context: &mut Context) {
        let clkcr = self.registers.get(CLKCR);
        let runs = self.registers.get(POWER) == POWER_ON && clkcr & CLKEN != 0;
        let divider = if clkcr & BYPASS != 0 {
            1
        } else {
            u64::from(clkcr & CLKDIV) + 2
        };
        for path in [CMDACT, RXACT] {
            let is_new = runs && self.registers.has(STA, path & !self.timed);
            if let Some(periods) = self.duration(path).filter(|_| is_new) {
                context.schedule_after(
                    self.kernel_clock,
                    periods * divider,
                    path,
                    Interest::Immediate,
                );
                self.timed |= path;
            }
        }
        let interrupts = self.registers.has(STA, self.registers.get(MASK));
        context.drive(self.interrupt, Value::asserted(interrupts));
    }

    fn event(&mut self, path: u32, context: &mut Context) {
        let flag = match path {
            RXACT => DTIMEOUT,
            _ if self.registers.has(CMD, HAS_RESPONSE) => CTIMEOUT,
            _ => CMDSENT,
        };
        self.registers.set(STA, flag, true);
        self.restart(path, false, context);
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.registers.peek(offset)
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let length = self.registers.get(DLEN);
        let moves_data = offset == DCTRL && value & DTEN != 0 && length != 0;
        unmodelled_if(
            moves_data && value & DTDIR == 0,
            "sending data to an SD card",
        )?;
        self.registers.write(offset, value);
        match offset {
            CMD => self.restart(CMDACT, value & CPSMEN != 0, context),
            DCTRL => {
                self.restart(RXACT, moves_data, context);
                if moves_data {
                    self.registers.assign(DCOUNT, length);
                }
            }
            ICR => self
                .registers
                .set(STA, value & (CTIMEOUT | DTIMEOUT | CMDSENT), false),
            _ => {}
        }
        Ok(())
    }
}
