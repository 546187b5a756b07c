//! Runs blocks with the timing that the memo holds for them, and learns what it lacks.
//!
//! A block runs first and is timed afterwards. If its timing is unknown or does not apply, the
//! block is undone, and the pipeline takes the same instructions cycle by cycle.

use vpil_isa::{Cpu, ItState, Registers};

use super::ahead::Stretch;
use super::block::{Block, Path};
use super::block_port::BlockPort;
use super::edges::Edge;
use super::memo::{BlockId, Memo, NodeId};
use super::passages::Passages;
use super::tally::Tally;
use super::timekeeper::{Obstacle, Position, Timekeeper};
use crate::fabric::{Mark, Reliance};
use crate::{MAX_CORES, Machine};

/// Why a chain of blocks ended.
enum Break {
    /// The next instruction needs the pipeline.
    Instruction,
    /// This many instructions need it.
    Instructions(usize),
    /// The pipeline has yet to be seen taking this path from here.
    Unknown(Path),
}

/// The registers that a block can change.
struct Saved {
    core: [u32; 16],
    flags: ([bool; 5], u8),
    float: ([u32; 32], u32),
}

impl Saved {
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
    fn undo(&self, block: &Block, mark: Mark, cpu: &mut Cpu, port: &mut BlockPort) {
        self.restore(&mut cpu.regs, block.uses_fpu);
        port.private.undo_to(mark, port.storage);
    }
}

impl Machine {
    /// Runs as many blocks as it can. Says whether the stretch can go on.
    pub(super) fn run_blocks(&mut self, stretch: Stretch) -> bool {
        loop {
            if self.fabric.storage.code_changed || self.shortcuts.memo.full() {
                self.forget_code();
                // Code that keeps rewriting itself is not worth predecoding.
                return self.step_instructions(stretch, 200);
            }
            let block = self.current_block(stretch.core);
            let memo = &mut self.shortcuts.memo;
            if memo.blocks[block as usize].len() == 0 {
                return true;
            }
            let start = memo.node_id(block, &self.processors[stretch.core].pipeline);
            let (node, ended) = self.follow_edges(stretch, start);
            let goes_on = match ended {
                Break::Instruction => return true,
                Break::Instructions(count) => self.step_instructions(stretch, count),
                Break::Unknown(path) => self.learn_edge(stretch, node, path),
            };
            let processor = &self.processors[stretch.core];
            if !goes_on || processor.core.time >= stretch.limit || !processor.between_instructions()
            {
                return goes_on;
            }
        }
    }

    /// Drops all that was made from the code as it stood.
    pub(super) fn forget_code(&mut self) {
        self.shortcuts.memo = Memo::default();
        self.shortcuts.natives.forget();
        self.shortcuts.passages = Passages::default();
        self.fabric.storage.forget_watches();
    }

    fn current_block(&mut self, core: usize) -> BlockId {
        let registers = &self.processors[core].core.cpu.regs;
        self.block_at((registers.pc(), registers.it))
    }

    pub(super) fn block_at(&mut self, (pc, it): (u32, ItState)) -> BlockId {
        self.shortcuts.memo.block_id(pc, it, || {
            Block::new(
                pc,
                it,
                &self.setup,
                &self.points,
                &mut self.decoder,
                &mut self.fabric,
            )
        })
    }

    /// The hot loop. It also returns the node where the core then stands.
    fn follow_edges(&mut self, stretch: Stretch, node: NodeId) -> (NodeId, Break) {
        let mut reserved = [0; MAX_CORES];
        let mut reservations = 0;
        for (core, word) in self.fabric.reservations[..self.processors.len()]
            .iter()
            .enumerate()
        {
            if let Some(word) = word.filter(|_| core != stretch.core) {
                reserved[reservations] = word;
                reservations += 1;
            }
        }
        let (memo, natives) = (&self.shortcuts.memo, &mut self.shortcuts.natives);
        let processor = &mut self.processors[stretch.core];
        let core = &mut processor.core;
        let limit = stretch.limit.min(core.systick_due());

        let mut timekeeper = Timekeeper {
            passages: &mut self.shortcuts.passages,
            edges: &memo.edges,
            lists: &memo.needs,
            ports: &mut self.fabric.ports,
            accelerator: self.fabric.accelerator.as_mut(),
            stretch: Stretch { limit, ..stretch },
        };
        let mut port = BlockPort::new(
            self.shortcuts.windows.open(stretch.alone),
            &mut self.fabric.storage,
            &mut self.fabric.private[stretch.core],
            &reserved[..reservations],
            &mut self.shortcuts.flash_reads,
        );
        let mut saved = Saved {
            core: [0; 16],
            flags: Default::default(),
            float: ([0; 32], 0),
        };
        let mut at = Position {
            node,
            time: core.time,
            instructions: core.instructions,
            profile: core.profile,
        };
        let native = natives.prepare(memo, &core.cpu, stretch.alone);
        let (mut most, mut ran_natively) = (usize::MAX, 0);
        let ended = loop {
            let mut id = memo.nodes[at.node as usize];
            if native && most == usize::MAX && natives.has(id) {
                let before = at.instructions;
                natives.run(memo, &mut timekeeper, &mut at, &mut core.cpu, &mut port);
                ran_natively += at.instructions - before;
                id = memo.nodes[at.node as usize];
            }
            let block = &memo.blocks[id as usize];
            if !block.executable(&core.cpu) {
                break Break::Instruction;
            }
            if stretch.alone {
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
                break Break::Instruction;
            }
            let icache = &mut port.private.icache;
            if let Err(obstacle) = timekeeper.advance(&mut at, path, icache, port.flash_reads) {
                saved.undo(block, mark, &mut core.cpu, &mut port);
                break match obstacle {
                    Obstacle::Unknown => Break::Unknown(path),
                    Obstacle::Unmet => Break::Instructions(count),
                };
            }
            if count < length {
                break Break::Instruction;
            }
            if native {
                natives.count(memo, id, path, &core.cpu);
            }
        };
        if at.instructions != core.instructions {
            let runner = &mut self.shortcuts.runners[stretch.core];
            runner.replayed += at.instructions - core.instructions;
            self.shortcuts.ran_natively += ran_natively;
            (core.time, core.instructions, core.profile) = (at.time, at.instructions, at.profile);
            let registers = &mut core.cpu.regs;
            (registers.r[Registers::PC], registers.it) = memo.block_of(at.node).start;
            processor.pipeline = memo.states[at.node as usize];
        }
        (at.node, ended)
    }

    /// Steps the pipeline through `count` instructions. Says whether the stretch can go on.
    fn step_instructions(&mut self, stretch: Stretch, count: usize) -> bool {
        let goal = self.processors[stretch.core].core.instructions + count as u64;
        loop {
            let core = &self.processors[stretch.core].core;
            if core.instructions >= goal || core.time >= stretch.limit {
                return true;
            }
            if !self.step_stretch(stretch) {
                return false;
            }
        }
    }

    /// Watches the pipeline take `path`, and remembers it if nothing else had a hand in it.
    fn learn_edge(&mut self, stretch: Stretch, node: NodeId, path: Path) -> bool {
        let before = &self.processors[stretch.core].core;
        let (time, instructions, profile) = (before.time, before.instructions, before.profile);
        let systick_due = before.systick_due();
        let count = path.instructions();
        self.fabric.reliances = Some(Vec::new());
        let goes_on = self.step_instructions(stretch, count);
        let reliances = self.fabric.reliances.take().unwrap_or_default();

        let processor = &self.processors[stretch.core];
        let memo = &self.shortcuts.memo;
        let started = reliances.iter().filter_map(|reliance| match reliance {
            Reliance::Instruction(bits) => Some(*bits),
            _ => None,
        });
        let after = &processor.core;
        if !goes_on
            || after.instructions != instructions + count as u64
            || after.time > systick_due
            || !processor.between_instructions()
            // The prefetch queue may hold older bytes than the block was made from.
            || !started.eq(memo.block_of(node).bits(count))
            || reliances.contains(&Reliance::Unrepeatable)
        {
            return goes_on;
        }
        let (cycles, profile) = ((after.time - time) as u32, after.profile.minus(profile));
        let block = self.current_block(stretch.core);
        let memo = &mut self.shortcuts.memo;
        let edge = Edge {
            next: memo.node_id(block, &self.processors[stretch.core].pipeline),
            cycles,
            tally: Tally::new(count as u8, profile),
            needs: memo.needs.add(&reliances, time, &self.fabric),
        };
        memo.learn(node, path, edge);
        true
    }
}
