//! The Ethernet MAC with no PHY answering and no frame arriving (RM0090, "Ethernet").
//!
//! Its software reset ends at once, as if the PHY gave its clocks. Nothing drives MDIO, so every
//! register of a PHY reads as all ones.

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, View};

use super::table::{Registers, Row, at, bits};
use crate::stm32::{Outcome, Peripheral, Read, field, unmodelled_if};
use crate::{NoParameters, Setup};

const MACMIIAR: u32 = 0x0010;
const MACMIIDR: u32 = 0x0014;
const PTPTSCR: u32 = 0x0700;
const PTPTSHR: u32 = 0x0708;
const PTPTSLR: u32 = 0x070C;
const DMABMR: u32 = 0x1000;
const DMATPDR: u32 = 0x1004;
const DMAOMR: u32 = 0x1018;

const MB: u32 = 1 << 0;
const MW: u32 = 1 << 1;
const TSE: u32 = 1 << 0;
const SR: u32 = 1 << 0;
const ST: u32 = 1 << 13;

/// HCLK over MDC, for each value of the field CR of MACMIIAR. The last three are reserved.
const MDC_DIVIDERS: [u64; 8] = [42, 62, 16, 26, 102, 102, 102, 102];

/// The periods of MDC in a management frame, with its preamble.
const FRAME_PERIODS: u64 = 64;

const REGISTERS: &[Row] = &[
    at(0x0000).reset(0x8000).rw("25 23:22 19:16 14:9 7:2"), // MACCR
    at(0x0004).rw("31 10:0"),                               // MACFFR
    at(0x0008).rw("31:0").repeat(2, 4),                     // MACHTHR, MACHTLR
    at(MACMIIAR).rw("15:6 4:0"),
    at(MACMIIDR).rw("15:0"),
    at(0x0018).rw("31:16 7 5:1"),                           // MACFCR
    at(0x001C).rw("16:0"),                                  // MACVLANTR
    at(0x0028),                                             // MACRWUFFR
    at(0x002C).rw("9 2:0"),                                 // MACPMTCSR
    at(0x0034).repeat(2, 4),                                // MACDBGR, MACSR
    at(0x003C).rw("9 3"),                                   // MACIMR
    at(0x0040).reset(0x8000_FFFF).rw("15:0"),               // MACA0HR
    at(0x0048).reset(0xFFFF).rw("31:24 15:0").repeat(3, 8), // MACAxHR
    at(0x0044).reset(!0).rw("31:0").repeat(4, 8),           // MACAxLR
    at(0x0100).rw("5 3:1"),                                 // MMCCR
    at(0x0104).repeat(2, 4),                                // MMCRIR, MMCTIR
    at(0x010C).rw("17 6:5"),                                // MMCRIMR
    at(0x0110).rw("21 15:14"),                              // MMCTIMR
    at(0x014C).repeat(2, 4),                                // MMCTGFSCCR, MMCTGFMSCCR
    at(0x0168),                                             // MMCTGFCR
    at(0x0194).repeat(2, 4),                                // MMCRFCECR, MMCRFAECR
    at(0x01C4),                                             // MMCRGUFCR
    at(PTPTSCR).reset(0x2000).rw("18:8 4 1:0"),
    at(0x0704).rw("7:0"), // PTPSSIR
    at(PTPTSHR).repeat(2, 4),
    at(0x0710).rw("31:0").repeat(5, 4), // PTPTSHUR to PTPTTLR
    at(0x0728),                         // PTPTSSR
    at(0x072C).rw("3:0"),               // PTPPPSCR
    at(DMABMR).reset(0x0002_0100).rw("26:1"),
    at(DMATPDR).repeat(2, 4),
    at(0x100C).rw("31:0").repeat(2, 4), // DMARDLAR, DMATDLAR
    at(0x1014),                         // DMASR
    at(DMAOMR).rw("26:24 21 16:13 7:6 4:1"),
    at(0x101C).rw("16:13 10:0"), // DMAIER
    at(0x1020),                  // DMAMFBOCR
    at(0x1024).rw("7:0"),        // DMARSWTR
    at(0x1048).repeat(4, 4),     // DMACHTDR to DMACHRBAR
];

#[derive(Clone, Debug)]
pub struct Ethernet {
    clock: Port,
    registers: Registers,
}

impl Peripheral for Ethernet {
    const KIND: &str = "stm32f4-ethernet";
    const SUMMARY: &str = "The STM32F4's Ethernet MAC, with nothing on its lines";
    const SPAN: u32 = 0x1400;
    type Parameters = NoParameters;

    fn new(_: NoParameters, clock: Port, _: &mut Setup) -> Result<Self, Invalid> {
        let registers = Registers::new(&[REGISTERS]);
        Ok(Self { clock, registers })
    }

    fn event(&mut self, _: u32, _: &mut Context) {
        if !self.registers.has(MACMIIAR, MW) {
            self.registers.set(MACMIIDR, bits("15:0"), true);
        }
        self.registers.set(MACMIIAR, MB, false);
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.registers.peek(offset)
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        let is_time = matches!(offset, PTPTSHR | PTPTSLR) && self.registers.has(PTPTSCR, TSE);
        unmodelled_if(is_time, "the time of the Ethernet MAC's PTP clock")?;
        Ok(Read::Steady)
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            DMABMR if value & SR != 0 => {
                self.registers.reset_except(&[]);
                context.cancel_all();
            }
            DMATPDR => unmodelled_if(self.registers.has(DMAOMR, ST), "sending an Ethernet frame")?,
            MACMIIAR | MACMIIDR if self.registers.has(MACMIIAR, MB) => {}
            _ => {
                self.registers.write(offset, value);
                if offset == MACMIIAR && value & MB != 0 {
                    let periods = FRAME_PERIODS * MDC_DIVIDERS[field(value, 2, 3) as usize];
                    context.schedule_after(self.clock, periods, 0, Interest::Immediate);
                }
            }
        }
        Ok(())
    }
}
