//! The memo: the blocks, and the graph of nodes and edges that records their timing.
//!
//! A node is a block with the pipeline's state at its start. An edge is one path through the block,
//! with its cycles and the node that follows.

use rustc_hash::FxHashMap;
use vpil_isa::ItState;

use super::block::{Block, BlockPath};
use super::edges::{Edge, Edges};
use super::guards::GuardLists;
use crate::timing::Pipeline;

/// These bound the memory used. Past them, the memo is dropped and recorded again.
const MAX_NODES: usize = 100_000;
const MAX_EDGES: usize = 300_000;

pub type NodeId = u32;
pub type BlockId = u32;

#[derive(Clone, Debug, Default)]
pub struct Memo {
    pub blocks: Vec<Block>,
    /// Each node's block. `states` holds its pipeline state, at the same index.
    pub nodes: Vec<BlockId>,
    pub states: Vec<Pipeline>,
    pub edges: Edges,
    pub guards: GuardLists,
    edge_count: usize,
    /// For each block, the node that was looked up last. Comparing a state is quicker than hashing
    /// it.
    last_nodes: Vec<Option<NodeId>>,
    block_ids: FxHashMap<(u32, ItState), BlockId>,
    node_ids: FxHashMap<(BlockId, Pipeline), NodeId>,
}

impl Memo {
    pub fn full(&self) -> bool {
        self.nodes.len().max(self.blocks.len()) > MAX_NODES
            || self.edge_count.max(self.guards.variants.len()) > MAX_EDGES
    }

    /// Finds the block that starts at `pc` with ITSTATE `it`, or adds the one that `decode` makes.
    pub fn block_id(&mut self, pc: u32, it: ItState, decode: impl FnOnce() -> Block) -> BlockId {
        *self.block_ids.entry((pc, it)).or_insert_with(|| {
            self.blocks.push(decode());
            self.last_nodes.push(None);
            self.blocks.len() as BlockId - 1
        })
    }

    /// Finds or adds the node of a block and a state of the pipeline.
    pub fn node_id(&mut self, block: BlockId, state: &Pipeline) -> NodeId {
        let last = &mut self.last_nodes[block as usize];
        if let Some(node) = last.filter(|&node| self.states[node as usize] == *state) {
            return node;
        }
        let node = self.node_ids.entry((block, *state)).or_insert_with(|| {
            self.nodes.push(block);
            self.states.push(*state);
            self.nodes.len() as NodeId - 1
        });
        *last.insert(*node)
    }

    pub fn block_of(&self, node: NodeId) -> &Block {
        &self.blocks[self.nodes[node as usize] as usize]
    }

    /// Adds an edge. If the node and path already have one, the new edge becomes a variant.
    pub fn learn(&mut self, node: NodeId, path: BlockPath, edge: Edge) {
        let first = match self.edges.get(node, path) {
            None => edge,
            Some(&first) => self.guards.add_variant(first, edge),
        };
        self.edges.insert(node, path, first);
        self.edge_count += 1;
    }
}
