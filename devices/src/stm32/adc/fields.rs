//! The fields of the ADCs' registers, as masks.

use crate::stm32::bits;

// SR.
pub const AWD: u32 = 1;
pub const EOC: u32 = 1 << 1;
pub const JEOC: u32 = 1 << 2;
pub const JSTRT: u32 = 1 << 3;
pub const STRT: u32 = 1 << 4;
pub const OVR: u32 = 1 << 5;

// CR1.
pub const AWDCH: u32 = bits(4, 0);
pub const EOCIE: u32 = 1 << 5;
pub const AWDIE: u32 = 1 << 6;
pub const JEOCIE: u32 = 1 << 7;
pub const SCAN: u32 = 1 << 8;
pub const AWDSGL: u32 = 1 << 9;
pub const JAUTO: u32 = 1 << 10;
pub const DISCEN: u32 = 1 << 11;
pub const JDISCEN: u32 = 1 << 12;
pub const DISCNUM: u32 = bits(15, 13);
pub const JAWDEN: u32 = 1 << 22;
pub const AWDEN: u32 = 1 << 23;
pub const RES: u32 = bits(25, 24);
pub const OVRIE: u32 = 1 << 26;
pub const CR1_RESERVED: u32 = bits(31, 27) | bits(21, 16);

// CR2.
pub const ADON: u32 = 1;
pub const CONT: u32 = 1 << 1;
pub const DMA: u32 = 1 << 8;
pub const DDS: u32 = 1 << 9;
pub const EOCS: u32 = 1 << 10;
pub const ALIGN: u32 = 1 << 11;
pub const JEXTSEL: u32 = bits(19, 16);
pub const JEXTEN: u32 = bits(21, 20);
pub const JSWSTART: u32 = 1 << 22;
pub const EXTSEL: u32 = bits(27, 24);
pub const EXTEN: u32 = bits(29, 28);
pub const SWSTART: u32 = 1 << 30;

/// SMPR1 and SMPR2 have three bits for each channel.
pub const SMP10_TO_18: u32 = bits(26, 0);
pub const SMP0_TO_9: u32 = bits(29, 0);

/// An offset or a threshold, and a result.
pub const CODE: u32 = bits(11, 0);
pub const DATA: u32 = bits(15, 0);

/// The sequence registers have five bits for each rank: four ranks and a length, or six ranks.
pub const FOUR_RANKS: u32 = bits(19, 0);
pub const L: u32 = bits(23, 20);
pub const JL: u32 = bits(21, 20);
pub const SIX_RANKS: u32 = bits(29, 0);

// CCR. MULTI is the mode and TRIPLE.
pub const MULTI_MODE: u32 = bits(3, 0);
pub const TRIPLE: u32 = 1 << 4;
pub const DELAY: u32 = bits(11, 8);
pub const MULTI_DDS: u32 = 1 << 13;
pub const MULTI_DMA: u32 = bits(15, 14);
pub const ADCPRE: u32 = bits(17, 16);
pub const VBATE: u32 = 1 << 22;
pub const TSVREFE: u32 = 1 << 23;
