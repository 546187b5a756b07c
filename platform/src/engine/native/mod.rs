//! Hot blocks as native code.
//!
//! Native code knows nothing of time. It runs a chain of blocks and writes down each one's path,
//! just as the interpreter would find it, and the timekeeper then follows those paths. If that
//! stops early, the chain is undone and run again up to there. So interrupts land where they would
//! have, and no timing rule is written a second time.
//!
//! A block that meets anything unusual leaves before it has changed a register, and the
//! interpreter takes it from its start.

mod assistant;
mod chain;
mod frame;
mod habits;
mod host;
mod trace;
mod translate;

use vpil_isa::{Cpu, fpscr};

use super::block::Path;
use super::block_port::{Leave, Window, Windows};
use super::memo::{BlockId, Memo};
use crate::fabric::Fabric;
use crate::pipeline::Rules;
use chain::Pace;
pub(super) use frame::Lap;
use frame::Write;
use habits::Habits;
use host::{Entry, Host};

/// Translating a block costs about as much as interpreting it a thousand times, and most that
/// have run this often go on.
const USUAL_THRESHOLD: u32 = 600;
/// A block whose habits keep changing stays as it is after so many translations.
const MOST_TRANSLATIONS: u8 = 6;

/// What native code notes of its accesses, for caches that are asked afterwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Notes {
    None,
    /// The offset of each word read from accelerated flash.
    Flash,
    /// The offset of each word that must hit in the data cache, plus one for a write.
    Cache,
}

/// What translation needs to know of the platform.
#[derive(Clone, Debug)]
struct Target {
    /// As a core that is alone sees them.
    windows: Vec<Window>,
    /// Whether one among others sees the same.
    same_among_others: bool,
    notes: Notes,

    rules: Rules,
    /// How many bytes of storage native code may touch.
    storage_bytes: u32,
    may_have_back_end: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Record {
    /// Whole runs in the interpreter since it was last considered.
    runs: u32,
    /// The last two signatures that have been added to its habits since then.
    signatures: [u64; 2],
    habits: Habits,
    translated_for: Option<Habits>,
    translations: u8,
    entry: Option<Entry>,
}

/// The native code of a machine's hot blocks. A clone starts with none.
pub(super) struct Natives {
    target: Target,
    threshold: Option<u32>,
    /// One for each block of the memo.
    records: Vec<Record>,
    /// Blocks that will be translated with the next one that gets hot.
    warm: Vec<BlockId>,
    host: Option<Box<Host>>,
    pace: Pace,
}

impl Natives {
    pub fn new(windows: &Windows, fabric: &Fabric, rules: Rules) -> Self {
        let any = |leave| windows.open(true).iter().any(|it| it.read == leave);
        let target = Target {
            windows: windows.open(true).to_vec(),
            same_among_others: windows.open(true) == windows.open(false),
            notes: if any(Leave::OnCacheHit) {
                Notes::Cache
            } else if any(Leave::Logged) {
                Notes::Flash
            } else {
                Notes::None
            },

            rules,
            storage_bytes: fabric.map.storage_bytes,
            may_have_back_end: true,
        };
        Self::without_code(target, Some(USUAL_THRESHOLD))
    }

    fn without_code(target: Target, threshold: Option<u32>) -> Self {
        Self {
            threshold: threshold.filter(|_| target.storage_bytes < Write::OFFSETS),
            target,
            records: Vec::new(),
            warm: Vec::new(),
            host: None,
            pace: Pace::default(),
        }
    }

    pub fn forgo_back_end(&mut self) {
        self.target.may_have_back_end = false;
    }

    pub fn set_threshold(&mut self, runs: Option<u32>) {
        *self = Self::without_code(self.target.clone(), runs);
    }

    /// Drops all code, with the memo that it was made from.
    pub fn forget(&mut self) {
        self.records.clear();
        self.warm.clear();
        self.host = None;
    }

    /// Says whether native code can serve this core now. Call it before the methods below.
    #[inline]
    pub fn prepare(&mut self, memo: &Memo, cpu: &Cpu, alone: bool) -> bool {
        self.records.resize(memo.blocks.len(), Record::default());
        self.threshold.is_some() && !cpu.mpu_active() && (alone || self.target.same_among_others)
    }

    #[inline(always)]
    pub fn has(&self, block: BlockId) -> bool {
        self.records[block as usize].entry.is_some()
    }

    /// Takes note that the interpreter has run all of a block.
    #[inline(always)]
    pub fn count(&mut self, memo: &Memo, block: BlockId, path: Path, cpu: &Cpu) {
        let record = &mut self.records[block as usize];
        record.runs += 1;
        // Most blocks stay cold, so their paths are not looked at.
        if self.threshold.is_some_and(|hot| record.runs >= hot / 2) {
            self.warm_up(memo, block, path, cpu);
        }
    }

    #[inline(never)]
    fn warm_up(&mut self, memo: &Memo, id: BlockId, path: Path, cpu: &Cpu) {
        let record = &mut self.records[id as usize];
        if record.signatures[0] == 0 {
            self.warm.push(id);
        }
        if !record.signatures.contains(&path.signature) {
            record.signatures = [path.signature, record.signatures[0]];
            record.habits.add(&memo.blocks[id as usize], path);
        }
        record.habits.flushes_to_zero |= cpu.regs.fpscr & fpscr::FLUSH_TO_ZERO != 0;
        if self.threshold.is_some_and(|hot| record.runs >= hot)
            && self.translate(memo, cpu).is_none()
        {
            // The host has no back end, or forbids new code. The interpreter does everything.
            self.threshold = None;
            self.records.fill(Record::default());
        }
    }

    /// Translates the warm blocks together, so that their code lies together.
    fn translate(&mut self, memo: &Memo, cpu: &Cpu) -> Option<()> {
        let mut batch = Vec::new();
        for id in self.warm.drain(..) {
            let record = &mut self.records[id as usize];
            let block = &memo.blocks[id as usize];
            (record.runs, record.signatures) = (0, [0; 2]);
            let changed = record.translated_for.replace(record.habits) != Some(record.habits);
            if changed
                && record.translations < MOST_TRANSLATIONS
                && translate::can_translate(block, &record.habits, &self.target)
            {
                record.translations += 1;
                batch.push((id, block, record.habits));
            }
        }
        if batch.is_empty() {
            return Some(());
        }
        let host = match &mut self.host {
            Some(host) => host,
            none => none.insert(Box::new(Host::new(self.target.clone(), cpu)?)),
        };
        let entries = host.translate(batch.iter().map(|(_, block, habits)| (*block, habits)))?;
        for ((id, ..), entry) in batch.into_iter().zip(entries) {
            self.records[id as usize].entry = entry;
        }
        Some(())
    }
}

impl Clone for Natives {
    fn clone(&self) -> Self {
        Self::without_code(self.target.clone(), self.threshold)
    }
}

impl std::fmt::Debug for Natives {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Natives").finish_non_exhaustive()
    }
}
