//! Takes lines out of the caches, as other work between two control steps might.

use super::{Fabric, Place};

/// Which lines leave the caches, and what takes their place.
#[derive(Clone, Copy, Debug)]
pub struct Eviction {
    /// The chance that a line leaves, from 0 to 1.
    pub share: f64,
    /// Whether a write-back data cache gets a modified line of other data in its place.
    pub dirty: bool,
    /// Decides which lines leave.
    pub seed: u64,
}

impl Fabric {
    pub fn evict(&mut self, Eviction { share, dirty, seed }: Eviction) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut leaves = || f64::from(random.u32(..)) < share * 2f64.powi(32);
        let write_back_cycles = |line_bytes| {
            let cost = |place| match place {
                Place::Memory(bank) if bank.cached && bank.writable => {
                    Some(bank.cycles(line_bytes))
                }
                _ => None,
            };
            let costs = self.map.regions.iter().filter_map(|it| cost(it.place));
            costs.max().filter(|_| dirty && self.write_back)
        };
        for private in &mut self.private {
            if let Some(cache) = &mut private.icache {
                cache.evict(&mut leaves, None);
            }
            if let Some(cache) = &mut private.dcache {
                cache.evict(&mut leaves, write_back_cycles(cache.line_bytes()));
            }
        }
        if let Some(accelerator) = &mut self.accelerator {
            accelerator.evict(&mut leaves);
        }
    }
}
