//! Notices when two cores of a convoy meet at a word.

use vpil_isa::Size;

use crate::fabric::{Fabric, Storage};

/// Who has used each word during this convoy.
#[derive(Default)]
pub struct Owners {
    /// The convoy's number, then a core, then `READ` or `WRITTEN`; or that number and `SHARED`.
    stamps: Vec<u16>,
    convoy: u16,
}

const SHARED: u16 = 1;
const READ: u16 = 2;
const WRITTEN: u16 = 3;
const NEXT_CONVOY: u16 = 1 << 6;

impl Owners {
    /// Forgets all.
    pub fn begin(&mut self, fabric: &Fabric) {
        self.convoy = self.convoy.wrapping_add(NEXT_CONVOY);
        if self.convoy == 0 || self.stamps.is_empty() {
            // Zeroed pages take no memory until they are used.
            self.stamps = vec![0; fabric.storage.bytes().len() / 4 + 1];
            self.convoy = NEXT_CONVOY;
        }
        // A write to a reserved word must go through the global monitor.
        for word in fabric.reservations.into_iter().flatten() {
            self.stamps[word as usize / 4] = self.convoy | SHARED;
        }
    }

    fn stamp(&self, core: usize, kind: u16) -> u16 {
        self.convoy | (core as u16) << 2 | kind
    }

    /// Says whether no other core has written these words.
    pub fn read(&mut self, core: usize, offsets: &[u32]) -> bool {
        let (convoy, mine) = (self.convoy, self.stamp(core, WRITTEN));
        offsets.iter().all(|&offset| {
            let stamp = &mut self.stamps[offset as usize / 4];
            if (*stamp | 1 == mine) | (*stamp == convoy | SHARED) {
                return true;
            }
            std::hint::cold_path();
            *stamp = match *stamp ^ convoy {
                old if old >= NEXT_CONVOY => mine ^ WRITTEN | READ,
                other if other & WRITTEN == READ => convoy | SHARED,
                _ => return false,
            };
            true
        })
    }

    /// Says whether no other core has used these words, and none is code. No write spans two.
    pub fn write(&mut self, core: usize, writes: &[(u32, Size, u32)], storage: &Storage) -> bool {
        let (convoy, mine) = (self.convoy, self.stamp(core, WRITTEN));
        writes.iter().all(|&(offset, ..)| {
            let stamp = &mut self.stamps[offset as usize / 4];
            if *stamp != mine {
                std::hint::cold_path();
                let free = *stamp ^ convoy >= NEXT_CONVOY || *stamp | 1 == mine;
                if !free || storage.is_watched(offset) {
                    return false;
                }
                *stamp = mine;
            }
            true
        })
    }
}
