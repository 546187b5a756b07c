//! Executes a member's blocks ahead of their timing, for as long as no two members share a word.

use vpil_isa::{ItState, Registers};

use super::layout::MemoryLayout;
use super::owners::Owners;
use crate::engine::jit::CodeCache;
use crate::engine::memo::block::BlockPath;
use crate::engine::memo::block_memory::BlockMemory;
use crate::memory::Mark;
use crate::{Cycle, Machine};

/// Chains start short, since an early end of the episode wastes the last chain of each core.
const MIN_BLOCKS: usize = 8;
const MAX_BLOCKS: usize = 256;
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
pub struct PathLog {
    pub paths: Vec<BlockPath>,
    chains: Vec<Chain>,
    chain_blocks: usize,
}

impl PathLog {
    pub fn clear(&mut self) {
        self.paths.clear();
        self.chains.clear();
        self.chain_blocks = MIN_BLOCKS;
    }
}

pub struct BlockRunner {
    pub layout: MemoryLayout,
    pub owners: Owners,
    code_cache: CodeCache,
    reads: Vec<u32>,
}

impl BlockRunner {
    pub fn new(machine: &Machine) -> Option<Self> {
        let layout = MemoryLayout::new(&machine.fabric, &machine.setup.rules)?;
        Some(Self {
            code_cache: machine.shortcuts.code_cache.for_windows(&layout.windows),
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
        log: &mut PathLog,
        start: (u32, ItState),
        cycles: Cycle,
    ) -> bool {
        let registers = &mut machine.processors[core].core.cpu.regs;
        (registers.r[Registers::PC], registers.it) = start;
        let chain = Chain {
            first: log.paths.len(),
            registers: *registers,
            writes: machine.fabric.private[core].mark(),
        };
        let written = machine.fabric.private[core].overwritten.len();
        let mut blocks = log.chain_blocks.min((cycles / BLOCK_CYCLES) as usize + 2);
        log.chain_blocks = MAX_BLOCKS.min(2 * log.chain_blocks);
        while blocks > 0 {
            let unshared = self.run(machine, core, &mut log.paths, blocks, true);
            let fabric = &machine.fabric;
            let writes = &fabric.private[core].overwritten[written..];
            if unshared && self.owners.write(core, writes, &fabric.storage) {
                break;
            }
            // Fewer blocks may end before the word at which two cores meet.
            blocks = (log.paths.len() - chain.first) / 4;
            log.chain_blocks = blocks.max(1);
            log.paths.truncate(chain.first);
            chain.undo(machine, core);
        }
        let grown = log.paths.len() > chain.first;
        log.chains.push(chain);
        grown
    }

    /// Takes the core and its memory back to the start of a block that it has run.
    pub fn roll_back(
        &mut self,
        machine: &mut Machine,
        core: usize,
        log: &mut PathLog,
        block: usize,
    ) {
        let chain = &log.chains[log.chains.partition_point(|it| it.first <= block) - 1];
        chain.undo(machine, core);
        log.paths.truncate(chain.first);
        self.run(machine, core, &mut log.paths, block - chain.first, false);
        debug_assert_eq!(log.paths.len(), block);
    }

    /// Runs up to so many blocks from PC. Says whether it has read no word of another core.
    fn run(
        &mut self,
        machine: &mut Machine,
        core: usize,
        paths: &mut Vec<BlockPath>,
        blocks: usize,
        afresh: bool,
    ) -> bool {
        let registers = &machine.processors[core].core.cpu.regs;
        let mut start = (registers.pc(), registers.it);
        for done in 0..blocks {
            // Code behind the port is fetched through it, and another member may write there.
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
            let use_jit = afresh && self.code_cache.prepare(memo, cpu, true);
            if use_jit && self.code_cache.has(id) {
                if done > 0 {
                    break;
                }
                let writes = &mut private.overwritten;
                let run =
                    (self.code_cache).run_untimed(memo, id, blocks, cpu, storage, (paths, writes));
                if let Some((ran, reads)) = run {
                    machine.shortcuts.jit_instructions += ran;
                    return self.owners.read(core, reads);
                }
            }
            let (before, mark) = (cpu.regs, private.mark());
            let windows = &self.layout.windows;
            let mut port = BlockMemory::new(windows, storage, private, &[], &mut self.reads);
            let path = (block.len() > 0 && block.executable(cpu))
                .then(|| block.run(block.len(), &machine.setup, cpu, &mut port));
            let whole = |path: &BlockPath| path.instructions() == block.len();
            let Some(path) = path.and_then(Result::ok).filter(whole) else {
                cpu.regs = before;
                private.undo_to(mark, storage);
                break;
            };
            paths.push(path);
            if afresh && !self.owners.read(core, &self.reads) {
                return false;
            }
            if use_jit {
                self.code_cache.count(memo, id, path, cpu);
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
