//! Runs blocks with the timing that the memo holds for them, and learns what it lacks.
//!
//! A block runs first and is timed afterwards. If its timing is unknown or does not apply, the
//! block is undone, and the pipeline takes the same instructions cycle by cycle.

use vpil_isa::{Cpu, Registers};

use super::ahead::Stretch;
use super::block::{Block, Path};
use super::block_port::BlockPort;
use super::memo::{Edge, Memo, Need, NodeId};
use crate::fabric::{Mark, Port, Reliance};
use crate::{Cycle, MAX_CORES, Machine};

/// Why a chain of blocks ended.
enum Break {
    /// The next instruction needs the pipeline.
    Instruction,
    /// This many instructions need it.
    Instructions(usize),
    /// The pipeline has never been seen to take this path from this node.
    Unknown(Path),
}

/// The registers that a block can change.
struct Saved {
    core: [u32; 16],
    flags: ([bool; 5], u8),
    float: Option<([u32; 32], u32)>,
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
            self.float = Some((registers.s, registers.fpscr));
        }
    }

    fn restore(&self, to: &mut Registers, float: bool) {
        to.r = self.core;
        (
            [to.negative, to.zero, to.carry, to.overflow, to.saturated],
            to.greater_equal,
        ) = self.flags;
        if let Some(saved) = self.float.filter(|_| float) {
            (to.s, to.fpscr) = saved;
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
                self.shortcuts.memo = Memo::default();
                self.fabric.storage.forget_watches();
                // Code that keeps rewriting itself is not worth predecoding.
                return self.step_instructions(stretch, 200);
            }
            let block = self.current_block(stretch.core);
            if self.shortcuts.memo.blocks[block as usize].len() == 0 {
                return true;
            }
            let mut node = self.current_node(stretch.core, block);
            let goes_on = match self.follow_edges(stretch, &mut node) {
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

    fn current_block(&mut self, core: usize) -> u32 {
        let registers = &self.processors[core].core.cpu.regs;
        let (pc, it) = (registers.pc(), registers.it);
        self.shortcuts.memo.block_id(pc, it, || {
            Block::new(pc, it, &self.setup, &mut self.decoder, &mut self.fabric)
        })
    }

    fn current_node(&mut self, core: usize, block: u32) -> NodeId {
        let processor = &self.processors[core];
        let registers = &processor.core.cpu.regs;
        let memo = &mut self.shortcuts.memo;
        memo.node_id(block, registers.pc(), registers.it, &processor.pipeline)
    }

    /// The hot loop. It leaves `node` at the node where the core then stands.
    fn follow_edges(&mut self, stretch: Stretch, node: &mut NodeId) -> Break {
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
        let memo = &mut self.shortcuts.memo;
        let processor = &mut self.processors[stretch.core];
        let core = &mut processor.core;
        let limit = stretch.limit.min(core.systick_due());
        let mut port = BlockPort {
            windows: self.shortcuts.windows.open(stretch.alone),
            storage: &mut self.fabric.storage,
            private: &mut self.fabric.private[stretch.core],
            reserved: &reserved[..reservations],
            signature: 0,
        };
        let mut saved = Saved {
            core: [0; 16],
            flags: Default::default(),
            float: None,
        };
        let (entered_at, instructions) = (core.time, core.instructions);
        let mut most = usize::MAX;
        let ended = loop {
            let block = &memo.blocks[memo.nodes[*node as usize].block as usize];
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
            let known = memo.edge(*node, path);
            let applies = |edge: &Edge| {
                core.time + u64::from(edge.cycles) <= limit
                    && (edge.needs.0 == edge.needs.1 || {
                        let needs = &memo.needs[edge.needs.0 as usize..edge.needs.1 as usize];
                        meet(needs, stretch, core.time, &mut port, &mut self.fabric.ports)
                    })
            };
            let Some(edge) = known.filter(applies) else {
                let block = &memo.blocks[memo.nodes[*node as usize].block as usize];
                saved.undo(block, mark, &mut core.cpu, &mut port);
                break match known {
                    Some(_) => Break::Instructions(count),
                    None => Break::Unknown(path),
                };
            };
            core.time += u64::from(edge.cycles);
            core.instructions += count as u64;
            core.profile = core.profile.plus(edge.profile);
            *node = edge.next;
            core.cpu.regs.r[Registers::PC] = memo.nodes[*node as usize].pc;
            if count < length && !path.jumped() {
                break Break::Instruction;
            }
        };
        if core.time != entered_at {
            self.shortcuts.savings.replayed_instructions += core.instructions - instructions;
            core.cpu.regs.it = memo.nodes[*node as usize].it;
            processor.pipeline = memo.states[*node as usize];
        }
        ended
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
        // The prefetch queue may hold older bytes than the block was made from.
        let block = &memo.blocks[memo.nodes[node as usize].block as usize];
        let after = &processor.core;
        if !goes_on
            || after.instructions != instructions + count as u64
            || after.time > systick_due
            || !processor.between_instructions()
            || !started.eq(block.bits(count))
            || reliances.contains(&Reliance::Unrepeatable)
        {
            return goes_on;
        }
        let (cycles, profile) = ((after.time - time) as u32, after.profile.minus(profile));
        let needs = self.store_needs(&reliances, time);
        let block = self.current_block(stretch.core);
        let edge = Edge {
            path,
            next: self.current_node(stretch.core, block),
            cycles,
            profile,
            needs,
        };
        self.shortcuts.memo.learn(node, edge);
        true
    }

    fn store_needs(&mut self, reliances: &[Reliance], start: Cycle) -> (u32, u32) {
        let line = self.fabric.private[0]
            .icache
            .as_ref()
            .map_or(4, |cache| cache.line_bytes());
        let mut needs = Vec::new();
        for &reliance in reliances {
            match reliance {
                Reliance::Fetched(offset) => self.fabric.storage.watch(offset),
                Reliance::Hit(offset) => {
                    // Only the order of the last uses matters to the replacement policy.
                    let hit = Need::Hit(offset & !(line - 1));
                    needs.retain(|need| *need != hit);
                    needs.push(hit);
                }
                Reliance::Port { port, from, to } => {
                    let (from, end) = ((from - start) as u32, (to - start) as u32);
                    let earlier = needs.iter_mut().find_map(|need| match need {
                        Need::Port { port: used, to, .. } if *used == port => Some(to),
                        _ => None,
                    });
                    match earlier {
                        Some(to) => *to = end,
                        None => needs.push(Need::Port {
                            port,
                            from,
                            to: end,
                        }),
                    }
                }
                Reliance::Instruction(_) | Reliance::Unrepeatable => {}
            }
        }
        let all = &mut self.shortcuts.memo.needs;
        all.extend(&needs);
        ((all.len() - needs.len()) as u32, all.len() as u32)
    }
}

/// Checks an edge's needs for a block that starts at `time`, and takes what they name if all are met.
#[inline(always)]
fn meet(
    needs: &[Need],
    stretch: Stretch,
    time: Cycle,
    memory: &mut BlockPort,
    ports: &mut [Port],
) -> bool {
    let met = needs.iter().all(|&need| match need {
        Need::Hit(offset) => {
            (memory.private.icache.as_mut()).is_some_and(|it| it.hit(offset, false))
        }
        Need::Port { port, from, .. } => {
            stretch.alone && ports[usize::from(port)].free_at <= time + u64::from(from)
        }
    });
    if met {
        for &need in needs {
            if let Need::Port { port, to, .. } = need {
                ports[usize::from(port)] = Port {
                    free_at: time + u64::from(to),
                    last_winner: stretch.core as u8,
                };
            }
        }
    }
    met
}
