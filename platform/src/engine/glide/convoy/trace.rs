//! Runs a core's blocks ahead of their timing, while no two cores meet at a word.

use vpil_isa::{ItState, Registers};

use super::layout::Layout;
use super::owners::Owners;
use crate::engine::block::Path;
use crate::engine::block_port::BlockPort;
use crate::engine::native::Natives;
use crate::fabric::Mark;
use crate::{Cycle, Machine};

/// Chains start short, since an early end of the convoy wastes the last of each core.
const FEWEST_BLOCKS: usize = 8;
const MOST_BLOCKS: usize = 256;
/// About the cycles of a block.
const BLOCK_CYCLES: Cycle = 24;
/// More than any block spans.
const BLOCK_BYTES: u32 = 256;

/// Where a run of blocks began.
struct Chain {
    first: usize,
    registers: Registers,
    writes: Mark,
}

/// The paths that one core has taken. Its writes are in its log.
#[derive(Default)]
pub struct Trace {
    pub paths: Vec<Path>,
    chains: Vec<Chain>,
    pace: usize,
}

impl Trace {
    pub fn clear(&mut self) {
        self.paths.clear();
        self.chains.clear();
        self.pace = FEWEST_BLOCKS;
    }
}

pub struct Tracer {
    pub layout: Layout,
    pub owners: Owners,
    natives: Natives,
    reads: Vec<u32>,
}

impl Tracer {
    pub fn new(machine: &Machine) -> Option<Self> {
        let layout = Layout::new(&machine.fabric, &machine.setup.rules)?;
        Some(Self {
            natives: machine.shortcuts.natives.for_windows(&layout.windows),
            layout,
            owners: Owners::default(),
            reads: Vec::new(),
        })
    }

    /// Runs on from the block at `start`, for about so many cycles at most. Says whether it could.
    #[inline(never)]
    pub fn extend(
        &mut self,
        machine: &mut Machine,
        core: usize,
        trace: &mut Trace,
        start: (u32, ItState),
        cycles: Cycle,
    ) -> bool {
        let registers = &mut machine.processors[core].core.cpu.regs;
        (registers.r[Registers::PC], registers.it) = start;
        let chain = Chain {
            first: trace.paths.len(),
            registers: *registers,
            writes: machine.fabric.private[core].mark(),
        };
        let written = machine.fabric.private[core].overwritten.len();
        let mut blocks = trace.pace.min((cycles / BLOCK_CYCLES) as usize + 2);
        trace.pace = MOST_BLOCKS.min(2 * trace.pace);
        while blocks > 0 {
            let unshared = self.run(machine, core, &mut trace.paths, blocks, true);
            let fabric = &machine.fabric;
            let writes = &fabric.private[core].overwritten[written..];
            if unshared && self.owners.write(core, writes, &fabric.storage) {
                break;
            }
            // Fewer blocks may end before the word at which two cores meet.
            blocks = (trace.paths.len() - chain.first) / 4;
            trace.pace = blocks.max(1);
            trace.paths.truncate(chain.first);
            chain.undo(machine, core);
        }
        let grown = trace.paths.len() > chain.first;
        trace.chains.push(chain);
        grown
    }

    /// Takes the core and its memory back to the start of a block that it has run.
    pub fn go_back(&mut self, machine: &mut Machine, core: usize, trace: &mut Trace, block: usize) {
        let chain = &trace.chains[trace.chains.partition_point(|it| it.first <= block) - 1];
        chain.undo(machine, core);
        trace.paths.truncate(chain.first);
        self.run(machine, core, &mut trace.paths, block - chain.first, false);
        debug_assert_eq!(trace.paths.len(), block);
    }

    /// Runs up to so many blocks from PC. Says whether it has read no word of another core.
    fn run(
        &mut self,
        machine: &mut Machine,
        core: usize,
        paths: &mut Vec<Path>,
        blocks: usize,
        afresh: bool,
    ) -> bool {
        let registers = &machine.processors[core].core.cpu.regs;
        let mut start = (registers.pc(), registers.it);
        for done in 0..blocks {
            // Code behind the port is fetched through it, and a core of the convoy may write there.
            let map = &machine.fabric.map;
            let direct = |address| map.memory(address).map(|it| it.port.is_none());
            if direct(start.0) != Some(true)
                || direct(start.0.wrapping_add(BLOCK_BYTES)) == Some(false)
            {
                break;
            }
            let id = machine.block_at(start);
            let (memo, fabric) = (&machine.shortcuts.memo, &mut machine.fabric);
            let (cpu, private) = (
                &mut machine.processors[core].core.cpu,
                &mut fabric.private[core],
            );
            let (block, storage) = (&memo.blocks[id as usize], &mut fabric.storage);
            let native = afresh && self.natives.prepare(memo, cpu, true);
            if native && self.natives.has(id) {
                if done > 0 {
                    break;
                }
                let writes = &mut private.overwritten;
                let run = (self.natives).trace(memo, id, blocks, cpu, storage, (paths, writes));
                if let Some((ran, reads)) = run {
                    machine.shortcuts.ran_natively += ran;
                    return self.owners.read(core, reads);
                }
            }
            let (before, mark) = (cpu.regs, private.mark());
            let windows = &self.layout.windows;
            let mut port = BlockPort::new(windows, storage, private, &[], &mut self.reads);
            let path = (block.len() > 0 && block.executable(cpu))
                .then(|| block.run(block.len(), &machine.setup, cpu, &mut port));
            let whole = |path: &Path| path.instructions() == block.len();
            let Some(path) = path.and_then(Result::ok).filter(whole) else {
                cpu.regs = before;
                private.undo_to(mark, storage);
                break;
            };
            paths.push(path);
            if afresh && !self.owners.read(core, &self.reads) {
                return false;
            }
            if native {
                self.natives.count(memo, id, path, cpu);
            }
            start = block.after(path);
        }
        true
    }
}

impl Chain {
    fn undo(&self, machine: &mut Machine, core: usize) {
        let fabric = &mut machine.fabric;
        fabric.private[core].undo_to(self.writes, &mut fabric.storage);
        machine.processors[core].core.cpu.regs = self.registers;
    }
}
