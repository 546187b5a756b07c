//! Detects that two members of an episode use the same word, and that one of them writes it.

use vpil_isa::Size;

use crate::memory::{Fabric, Storage};

/// Which core has used each word during this episode.
#[derive(Default)]
pub struct Owners {
    /// For each word: the episode's number, then a core, then `READ` or `WRITTEN`; or that number
    /// and `SHARED`.
    stamps: Vec<u16>,
    episode: u16,
}

const SHARED: u16 = 1;
const READ: u16 = 2;
const WRITTEN: u16 = 3;
const NEXT_EPISODE: u16 = 1 << 6;

impl Owners {
    /// Starts an episode in which no word has been used.
    pub fn begin(&mut self, fabric: &Fabric) {
        self.episode = self.episode.wrapping_add(NEXT_EPISODE);
        if self.episode == 0 || self.stamps.is_empty() {
            // Zeroed pages take no memory until they are used.
            self.stamps = vec![0; fabric.storage.bytes().len() / 4 + 1];
            self.episode = NEXT_EPISODE;
        }
        // A write to a reserved word must go through the global monitor.
        for word in fabric.reservations.into_iter().flatten() {
            self.stamps[word as usize / 4] = self.episode | SHARED;
        }
    }

    fn stamp(&self, core: usize, kind: u16) -> u16 {
        self.episode | (core as u16) << 2 | kind
    }

    /// Says whether no other core has written these words.
    pub fn read(&mut self, core: usize, offsets: &[u32]) -> bool {
        let (episode, mine) = (self.episode, self.stamp(core, WRITTEN));
        offsets.iter().all(|&offset| {
            let stamp = &mut self.stamps[offset as usize / 4];
            if (*stamp | 1 == mine) | (*stamp == episode | SHARED) {
                return true;
            }
            std::hint::cold_path();
            *stamp = match *stamp ^ episode {
                old if old >= NEXT_EPISODE => mine ^ WRITTEN | READ,
                other if other & WRITTEN == READ => episode | SHARED,
                _ => return false,
            };
            true
        })
    }

    /// Says whether no other core has used these words, and none is code or awaited. No write spans two.
    pub fn write(&mut self, core: usize, writes: &[(u32, Size, u32)], storage: &Storage) -> bool {
        let (episode, mine) = (self.episode, self.stamp(core, WRITTEN));
        writes.iter().all(|&(offset, ..)| {
            let stamp = &mut self.stamps[offset as usize / 4];
            if *stamp != mine {
                std::hint::cold_path();
                let free = *stamp ^ episode >= NEXT_EPISODE || *stamp | 1 == mine;
                if !free || storage.is_watched(offset) || storage.awaited.contains(&(offset & !3)) {
                    return false;
                }
                *stamp = mine;
            }
            true
        })
    }
}
