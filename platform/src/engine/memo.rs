//! What blocks of code have been seen to do to the pipeline.
//!
//! A node is a block with the pipeline's state at its start. An edge is one path through the
//! block, with its cycles and the node that follows. Edges are learned by watching the pipeline
//! itself, so there is no second timing model that could disagree with it.

use rustc_hash::FxHashMap;
use vpil_isa::ItState;

use super::block::{Block, Path};
use super::needs::{Need, Needs};
use crate::pipeline::Pipeline;
use crate::processor::Profile;

/// Bounds on memory. Past them, everything is forgotten and learned again.
const MOST_NODES: usize = 100_000;
const MOST_EDGES: usize = 400_000;

pub(super) type NodeId = u32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub path: Path,
    pub next: NodeId,
    pub cycles: u32,
    pub profile: Profile,
    pub needs: Needs,
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub block: Block,
    /// The edges taken last. All are in [`Memo::edges`].
    pub recent: [Edge; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Memo {
    pub nodes: Vec<Node>,
    /// Each node's pipeline state.
    pub states: Vec<Pipeline>,
    pub needs: Vec<Need>,
    /// A path has several edges if a flash accelerator has answered it in several ways.
    pub edges: FxHashMap<(NodeId, Path), Vec<Edge>>,
    edge_count: usize,
    blocks: FxHashMap<(u32, ItState), Block>,
    node_ids: FxHashMap<(u32, ItState, Pipeline), NodeId>,
}

impl Memo {
    pub fn full(&self) -> bool {
        self.nodes.len().max(self.blocks.len()) > MOST_NODES || self.edge_count > MOST_EDGES
    }

    pub fn block(&mut self, pc: u32, it: ItState, decode: impl FnOnce() -> Block) -> &Block {
        self.blocks.entry((pc, it)).or_insert_with(decode)
    }

    /// The node of a [block](Self::block) that has been decoded.
    pub fn node_id(&mut self, pc: u32, it: ItState, state: &Pipeline) -> NodeId {
        *self.node_ids.entry((pc, it, *state)).or_insert_with(|| {
            let unknown = Edge {
                path: Path::NONE,
                next: 0,
                cycles: 0,
                profile: Profile::default(),
                needs: Needs::default(),
            };
            self.nodes.push(Node {
                block: self.blocks[&(pc, it)].clone(),
                recent: [unknown; 2],
            });
            self.states.push(*state);
            self.nodes.len() as u32 - 1
        })
    }

    pub fn learn(&mut self, node: NodeId, edge: Edge) {
        let variants = self.edges.entry((node, edge.path)).or_default();
        variants.reserve_exact(1);
        variants.push(edge);
        self.edge_count += 1;
    }
}
