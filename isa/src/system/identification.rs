//! The read-only registers that say what a core is, with the values in the Technical Reference
//! Manuals of the Cortex-M0+, Cortex-M3 r2p1 and Cortex-M4 r0p1.

use crate::{Architecture, CpuConfig};

const ICTR: u32 = 0x004;
const CPUID: u32 = 0xD00;
const ID_PFR0: u32 = 0xD40;
const ID_ISAR0: u32 = 0xD60;
const ID_ISAR4: u32 = 0xD70;
const MVFR0: u32 = 0xF40;
const MVFR1: u32 = 0xF44;
const PID4: u32 = 0xFD0;
const PID0: u32 = 0xFE0;
const PID1: u32 = 0xFE4;
const CID3: u32 = 0xFFC;

/// ID_PFR0 and 1, ID_DFR0, ID_AFR0, and ID_MMFR0 to 3.
const V7M_FEATURES: [u32; 8] = [0x30, 0x200, 0x10_0000, 0, 0x10_0030, 0, 0x100_0000, 0];
const M3_ISAR: [u32; 5] = [
    0x0110_0110,
    0x0211_1000,
    0x2111_2231,
    0x0111_1110,
    0x0131_0132,
];
const M4_ISAR: [u32; 5] = [
    0x0114_1110,
    0x0211_2000,
    0x2123_2231,
    0x0111_1131,
    0x0131_0132,
];
/// PID1 to PID3 and CID0 to CID3: a system control space designed by Arm.
const CORESIGHT_IDS: [u32; 7] = [0xB0, 0x0B, 0, 0x0D, 0xE0, 0x05, 0xB1];

/// The identification register at `offset` of the system control space, or 0 if there is none.
pub fn read(config: &CpuConfig, offset: u32) -> u32 {
    let features = config.features;
    let from = |first: u32| (offset - first) as usize / 4;
    match (offset, features.architecture) {
        (CPUID, _) => config.cpuid,
        // ARMv6-M shows the CoreSight identification only to a debugger.
        (_, Architecture::V6M) => 0,
        (ICTR, _) => u32::from(config.interrupts.saturating_sub(1)) / 32,
        (ID_PFR0..ID_ISAR0, _) => V7M_FEATURES[from(ID_PFR0)],
        (ID_ISAR0..=ID_ISAR4, Architecture::V7M) => M3_ISAR[from(ID_ISAR0)],
        (ID_ISAR0..=ID_ISAR4, Architecture::V7EM) => M4_ISAR[from(ID_ISAR0)],
        (MVFR0, _) if features.fpu => 0x1011_0021,
        (MVFR1, _) if features.fpu => 0x1100_0011,
        (PID4, _) => 0x04,
        (PID0, _) if features.fpu => 0x0C,
        (PID1..=CID3, _) => CORESIGHT_IDS[from(PID1)],
        _ => 0,
    }
}
