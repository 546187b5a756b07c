//! The STM32F4's flash interface (ST RM0090, 3.9): wait states and the ART accelerator's switches.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::units::Bytes;
use vpil_platform::{Change, Context, Device, DeviceError, FlashMode, Interest, Port, View};

use crate::register::{read_lanes, write_lanes};
use crate::{Model, Setup};

const ACR: u32 = 0x00;
const KEYR: u32 = 0x04;
const OPTKEYR: u32 = 0x08;
const SR: u32 = 0x0C;
const CR: u32 = 0x10;
const OPTCR: u32 = 0x14;
const SPAN: u32 = OPTCR + 4;

const LATENCY: u32 = 0b111;
const PRFTEN: u32 = 1 << 8;
const ICEN: u32 = 1 << 9;
const DCEN: u32 = 1 << 10;
const ICRST: u32 = 1 << 11;
const DCRST: u32 = 1 << 12;
const CR_LOCKED: u32 = 1 << 31;
const OPTCR_FROM_FACTORY: u32 = 0x0FFF_AAED;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The size of each sector of the main memory.
    #[serde(default)]
    #[expect(dead_code, reason = "erasing is not modelled")]
    sectors: Vec<Bytes>,
}

/// FLASH_ACR. Programming and erasing are not modelled.
#[derive(Clone, Debug)]
pub struct Flash {
    access_control: u32,
    reset: Port,
}

impl Model for Flash {
    const KIND: &str = "stm32f4-flash";
    const SUMMARY: &str = "The STM32F4's flash interface";
    type Parameters = Parameters;

    fn new(_: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        setup.port("clock");
        setup.interrupt("GLOBAL");
        Ok(Self {
            access_control: 0,
            reset: setup.port("reset"),
        })
    }
}

impl Device for Flash {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        context.declare_steady();
        Ok(read_lanes(
            self.peek(offset & !3, &context.view()).unwrap_or(0),
            offset,
        ))
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        match offset & !3 {
            ACR => {}
            KEYR | OPTKEYR => {
                return Err(DeviceError::Unmodelled("flash programming".into()));
            }
            // The others are locked, or have no flag to clear.
            _ => return Ok(()),
        }
        let written = write_lanes(self.access_control, offset, size, value);
        self.access_control = written & (LATENCY | PRFTEN | ICEN | DCEN | ICRST | DCRST);
        context.configure_flash(FlashMode {
            wait_states: Some(written & LATENCY),
            line_buffer: true,
            prefetch: written & PRFTEN != 0,
            tag_prefetch: false,
            cache: written & ICEN != 0,
            data_cache: written & DCEN != 0,
            // A cache can be reset only while it is off.
            clear_cache: written & (ICRST | ICEN) == ICRST,
            clear_data_cache: written & (DCRST | DCEN) == DCRST,
        });
        Ok(())
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        match offset {
            ACR => Some(self.access_control),
            KEYR | OPTKEYR | SR => Some(0),
            CR => Some(CR_LOCKED),
            OPTCR => Some(OPTCR_FROM_FACTORY),
            _ => None,
        }
    }

    fn power_on(&mut self, context: &mut Context) {
        context.listen(self.reset, Interest::Immediate);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if change.rises() {
            let cleared = self.write(ACR, Size::Word, ICRST | DCRST, context);
            (cleared.and(self.write(ACR, Size::Word, 0, context))).expect("ACR takes any value");
        }
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
