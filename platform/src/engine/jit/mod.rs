//! The JIT, which compiles hot blocks to the host's code with Cranelift.
//!
//! # The problem
//!
//! Once timing is [memoised](super::memo), interpreting the blocks takes most of the time. Compiled
//! code is faster, but it must not hold a second copy of the timing rules, and an interrupt must
//! still arrive in its exact cycle.
//!
//! # Terms
//!
//! - A *chain* is a run of compiled blocks that jump to each other without returning to Rust.
//! - A *trace record* is what each block of a chain writes: its path, exactly as the interpreter
//!   would have built it.
//! - The *undo log* holds what each store of the chain has overwritten.
//! - The *access log* holds the offsets that the data cache or the flash accelerator must be asked
//!   about afterwards.
//! - An *access profile* says which windows an instruction has used in the interpreter. The
//!   compiled code handles only those.
//! - A *side exit* leaves a block that meets any other case. The interpreter then runs that block
//!   from its start.
//!
//! # The invariant
//!
//! Compiled code knows nothing of time. It runs a chain, and the timer then follows the chain's
//! records through the memo. If the timer stops early, at the end of the time slice or at an
//! unknown edge, the chain is undone and run again for just the blocks that were timed. So the core
//! never keeps the effects of a block that has no timing. A block stores registers only after its
//! last side exit, so a side exit has only stores to undo.

mod backend;
mod chain;
mod frame;
mod helpers;
mod profile;
mod translate;
mod untimed;

use vpil_isa::{Cpu, fpscr};

use super::memo::block::BlockPath;
use super::memo::block_memory::{MemoryWindow, MemoryWindows, Permission};
use super::memo::graph::{BlockId, Memo};
use crate::memory::Fabric;
use crate::timing::Rules;
use backend::{Backend, EntryPoint};
use chain::ChainLength;
pub(super) use frame::TraceRecord;
use frame::UndoRecord;
use profile::BlockProfile;

/// The runs after which a block is compiled. Compiling costs about as much as interpreting the
/// block a thousand times, and most blocks that have run this often keep running.
const USUAL_THRESHOLD: u32 = 600;
/// A block whose profile keeps changing is compiled at most this often.
const MAX_TRANSLATIONS: u8 = 6;

/// What compiled code writes to the access log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum AccessLogKind {
    None,
    /// The offset of each word read from accelerated flash.
    Flash,
    /// The offset of each word that must hit in the data cache, plus one for a write.
    Cache,
}

/// What translation needs to know of the platform.
#[derive(Clone, Debug)]
struct JitConfig {
    /// The windows of a core that is alone.
    windows: Vec<MemoryWindow>,
    /// Whether a core that is not alone has the same windows.
    same_among_others: bool,
    log_kind: AccessLogKind,

    rules: Rules,
    /// How many bytes of storage compiled code may touch.
    storage_bytes: u32,
    may_have_back_end: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct BlockStatus {
    /// The block's whole runs in the interpreter since it was last considered for compilation.
    runs: u32,
    /// The last two signatures that have been added to its profile since then.
    signatures: [u64; 2],
    profile: BlockProfile,
    translated_for: Option<BlockProfile>,
    translations: u8,
    entry: Option<EntryPoint>,
}

/// The compiled code of a machine's hot blocks. A clone starts with none.
pub(super) struct CodeCache {
    config: JitConfig,
    threshold: Option<u32>,
    /// The status of each block of the memo.
    statuses: Vec<BlockStatus>,
    /// Blocks that will be translated with the next one that gets hot.
    warm: Vec<BlockId>,
    backend: Option<Box<Backend>>,
    length: ChainLength,
}

impl CodeCache {
    pub fn new(windows: &MemoryWindows, fabric: &Fabric, rules: Rules) -> Self {
        let any = |leave| windows.open(true).iter().any(|it| it.read == leave);
        let config = JitConfig {
            windows: windows.open(true).to_vec(),
            same_among_others: windows.open(true) == windows.open(false),
            log_kind: if any(Permission::OnCacheHit) {
                AccessLogKind::Cache
            } else if any(Permission::Logged) {
                AccessLogKind::Flash
            } else {
                AccessLogKind::None
            },

            rules,
            storage_bytes: fabric.map.storage_bytes,
            may_have_back_end: true,
        };
        Self::without_code(config, Some(USUAL_THRESHOLD))
    }

    fn without_code(config: JitConfig, threshold: Option<u32>) -> Self {
        Self {
            threshold: threshold.filter(|_| config.storage_bytes < UndoRecord::OFFSETS),
            config,
            statuses: Vec::new(),
            warm: Vec::new(),
            backend: None,
            length: ChainLength::default(),
        }
    }

    pub fn forgo_back_end(&mut self) {
        self.config.may_have_back_end = false;
    }

    pub fn set_threshold(&mut self, runs: Option<u32>) {
        *self = Self::without_code(self.config.clone(), runs);
    }

    /// Drops all compiled code. Call it whenever the memo is dropped.
    pub fn forget(&mut self) {
        self.statuses.clear();
        self.warm.clear();
        self.backend = None;
    }

    /// Returns whether compiled code can serve this core now. Call it before the methods below.
    #[inline]
    pub fn prepare(&mut self, memo: &Memo, cpu: &Cpu, alone: bool) -> bool {
        self.statuses
            .resize(memo.blocks.len(), BlockStatus::default());
        self.threshold.is_some() && !cpu.mpu_active() && (alone || self.config.same_among_others)
    }

    #[inline(always)]
    pub fn has(&self, block: BlockId) -> bool {
        self.statuses[block as usize].entry.is_some()
    }

    /// Counts a whole run of a block in the interpreter, and compiles the block once it is hot.
    #[inline(always)]
    pub fn count(&mut self, memo: &Memo, block: BlockId, path: BlockPath, cpu: &Cpu) {
        let status = &mut self.statuses[block as usize];
        status.runs += 1;
        // Most blocks stay cold, so their paths are not looked at.
        if self.threshold.is_some_and(|hot| status.runs >= hot / 2) {
            self.warm_up(memo, block, path, cpu);
        }
    }

    #[inline(never)]
    fn warm_up(&mut self, memo: &Memo, id: BlockId, path: BlockPath, cpu: &Cpu) {
        let status = &mut self.statuses[id as usize];
        if status.signatures[0] == 0 {
            self.warm.push(id);
        }
        if !status.signatures.contains(&path.signature) {
            status.signatures = [path.signature, status.signatures[0]];
            status.profile.add(&memo.blocks[id as usize], path);
        }
        status.profile.flushes_to_zero |= cpu.regs.fpscr & fpscr::FLUSH_TO_ZERO != 0;
        if self.threshold.is_some_and(|hot| status.runs >= hot)
            && self.translate(memo, cpu).is_none()
        {
            // The host has no back end, or forbids new code. The interpreter does everything.
            self.threshold = None;
            self.statuses.fill(BlockStatus::default());
        }
    }

    /// Compiles all warm blocks in one batch, so that their code is adjacent in memory.
    fn translate(&mut self, memo: &Memo, cpu: &Cpu) -> Option<()> {
        let mut batch = Vec::new();
        for id in self.warm.drain(..) {
            let status = &mut self.statuses[id as usize];
            let block = &memo.blocks[id as usize];
            (status.runs, status.signatures) = (0, [0; 2]);
            let changed = status.translated_for.replace(status.profile) != Some(status.profile);
            if changed
                && status.translations < MAX_TRANSLATIONS
                && translate::can_translate(block, &status.profile, &self.config)
            {
                status.translations += 1;
                batch.push((id, block, status.profile));
            }
        }
        if batch.is_empty() {
            return Some(());
        }
        let backend = match &mut self.backend {
            Some(backend) => backend,
            none => none.insert(Box::new(Backend::new(self.config.clone(), cpu)?)),
        };
        let entries =
            backend.translate(batch.iter().map(|(_, block, profile)| (*block, profile)))?;
        for ((id, ..), entry) in batch.into_iter().zip(entries) {
            self.statuses[id as usize].entry = entry;
        }
        Some(())
    }
}

impl Clone for CodeCache {
    fn clone(&self) -> Self {
        Self::without_code(self.config.clone(), self.threshold)
    }
}

impl std::fmt::Debug for CodeCache {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("CodeCache").finish_non_exhaustive()
    }
}
