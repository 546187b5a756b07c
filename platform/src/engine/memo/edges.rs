//! The memo's edges, in a hash table keyed by node and path.

use super::block::BlockPath;
use super::counts::PackedCounts;
use super::graph::NodeId;
use super::guards::Guards;

/// The recorded timing of one path through a block, from one state of the pipeline.
#[derive(Clone, Copy, Debug, Default)]
pub struct Edge {
    pub next: NodeId,
    pub cycles: u32,
    /// The instructions completed, and the increments of the DWT's profiling counters.
    pub counts: PackedCounts,
    pub guards: Guards,
}

/// A slot of the table, which fills one cache line of the host. It is empty if its signature is
/// zero, which no path's is.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct EdgeSlot {
    signature: u64,
    address: u32,
    node: NodeId,
    edge: Edge,
}

const _: () = assert!(size_of::<EdgeSlot>() == 64);

/// A sparse hash table with open addressing. Each look-up needs the result of the one before, so
/// its latency limits the engine, and that of the standard map is several times as long.
#[derive(Clone, Debug)]
pub struct Edges {
    entries: Vec<EdgeSlot>,
    used: usize,
}

impl Default for Edges {
    fn default() -> Self {
        Self {
            entries: vec![EdgeSlot::default(); 16],
            used: 0,
        }
    }
}

impl Edges {
    /// Finds the slot of this node and path, or the empty one where it belongs.
    #[inline(always)]
    fn place(&self, node: NodeId, path: BlockPath) -> (usize, Option<&Edge>) {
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
    pub fn get(&self, node: NodeId, path: BlockPath) -> Option<&Edge> {
        self.place(node, path).1
    }

    /// Adds an edge, or replaces the one of this node and path.
    pub fn insert(&mut self, node: NodeId, path: BlockPath, edge: Edge) {
        /// A collision costs the host a mispredicted branch, so a table below this size is kept
        /// very sparse. A larger one is denser, to save memory.
        const SMALL: usize = 1 << 14;
        let sparseness = if self.entries.len() < SMALL { 16 } else { 3 };
        if sparseness * self.used >= self.entries.len() {
            let larger = vec![EdgeSlot::default(); 2 * self.entries.len()];
            for entry in std::mem::replace(&mut self.entries, larger) {
                let EdgeSlot {
                    signature, address, ..
                } = entry;
                if signature != 0 {
                    let (index, _) = self.place(entry.node, BlockPath { signature, address });
                    self.entries[index] = entry;
                }
            }
        }
        let (index, known) = self.place(node, path);
        self.used += usize::from(known.is_none());
        self.entries[index] = EdgeSlot {
            signature: path.signature,
            address: path.address,
            node,
            edge,
        };
    }
}
