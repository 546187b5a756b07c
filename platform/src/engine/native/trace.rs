//! Chains of native blocks for an engine that times them itself.

use vpil_isa::{Cpu, Size};

use super::frame::{Lap, State};
use super::host::MOST_LAPS;
use super::{Natives, Notes, Target};
use crate::engine::block::Path;
use crate::engine::block_port::Window;
use crate::engine::memo::{BlockId, Memo};
use crate::fabric::Storage;

impl Natives {
    /// One like it with no code yet, whose blocks see these windows and note their logged reads.
    pub fn for_windows(&self, windows: &[Window]) -> Self {
        let target = Target {
            windows: windows.to_vec(),
            notes: Notes::Flash,
            ..self.target.clone()
        };
        Self::without_code(target, self.threshold)
    }

    /// Runs up to `most` blocks, and adds to the logs of paths and writes. Returns how many
    /// instructions they had and the offsets of their logged reads, unless none has run.
    pub fn trace(
        &mut self,
        memo: &Memo,
        block: BlockId,
        most: usize,
        cpu: &mut Cpu,
        storage: &mut Storage,
        (paths, writes): (&mut Vec<Path>, &mut Vec<(u32, Size, u32)>),
    ) -> Option<(u64, &[u32])> {
        let (entry, host) = (self.records[block as usize].entry?, self.host.as_mut()?);
        host.announce(entry, memo.blocks[block as usize].start);
        let run = host.run(
            entry,
            &State::of(cpu)?,
            most.min(MOST_LAPS),
            storage.bytes_mut(),
        );
        super::chain::undo(run.torn, storage);
        run.laps.first()?;
        let reads = &run.notes[..run.laps.iter().map(Lap::notes).sum()];
        run.state.store(&mut cpu.regs);
        paths.extend(run.laps.iter().map(Lap::path));
        writes.extend(run.writes.iter().map(|it| (it.offset(), it.size(), it.old)));
        let instructions = run.laps.iter().map(|lap| lap.path().instructions() as u64);
        Some((instructions.sum(), reads))
    }
}
