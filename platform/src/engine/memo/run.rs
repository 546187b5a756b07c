//! The main loop of timing memoisation: it executes blocks, times them from the memo, and records
//! the edges that the memo lacks.
//!
//! A block executes first and is timed afterwards. If it has no edge, or the edge's guards fail,
//! the block is undone, and the pipeline takes the same instructions cycle by cycle.

use vpil_isa::{Cpu, ItState, Registers};

use super::block::{Block, BlockPath};
use super::block_memory::BlockMemory;
use super::counts::PackedCounts;
use super::edges::Edge;
use super::graph::{BlockId, Memo, NodeId};
use super::timer::{BlockTimer, MemoMiss, TimedPosition};
use super::traces::TraceCache;
use crate::engine::speculate::TimeSlice;
use crate::memory::{Mark, RawGuard};
use crate::{MAX_CORES, Machine};

/// Why a chain of blocks ended.
enum ChainEnd {
    /// The next instruction needs the pipeline.
    Instruction,
    /// An edge exists but does not apply, so this many instructions need the pipeline.
    Instructions(usize),
    /// The memo has no edge for this path from the current node.
    Unknown(BlockPath),
}

/// The registers that a block can change.
struct SavedRegisters {
    core: [u32; 16],
    flags: ([bool; 5], u8),
    float: ([u32; 32], u32),
}

impl SavedRegisters {
    #[inline(always)]
    fn save(&mut self, registers: &Registers, float: bool) {
        let Registers {
            negative,
            zero,
            carry,
            overflow,
            saturated,
            greater_equal,
            ..
        } = *registers;
        self.core = registers.r;
        self.flags = ([negative, zero, carry, overflow, saturated], greater_equal);
        if float {
            self.float = (registers.s, registers.fpscr);
        }
    }

    fn restore(&self, to: &mut Registers, float: bool) {
        to.r = self.core;
        (
            [to.negative, to.zero, to.carry, to.overflow, to.saturated],
            to.greater_equal,
        ) = self.flags;
        if float {
            (to.s, to.fpscr) = self.float;
        }
    }

    #[cold]
    fn undo(&self, block: &Block, mark: Mark, cpu: &mut Cpu, port: &mut BlockMemory) {
        self.restore(&mut cpu.regs, block.uses_fpu);
        port.private.undo_to(mark, port.storage);
    }
}

impl Machine {
    /// Runs blocks until the slice ends or an instruction needs the pipeline. The core must stand
    /// between two instructions. Returns whether the slice can continue.
    pub(in crate::engine) fn run_blocks(&mut self, slice: TimeSlice) -> bool {
        loop {
            if self.fabric.storage.code_changed || self.shortcuts.memo.full() {
                self.forget_code();
                // Code that keeps rewriting itself is not worth predecoding.
                return self.step_instructions(slice, 200);
            }
            let block = self.current_block(slice.core);
            let memo = &mut self.shortcuts.memo;
            if memo.blocks[block as usize].len() == 0 {
                return true;
            }
            let start = memo.node_id(block, &self.processors[slice.core].pipeline);
            let (node, ended) = self.follow_edges(slice, start);
            let goes_on = match ended {
                ChainEnd::Instruction => return true,
                ChainEnd::Instructions(count) => self.step_instructions(slice, count),
                ChainEnd::Unknown(path) => self.learn_edge(slice, node, path),
            };
            let processor = &self.processors[slice.core];
            if !goes_on || processor.core.time >= slice.limit || !processor.between_instructions() {
                return goes_on;
            }
        }
    }

    /// Drops the memo, the compiled code and the traces, which all derive from the code in memory.
    pub(in crate::engine) fn forget_code(&mut self) {
        self.shortcuts.memo = Memo::default();
        self.shortcuts.code_cache.forget();
        self.shortcuts.traces = TraceCache::default();
        self.fabric.storage.forget_watches();
    }

    fn current_block(&mut self, core: usize) -> BlockId {
        let registers = &self.processors[core].core.cpu.regs;
        self.block_at((registers.pc(), registers.it))
    }

    pub(in crate::engine) fn block_at(&mut self, (pc, it): (u32, ItState)) -> BlockId {
        self.shortcuts.memo.block_id(pc, it, || {
            Block::new(
                pc,
                it,
                &self.setup,
                &self.tracepoints,
                &mut self.decoder,
                &mut self.fabric,
            )
        })
    }

    /// The hot loop: it executes and times blocks from `node` on, until one cannot be timed. It
    /// then writes the PC, the time and the pipeline's state back to the core. Returns the node
    /// where the core stands, and why the chain ended.
    fn follow_edges(&mut self, slice: TimeSlice, node: NodeId) -> (NodeId, ChainEnd) {
        let mut reserved = [0; MAX_CORES];
        let mut reservations = 0;
        for (core, word) in self.fabric.reservations[..self.processors.len()]
            .iter()
            .enumerate()
        {
            if let Some(word) = word.filter(|_| core != slice.core) {
                reserved[reservations] = word;
                reservations += 1;
            }
        }
        let (memo, code_cache) = (&self.shortcuts.memo, &mut self.shortcuts.code_cache);
        let processor = &mut self.processors[slice.core];
        let core = &mut processor.core;
        let limit = slice.limit.min(core.timer_due());

        let mut timer = BlockTimer {
            traces: &mut self.shortcuts.traces,
            edges: &memo.edges,
            lists: &memo.guards,
            ports: &mut self.fabric.ports,
            accelerator: self.fabric.accelerator.as_mut(),
            slice: TimeSlice { limit, ..slice },
        };
        let mut port = BlockMemory::new(
            self.shortcuts.windows.open(slice.alone),
            &mut self.fabric.storage,
            &mut self.fabric.private[slice.core],
            &reserved[..reservations],
            &mut self.shortcuts.flash_reads,
        );
        let mut saved = SavedRegisters {
            core: [0; 16],
            flags: Default::default(),
            float: ([0; 32], 0),
        };
        let mut at = TimedPosition {
            node,
            time: core.time,
            instructions: core.instructions,
            profile: core.profile,
        };
        let use_jit = code_cache.prepare(memo, &core.cpu, slice.alone);
        let (mut most, mut jit_instructions) = (usize::MAX, 0);
        let ended = loop {
            let mut id = memo.nodes[at.node as usize];
            if use_jit && most == usize::MAX && code_cache.has(id) {
                let before = at.instructions;
                code_cache.run(memo, &mut timer, &mut at, &mut core.cpu, &mut port);
                jit_instructions += at.instructions - before;
                id = memo.nodes[at.node as usize];
            }
            let block = &memo.blocks[id as usize];
            if !block.executable(&core.cpu) {
                break ChainEnd::Instruction;
            }
            if slice.alone {
                port.private.begin_logs();
            }
            let mark = port.private.mark();
            saved.save(&core.cpu.regs, block.uses_fpu);
            let length = block.len();
            let path = match block.run(length.min(most), &self.setup, &mut core.cpu, &mut port) {
                Ok(path) => path,
                Err(before) => {
                    saved.undo(block, mark, &mut core.cpu, &mut port);
                    most = before;
                    continue;
                }
            };
            let count = path.instructions();
            if count == 0 {
                break ChainEnd::Instruction;
            }
            let icache = &mut port.private.icache;
            if let Err(miss) = timer.advance(&mut at, path, icache, port.flash_reads) {
                saved.undo(block, mark, &mut core.cpu, &mut port);
                break match miss {
                    MemoMiss::Unknown => ChainEnd::Unknown(path),
                    MemoMiss::Unmet => ChainEnd::Instructions(count),
                };
            }
            port.private.note_writes(mark, port.storage);
            if count < length {
                break ChainEnd::Instruction;
            }
            if use_jit {
                code_cache.count(memo, id, path, &core.cpu);
            }
        };
        if at.instructions != core.instructions {
            let speculation = &mut self.shortcuts.speculations[slice.core];
            speculation.memoised += at.instructions - core.instructions;
            self.shortcuts.jit_instructions += jit_instructions;
            (core.time, core.instructions, core.profile) = (at.time, at.instructions, at.profile);
            let registers = &mut core.cpu.regs;
            (registers.r[Registers::PC], registers.it) = memo.block_of(at.node).start;
            processor.pipeline = memo.states[at.node as usize];
        }
        (at.node, ended)
    }

    /// Steps the pipeline through `count` instructions. Returns whether the slice can continue.
    fn step_instructions(&mut self, slice: TimeSlice, count: usize) -> bool {
        let goal = self.processors[slice.core].core.instructions + count as u64;
        loop {
            let core = &self.processors[slice.core].core;
            if core.instructions >= goal || core.time >= slice.limit {
                return true;
            }
            if !self.step_slice(slice) {
                return false;
            }
        }
    }

    /// Steps the pipeline through `path`, and records that as an edge, unless an exception, another
    /// core or stale code affected it. Returns whether the slice can continue.
    fn learn_edge(&mut self, slice: TimeSlice, node: NodeId, path: BlockPath) -> bool {
        let before = &self.processors[slice.core].core;
        let (time, instructions, profile) = (before.time, before.instructions, before.profile);
        let timer_due = before.timer_due();
        let count = path.instructions();
        self.fabric.raw_guards = Some(Vec::new());
        let goes_on = self.step_instructions(slice, count);
        let raw_guards = self.fabric.raw_guards.take().unwrap_or_default();

        let processor = &self.processors[slice.core];
        let memo = &self.shortcuts.memo;
        let started = raw_guards.iter().filter_map(|raw_guard| match raw_guard {
            RawGuard::Instruction(bits) => Some(*bits),
            _ => None,
        });
        let after = &processor.core;
        if !goes_on
            || after.instructions != instructions + count as u64
            || after.time > timer_due
            || !processor.between_instructions()
            // The prefetch queue may hold older bytes than the block was made from.
            || !started.eq(memo.block_of(node).bits(count))
            || raw_guards.contains(&RawGuard::Unrepeatable)
        {
            return goes_on;
        }
        let (cycles, profile) = ((after.time - time) as u32, after.profile.minus(profile));
        let block = self.current_block(slice.core);
        let memo = &mut self.shortcuts.memo;
        let edge = Edge {
            next: memo.node_id(block, &self.processors[slice.core].pipeline),
            cycles,
            counts: PackedCounts::new(count as u8, profile),
            guards: memo.guards.add(&raw_guards, time, &self.fabric),
        };
        memo.learn(node, path, edge);
        true
    }
}
