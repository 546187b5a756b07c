//! What blocks of code have been seen to do to the pipeline.
//!
//! A node is a block with the pipeline's state at its start. An edge is one path through the
//! block, with its cycles and the node that follows. Edges are learned by watching the pipeline
//! itself, so there is no second timing model that could disagree with it.

use rustc_hash::FxHashMap;
use vpil_isa::ItState;

use super::block::{Block, Path};
use crate::pipeline::Pipeline;
use crate::processor::Profile;

/// Bounds on memory. Past them, everything is forgotten and learned again.
const MOST_NODES: usize = 100_000;
const MOST_EDGES: usize = 400_000;

pub(super) type NodeId = u32;

/// A resource outside the pipeline that must be as it was when an edge was learned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Need {
    /// The instruction cache holds this offset.
    Hit(u32),
    /// A port is free from this cycle of the block on. It is busy until the other.
    Port { port: u8, from: u32, to: u32 },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub path: Path,
    pub next: NodeId,
    pub cycles: u32,
    pub profile: Profile,
    /// A range of [`Memo::needs`].
    pub needs: (u32, u32),
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub block: u32,
    pub pc: u32,
    pub it: ItState,
    /// The edges taken last. All are in [`Memo::edges`].
    recent: [Edge; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Memo {
    pub blocks: Vec<Block>,
    pub nodes: Vec<Node>,
    /// Each node's pipeline state.
    pub states: Vec<Pipeline>,
    pub needs: Vec<Need>,
    block_ids: FxHashMap<(u32, ItState), u32>,
    node_ids: FxHashMap<(u32, ItState, Pipeline), NodeId>,
    edges: FxHashMap<(NodeId, Path), Edge>,
}

impl Memo {
    pub fn full(&self) -> bool {
        self.nodes.len() > MOST_NODES || self.edges.len() > MOST_EDGES
    }

    pub fn block_id(&mut self, pc: u32, it: ItState, decode: impl FnOnce() -> Block) -> u32 {
        *self.block_ids.entry((pc, it)).or_insert_with(|| {
            self.blocks.push(decode());
            self.blocks.len() as u32 - 1
        })
    }

    pub fn node_id(&mut self, block: u32, pc: u32, it: ItState, state: &Pipeline) -> NodeId {
        *self.node_ids.entry((pc, it, *state)).or_insert_with(|| {
            let unknown = Edge {
                path: Path::NONE,
                next: 0,
                cycles: 0,
                profile: Profile::default(),
                needs: (0, 0),
            };
            self.nodes.push(Node {
                block,
                pc,
                it,
                recent: [unknown; 2],
            });
            self.states.push(*state);
            self.nodes.len() as u32 - 1
        })
    }

    #[inline(always)]
    pub fn edge(&mut self, node: NodeId, path: Path) -> Option<Edge> {
        let recent = &mut self.nodes[node as usize].recent;
        if let Some(edge) = recent.iter().find(|edge| edge.path == path) {
            return Some(*edge);
        }
        let edge = *self.edges.get(&(node, path))?;
        *recent = [edge, recent[0]];
        Some(edge)
    }

    pub fn learn(&mut self, node: NodeId, edge: Edge) {
        self.edges.insert((node, edge.path), edge);
    }
}
