//! What blocks of code have been seen to do to the pipeline.
//!
//! A node is a block with the pipeline's state at its start. An edge is one path through the
//! block, with its cycles and the node that follows. Edges are learned by watching the pipeline
//! itself, so there is no second timing model that could disagree with it.

use rustc_hash::FxHashMap;
use vpil_isa::ItState;

use super::block::{Block, Path};
use super::edges::{Edge, Edges};
use super::needs::NeedLists;
use crate::pipeline::Pipeline;

/// Bounds on memory. Past them, everything is forgotten and learned again.
const MOST_NODES: usize = 100_000;
const MOST_EDGES: usize = 300_000;

pub(super) type NodeId = u32;
pub(super) type BlockId = u32;

#[derive(Clone, Debug, Default)]
pub(super) struct Memo {
    pub blocks: Vec<Block>,
    /// Each node's block and pipeline state.
    pub nodes: Vec<BlockId>,
    pub states: Vec<Pipeline>,
    pub edges: Edges,
    pub needs: NeedLists,
    edge_count: usize,
    /// For each block, the node that was asked for last. A state is slow to hash.
    last_nodes: Vec<Option<NodeId>>,
    block_ids: FxHashMap<(u32, ItState), BlockId>,
    node_ids: FxHashMap<(BlockId, Pipeline), NodeId>,
}

impl Memo {
    pub fn full(&self) -> bool {
        self.nodes.len().max(self.blocks.len()) > MOST_NODES
            || self.edge_count.max(self.needs.variants.len()) > MOST_EDGES
    }

    pub fn block_id(&mut self, pc: u32, it: ItState, decode: impl FnOnce() -> Block) -> BlockId {
        *self.block_ids.entry((pc, it)).or_insert_with(|| {
            self.blocks.push(decode());
            self.last_nodes.push(None);
            self.blocks.len() as BlockId - 1
        })
    }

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

    pub fn learn(&mut self, node: NodeId, path: Path, edge: Edge) {
        let first = match self.edges.get(node, path) {
            None => edge,
            Some(&first) => self.needs.add_variant(first, edge),
        };
        self.edges.insert(node, path, first);
        self.edge_count += 1;
    }
}
