//! The filter banks, which two controllers share (RM0090, "Identifier filtering").

use std::ops::Range;

use super::registers::{IDE, RTR, STID_SHIFT};
use crate::stm32::field;

pub const FMR: u32 = 0x200;
const FM1R: u32 = 0x204;
const FS1R: u32 = 0x20C;
const FFA1R: u32 = 0x214;
const FA1R: u32 = 0x21C;
const F0R1: u32 = 0x240;
const END: u32 = F0R1 + 8 * BANKS as u32;

const BANKS: usize = 28;
const ALL_BANKS: u32 = (1 << BANKS) - 1;
const FINIT: u32 = 1 << 0;
const CAN2SB_SHIFT: u32 = 8;
const CAN2SB: u32 = 0x3F << CAN2SB_SHIFT;
/// FMR's reserved bits read as this.
const FMR_RESERVED: u32 = 0x2A1C_0000;

/// Apart from `master`, each register has a bit for each bank.
#[derive(Clone, Debug)]
pub struct Filters {
    master: u32,
    is_list: u32,
    is_wide: u32,
    fifo: u32,
    is_active: u32,
    banks: [[u32; 2]; BANKS],
}

impl Default for Filters {
    fn default() -> Self {
        Self {
            master: 14 << CAN2SB_SHIFT | FINIT,
            is_list: 0,
            is_wide: 0,
            fifo: 0,
            is_active: 0,
            banks: [[0; 2]; BANKS],
        }
    }
}

/// The bank and the register at an offset.
fn place(offset: u32) -> (usize, usize) {
    let word = (offset - F0R1) as usize / 4;
    (word / 2, word % 2)
}

impl Filters {
    pub fn peek(&self, offset: u32) -> Option<u32> {
        Some(match offset {
            FMR => self.master | FMR_RESERVED,
            FM1R => self.is_list,
            FS1R => self.is_wide,
            FFA1R => self.fifo,
            FA1R => self.is_active,
            F0R1..END => self.banks[place(offset).0][place(offset).1],
            _ => return None,
        })
    }

    /// RM0090, "Register access protection".
    pub fn write(&mut self, offset: u32, value: u32) {
        let is_open = self.master & FINIT != 0;
        match offset {
            FMR => self.master = value & (CAN2SB | FINIT),
            FM1R if is_open => self.is_list = value & ALL_BANKS,
            FS1R if is_open => self.is_wide = value & ALL_BANKS,
            FFA1R if is_open => self.fifo = value & ALL_BANKS,
            FA1R => self.is_active = value & ALL_BANKS,
            F0R1..END => {
                let (bank, register) = place(offset);
                if is_open || self.is_active >> bank & 1 == 0 {
                    self.banks[bank][register] = value;
                }
            }
            _ => {}
        }
    }

    fn banks_of(&self, is_slave: bool) -> Range<usize> {
        let split = (((self.master & CAN2SB) >> CAN2SB_SHIFT) as usize).min(BANKS);
        if is_slave { split..BANKS } else { 0..split }
    }

    /// The FIFO and the filter match index for a frame with this identifier register, if it passes.
    pub fn accept(&self, identifier: u32, is_slave: bool) -> Option<(usize, u32)> {
        if self.master & FINIT != 0 {
            return None;
        }
        // Filters are numbered for each FIFO, whether they are active or not.
        let (mut numbers, mut matches) = ([0; 2], Vec::new());
        for bank in 0..BANKS {
            let has = |register: u32| register >> bank & 1 != 0;
            let (fifo, is_wide, is_list) = (has(self.fifo), has(self.is_wide), has(self.is_list));
            let is_used = has(self.is_active) && self.banks_of(is_slave).contains(&bank);
            for passes in passes(self.banks[bank], identifier, is_wide, is_list) {
                let number = &mut numbers[usize::from(fifo)];
                if passes && is_used {
                    matches.push(((!is_wide, !is_list), usize::from(fifo), *number));
                }
                *number += 1;
            }
        }
        let best = matches.into_iter().min_by_key(|(rank, ..)| *rank);
        best.map(|(_, fifo, number)| (fifo, number))
    }
}

/// Whether each filter of a bank passes a frame (RM0090, "Filter bank scale configuration").
fn passes(bank: [u32; 2], identifier: u32, is_wide: bool, is_list: bool) -> Vec<bool> {
    let bit = |mask| u32::from(identifier & mask != 0);
    let short =
        (identifier >> STID_SHIFT) << 5 | bit(RTR) << 4 | bit(IDE) << 3 | field(identifier, 18, 3);
    let (filters, key) = match is_wide {
        // Their lowest bit stands for nothing.
        true => (bank.map(|it| it >> 1).to_vec(), identifier >> 1),
        false => (
            bank.iter().flat_map(|it| [it & 0xFFFF, it >> 16]).collect(),
            short,
        ),
    };
    match is_list {
        true => filters.iter().map(|&id| id == key).collect(),
        false => filters
            .chunks(2)
            .map(|it| (it[0] ^ key) & it[1] == 0)
            .collect(),
    }
}
