//! The remembered timings, in a table that finds one with a single look.

use super::block::Path;
use super::memo::NodeId;
use super::needs::Needs;
use super::tally::Tally;

/// One path through a block, from one state of the pipeline.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Edge {
    pub next: NodeId,
    pub cycles: u32,
    /// Its events are instructions.
    pub tally: Tally,
    pub needs: Needs,
}

/// An entry is empty if its signature is zero, which no path's is.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Entry {
    signature: u64,
    address: u32,
    node: NodeId,
    edge: Edge,
}

const _: () = assert!(size_of::<Entry>() == 64);

/// Open addressing, kept sparse. Each edge leads to the next, so a run waits for every look-up,
/// and the standard map takes several times as long from node to entry.
#[derive(Clone, Debug)]
pub(super) struct Edges {
    entries: Vec<Entry>,
    used: usize,
}

impl Default for Edges {
    fn default() -> Self {
        Self {
            entries: vec![Entry::default(); 16],
            used: 0,
        }
    }
}

impl Edges {
    /// The entry for this path, or the empty one where it belongs.
    #[inline(always)]
    fn place(&self, node: NodeId, path: Path) -> (usize, Option<&Edge>) {
        const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;
        let mixed = (path.signature ^ u64::from(path.address) << 8).wrapping_mul(MIXER) >> 40;
        let (mut index, last) = (mixed as usize + node as usize, self.entries.len() - 1);
        loop {
            index &= last;
            let entry = &self.entries[index];
            if entry.signature == path.signature
                && entry.address == path.address
                && entry.node == node
            {
                return (index, Some(&entry.edge));
            }
            std::hint::cold_path();
            if entry.signature == 0 {
                return (index, None);
            }
            // Neighbouring nodes of one block fill neighbouring entries.
            index += 37;
        }
    }

    #[inline(always)]
    pub fn get(&self, node: NodeId, path: Path) -> Option<&Edge> {
        self.place(node, path).1
    }

    /// Adds an edge, or replaces the one of this node and path.
    pub fn insert(&mut self, node: NodeId, path: Path, edge: Edge) {
        /// A second look costs the host a mispredicted jump. A large table saves memory instead.
        const SMALL: usize = 1 << 14;
        let sparseness = if self.entries.len() < SMALL { 16 } else { 3 };
        if sparseness * self.used >= self.entries.len() {
            let larger = vec![Entry::default(); 2 * self.entries.len()];
            for entry in std::mem::replace(&mut self.entries, larger) {
                let Entry {
                    signature, address, ..
                } = entry;
                if signature != 0 {
                    let (index, _) = self.place(entry.node, Path { signature, address });
                    self.entries[index] = entry;
                }
            }
        }
        let (index, known) = self.place(node, path);
        self.used += usize::from(known.is_none());
        self.entries[index] = Entry {
            signature: path.signature,
            address: path.address,
            node,
            edge,
        };
    }
}
