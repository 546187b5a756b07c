//! The Instrumentation Trace Macrocell (ARMv7-M ARM, C1.7), and the port that its output leaves by.
//!
//! Both come out of reset as a debug probe that listens to stimulus port 0 would leave them. The
//! probe is infinitely fast, so the FIFO is never full.

use crate::ItmWrite;

const STIMULUS_END: u32 = 0x80;
const TER: u32 = 0xE00;
const TPR: u32 = 0xE40;
const TCR: u32 = 0xE80;

const FIFO_READY: u32 = 1;

bitflags::bitflags! {
    /// The writable fields of the Trace Control Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Tcr: u32 {
        const ITMENA = 1 << 0;
        const TSENA = 1 << 1;
        const SYNCENA = 1 << 2;
        const TXENA = 1 << 3;
        const SWOENA = 1 << 4;
        const TSPRESCALE = 3 << 8;
        const GTSFREQ = 3 << 10;
        const TRACEBUSID = 0x7F << 16;
    }
}

/// The TPIU's CSPSR, ACPR, SPPR and FFCR, each with its reset value (Cortex-M3 TRM, "TPIU
/// programmers model"). Firmware sets the pin's format there, which the probe always understands.
const PORT_REGISTERS: [(u32, u32); 4] = [(0x004, 1), (0x010, 0), (0x0F0, 1), (0x304, 0x102)];

#[derive(Clone, Copy, Debug)]
pub struct Itm {
    enabled_ports: u32,
    /// Bit n keeps ports 8n to 8n + 7 for privileged code.
    privilege: u32,
    control: Tcr,
    port: [u32; PORT_REGISTERS.len()],
}

impl Default for Itm {
    fn default() -> Self {
        Self {
            enabled_ports: 1,
            privilege: 0,
            control: Tcr::ITMENA,
            port: PORT_REGISTERS.map(|(_, reset)| reset),
        }
    }
}

impl Itm {
    pub fn read(&self, offset: u32) -> u32 {
        match offset {
            ..STIMULUS_END => FIFO_READY,
            TER => self.enabled_ports,
            TPR => self.privilege,
            TCR => self.control.bits(),
            _ => 0,
        }
    }

    /// Writes a register, and returns what that sends to the console.
    pub fn write(&mut self, offset: u32, value: u32, lanes: u32) -> Option<ItmWrite> {
        let (register, writable) = match offset {
            0 if self.control.contains(Tcr::ITMENA) && self.enabled_ports & 1 != 0 => {
                return Some(ItmWrite {
                    bytes: (value >> lanes.trailing_zeros()).to_le_bytes(),
                    length: (lanes.count_ones() / 8) as u8,
                });
            }
            TER => (&mut self.enabled_ports, lanes),
            TPR => (&mut self.privilege, lanes & 0xF),
            TCR => {
                self.control =
                    Tcr::from_bits_truncate(self.control.bits() & !lanes | value & lanes);
                return None;
            }
            _ => return None,
        };
        *register = *register & !writable | value & writable;
        None
    }

    /// Whether a write by unprivileged code takes effect. If not, it is ignored without a fault.
    pub fn is_open_to_all(&self, offset: u32) -> bool {
        offset < STIMULUS_END && self.privilege >> (offset / 32) & 1 == 0
    }

    /// A register of the TPIU. Those that are not kept read as zero and ignore writes.
    pub fn port_register(&mut self, offset: u32) -> Option<&mut u32> {
        let index = PORT_REGISTERS.iter().position(|&(at, _)| at == offset)?;
        Some(&mut self.port[index])
    }
}
