//! The mode registers of TI's Versatile Instruction Memory System, on the CC13xx and CC26xx
//! (TI SWCU117, "VIMS Registers"). A change of mode takes no time here.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Device, DeviceError, FlashMode, View};

use crate::register::{read_lanes, write_lanes};
use crate::{Model, NoParameters, Setup};

const STAT: u32 = 0x0;
const CTL: u32 = 0x4;
const SPAN: u32 = CTL + 4;

const MODE: u32 = 0b11;
const MODE_CACHE: u32 = 1;
const MODE_SPLIT: u32 = 2;
const PREF_EN: u32 = 1 << 2;
const SYSBUS_LB_DIS: u32 = 1 << 4;
const IDCODE_LB_DIS: u32 = 1 << 5;
/// The low six bits, and the three that control clock gating and statistics.
const CTL_BITS: u32 = 0xE000_003F;

/// Switches the flash accelerator's cache and line buffer.
#[derive(Clone, Debug)]
pub struct Vims {
    control: u32,
}

impl Default for Vims {
    /// TI's start-up code turns tag prefetching on before any firmware runs.
    fn default() -> Self {
        Self { control: PREF_EN }
    }
}

impl Model for Vims {
    const KIND: &str = "ti-vims";
    const SUMMARY: &str = "The switches of the CC26xx's flash cache";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        Ok(Self::default())
    }
}

impl Device for Vims {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        context.declare_steady();
        let word = self
            .peek(offset & !3, &context.view())
            .ok_or(DeviceError::Bus)?;
        Ok(read_lanes(word, offset))
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        match offset & !3 {
            STAT => return Ok(()),
            CTL => {}
            _ => return Err(DeviceError::Bus),
        }
        self.control = write_lanes(self.control, offset, size, value) & CTL_BITS;
        if self.control & MODE == MODE_SPLIT {
            return Err(DeviceError::Unmodelled(
                "the VIMS's split cache mode".into(),
            ));
        }
        let cache = self.control & MODE == MODE_CACHE;
        context.configure_flash(FlashMode {
            wait_states: None,
            line_buffer: self.control & IDCODE_LB_DIS == 0,
            prefetch: false,
            tag_prefetch: self.control & PREF_EN != 0,
            cache,
            data_cache: false,
            clear_cache: !cache,
            clear_data_cache: false,
        });
        Ok(())
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        match offset {
            STAT => Some(self.control & (MODE | SYSBUS_LB_DIS | IDCODE_LB_DIS)),
            CTL => Some(self.control),
            _ => None,
        }
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
