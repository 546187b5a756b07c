//! The fields of a stream's registers, as masks.

use crate::stm32::bits;

// CR.
pub const EN: u32 = 1;
/// DMEIE, TEIE, HTIE and TCIE, each one bit below its flag.
pub const INTERRUPT_ENABLES: u32 = bits(4, 1);
pub const PFCTRL: u32 = 1 << 5;
pub const DIR: u32 = bits(7, 6);
pub const CIRC: u32 = 1 << 8;
pub const PINC: u32 = 1 << 9;
pub const MINC: u32 = 1 << 10;
pub const PSIZE: u32 = bits(12, 11);
pub const MSIZE: u32 = bits(14, 13);
pub const PINCOS: u32 = 1 << 15;
pub const PL: u32 = bits(17, 16);
pub const DBM: u32 = 1 << 18;
pub const CT: u32 = 1 << 19;
pub const PBURST: u32 = bits(22, 21);
pub const MBURST: u32 = bits(24, 23);
pub const CHSEL: u32 = bits(27, 25);
pub const CR_RESERVED: u32 = bits(31, 28) | 1 << 20;

// NDTR.
pub const NDT: u32 = bits(15, 0);

// FCR.
pub const FTH: u32 = bits(1, 0);
pub const DMDIS: u32 = 1 << 2;
pub const FS: u32 = bits(5, 3);
pub const FEIE: u32 = 1 << 7;

// Its part of LISR or HISR.
pub const FEIF: u32 = 1;
pub const DMEIF: u32 = 1 << 2;
pub const TEIF: u32 = 1 << 3;
pub const HTIF: u32 = 1 << 4;
pub const TCIF: u32 = 1 << 5;
