//! The system configuration controller (RM0090, "System configuration controller").
//!
//! It passes the level of one pin to each of the EXTI's first sixteen lines. It follows a pin only
//! while the EXTI listens to that line, and the line floats for the rest of the time.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::exti::{PIN_LINES, line_net};
use super::gpio::logic_level;
use super::{Outcome, Peripheral, field, unmodelled_if};
use crate::Setup;

const MEMRMP: u32 = 0x00;
const PMC: u32 = 0x04;
const EXTICR1: u32 = 0x08;
const EXTICR4: u32 = 0x14;
const CMPCR: u32 = 0x20;
const CFGR: u32 = 0x2C;

const MEM_MODE: u32 = 0b111;
const CMP_PD: u32 = 1 << 0;
const READY: u32 = 1 << 8;

/// The bits that exist in the registers which differ between chips.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Writable {
    memrmp: u32,
    pmc: u32,
    cfgr: Option<u32>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The letters of the chip's GPIO ports.
    ports: String,
    /// The bits that exist in `memrmp`, `pmc` and, if the chip has that register, `cfgr`.
    writable: Writable,
}

#[derive(Debug)]
struct Line {
    output: Port,
    /// The pins that it can take, each with its code in EXTICR.
    pins: Vec<(u32, Port)>,
}

#[derive(Clone, Debug)]
pub struct Syscfg {
    lines: Arc<[Line; PIN_LINES]>,
    writable: Writable,
    memrmp: u32,
    pmc: u32,
    cfgr: u32,
    exticr: [u16; 4],
    is_compensating: bool,
    /// The pin that each line listens to.
    followed: [Option<Port>; PIN_LINES],
}

impl Syscfg {
    fn selected(&self, line: usize) -> Option<Port> {
        let code = field(self.exticr[line / 4].into(), line as u32 % 4 * 4, 4);
        let mut pins = self.lines[line].pins.iter();
        pins.find(|pin| pin.0 == code).map(|pin| pin.1)
    }
}

impl Peripheral for Syscfg {
    const KIND: &str = "stm32f4-syscfg";
    const SUMMARY: &str = "The STM32F4's system configuration controller";
    type Parameters = Parameters;

    fn new(parameters: Parameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let letters = parameters.ports;
        let are_letters = letters.chars().all(|it| ('A'..='P').contains(&it));
        setup.require(are_letters, "ports", "takes the letters from A to P")?;
        let lines = std::array::from_fn(|line| Line {
            output: setup.port_on(&line_net(line)),
            pins: (letters.chars())
                .map(|it| {
                    (
                        it as u32 - 'A' as u32,
                        setup.port_on(&format!("P{it}{line}")),
                    )
                })
                .collect(),
        });
        Ok(Self {
            lines: Arc::new(lines),
            writable: parameters.writable,
            memrmp: 0,
            pmc: 0,
            cfgr: 0,
            exticr: [0; 4],
            is_compensating: false,
            followed: [None; PIN_LINES],
        })
    }

    fn reset(&mut self, fresh: Self, _: &mut Context) {
        let followed = self.followed;
        *self = Self { followed, ..fresh };
    }

    fn update(&mut self, context: &mut Context) {
        for line in 0..PIN_LINES {
            let output = self.lines[line].output;
            let interest = context.view().interest(output);
            let is_wanted = interest != Interest::None;
            let pin = is_wanted.then(|| self.selected(line)).flatten();
            let old = std::mem::replace(&mut self.followed[line], pin);
            if let Some(old) = old.filter(|&old| Some(old) != pin) {
                context.listen(old, Interest::None);
            }
            if let Some(pin) = pin {
                context.listen(pin, interest);
            }
            // A pin that floats counts as low, as it does in IDR.
            let is_high = pin.and_then(|pin| logic_level(context.value(pin))) == Some(true);
            context.drive(output, Value::from(is_wanted.then_some(is_high)));
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(match offset {
            MEMRMP => self.memrmp,
            PMC => self.pmc,
            EXTICR1..=EXTICR4 => self.exticr[(offset - EXTICR1) as usize / 4].into(),
            // No manual gives the time that the cell takes to get ready.
            CMPCR if self.is_compensating => CMP_PD | READY,
            CMPCR => 0,
            CFGR if self.writable.cfgr.is_some() => self.cfgr,
            _ => return None,
        })
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        match offset {
            MEMRMP => {
                let memrmp = value & self.writable.memrmp;
                let what = "another memory than the flash at address 0 (SYSCFG_MEMRMP)";
                unmodelled_if(memrmp & MEM_MODE != 0, what)?;
                self.memrmp = memrmp;
            }
            PMC => self.pmc = value & self.writable.pmc,
            CMPCR => self.is_compensating = value & CMP_PD != 0,
            CFGR => self.cfgr = value & self.writable.cfgr.unwrap_or(0),
            _ => self.exticr[(offset - EXTICR1) as usize / 4] = value as u16,
        }
        Ok(())
    }
}
