//! The fields of a timer's registers, as masks.

use crate::stm32::bits;

// CR1.
pub const CEN: u32 = 1;
pub const UDIS: u32 = 1 << 1;
pub const URS: u32 = 1 << 2;
pub const OPM: u32 = 1 << 3;
pub const DIR: u32 = 1 << 4;
pub const CMS: u32 = bits(6, 5);
pub const ARPE: u32 = 1 << 7;
pub const CKD: u32 = bits(9, 8);

// CR2.
pub const CCPC: u32 = 1;
pub const CCUS: u32 = 1 << 2;
pub const CCDS: u32 = 1 << 3;
pub const MMS: u32 = bits(6, 4);
pub const TI1S: u32 = 1 << 7;
/// OIS1, OIS1N, OIS2 and so on.
pub const OIS: u32 = bits(14, 8);

// SMCR.
pub const SMS: u32 = bits(2, 0);
pub const TS: u32 = bits(6, 4);
pub const MSM: u32 = 1 << 7;
pub const ETF: u32 = bits(11, 8);
pub const ETPS: u32 = bits(13, 12);
pub const ECE: u32 = 1 << 14;
pub const ETP: u32 = 1 << 15;

// SR. The same bits of DIER enable their interrupts, and those of EGR cause them.
pub const UPDATE: u32 = 1;
/// Channel n has this bit shifted by n.
pub const CC1: u32 = 1 << 1;
pub const ANY_CC: u32 = bits(4, 1);
pub const COM: u32 = 1 << 5;
pub const TRIGGER: u32 = 1 << 6;
pub const BREAK: u32 = 1 << 7;
pub const CC1OF: u32 = 1 << 9;
/// DIER's enables of DMA requests, in the order of the flags.
pub const DMA_ENABLES: u32 = bits(14, 8);

// A channel's byte of CCMR, as an output and then as an input.
pub const CCS: u32 = bits(1, 0);
pub const OCFE: u32 = 1 << 2;
pub const OCPE: u32 = 1 << 3;
pub const OCM: u32 = bits(6, 4);
pub const OCCE: u32 = 1 << 7;
pub const ICPSC: u32 = bits(3, 2);
pub const ICF: u32 = bits(7, 4);

// A channel's four bits of CCER.
pub const CCE: u32 = 1;
pub const CCP: u32 = 1 << 1;
pub const CCNE: u32 = 1 << 2;
pub const CCNP: u32 = 1 << 3;

// PSC and RCR.
pub const PRESCALER: u32 = bits(15, 0);
pub const REP: u32 = bits(7, 0);

// BDTR.
pub const DTG: u32 = bits(7, 0);
pub const LOCK: u32 = bits(9, 8);
pub const OSSI: u32 = 1 << 10;
pub const OSSR: u32 = 1 << 11;
pub const BKE: u32 = 1 << 12;
pub const BKP: u32 = 1 << 13;
pub const AOE: u32 = 1 << 14;
pub const MOE: u32 = 1 << 15;

// DCR.
pub const DBA: u32 = bits(4, 0);
pub const DBL: u32 = bits(12, 8);
