//! Runs chains of compiled blocks for decoupled execution, which times them itself.

use vpil_isa::{Cpu, Size};

use super::backend::MAX_RECORDS;
use super::frame::{GuestState, TraceRecord};
use super::{AccessLogKind, CodeCache, JitConfig};
use crate::engine::memo::block::BlockPath;
use crate::engine::memo::block_memory::MemoryWindow;
use crate::engine::memo::graph::{BlockId, Memo};
use crate::memory::Storage;

impl CodeCache {
    /// Returns an empty code cache whose blocks use these windows, and log their reads of those
    /// marked `Logged`.
    pub fn for_windows(&self, windows: &[MemoryWindow]) -> Self {
        let config = JitConfig {
            windows: windows.to_vec(),
            log_kind: AccessLogKind::Flash,
            ..self.config.clone()
        };
        Self::without_code(config, self.threshold)
    }

    /// Runs up to `most` blocks, and adds to the logs of paths and writes. Returns how many
    /// instructions they had and the offsets of their logged reads, unless none has run.
    pub fn run_untimed(
        &mut self,
        memo: &Memo,
        block: BlockId,
        most: usize,
        cpu: &mut Cpu,
        storage: &mut Storage,
        (paths, writes): (&mut Vec<BlockPath>, &mut Vec<(u32, Size, u32)>),
    ) -> Option<(u64, &[u32])> {
        let (entry, backend) = (self.statuses[block as usize].entry?, self.backend.as_mut()?);
        backend.announce(entry, memo.blocks[block as usize].start);
        let run = backend.run(
            entry,
            &GuestState::of(cpu)?,
            most.min(MAX_RECORDS),
            storage.bytes_mut(),
        );
        super::chain::undo(run.partial_writes, storage);
        run.records.first()?;
        let reads = &run.access_log[..run.records.iter().map(TraceRecord::access_count).sum()];
        run.state.store(&mut cpu.regs);
        paths.extend(run.records.iter().map(TraceRecord::path));
        writes.extend(run.writes.iter().map(|it| (it.offset(), it.size(), it.old)));
        let instructions = run
            .records
            .iter()
            .map(|record| record.path().instructions() as u64);
        Some((instructions.sum(), reads))
    }
}
