//! A machine's state, which shares unchanged pages of memory with the snapshot before it.

use std::mem::{replace, take};
use std::sync::Arc;

use super::weigh;
use crate::engine::Shortcuts;
use crate::memory::{Cache, Storage};
use crate::{Instant, Machine};

const PAGE_BYTES: usize = 4096;

#[derive(Clone, Debug)]
pub(super) struct Snapshot {
    /// The machine without its memory, and without the state that only saves work.
    shell: Machine,
    pages: Vec<Arc<[u8]>>,
    /// How many inputs the machine had had.
    pub inputs: usize,
    /// About how much memory it adds to the one before.
    pub weight: usize,
}

impl Snapshot {
    pub fn of(machine: &mut Machine, inputs: usize, before: Option<&Self>) -> Self {
        let no_shortcuts = Shortcuts::new(&machine.processors, &machine.fabric, &machine.setup);
        let shortcuts = replace(&mut machine.shortcuts, no_shortcuts);
        let storage = replace(&mut machine.fabric.storage, Storage::new(0));
        let no_decoder = machine.decoder.placeholder();
        let decoder = replace(&mut machine.decoder, no_decoder);
        let logs = (take(&mut machine.inputs), take(&mut machine.interval_log));
        let mut shell = machine.clone();
        (machine.shortcuts, machine.fabric.storage) = (shortcuts, storage);
        (machine.decoder, (machine.inputs, machine.interval_log)) = (decoder, logs);
        // No host attends a replay, so it must stop neither for a tracepoint nor for a deadlock.
        shell.clear_tracepoints();
        shell.host_expected = true;

        let caches = (shell.fabric.private.iter()).flat_map(|it| [&it.icache, &it.dcache]);
        let mut weight = caches.flatten().map(Cache::heap_bytes).sum::<usize>()
            + shell.devices.iter().map(|it| weigh(&**it)).sum::<usize>()
            + shell.nets.heap_bytes()
            + 2 * size_of_val(&*shell.processors);
        let mut pages = Vec::<Arc<[u8]>>::new();
        for (index, bytes) in machine
            .fabric
            .storage
            .bytes()
            .chunks(PAGE_BYTES)
            .enumerate()
        {
            let known = [before.map(|before| &before.pages[index]), pages.last()];
            let same = known.into_iter().flatten().find(|page| ***page == *bytes);
            weight += size_of::<Arc<[u8]>>() + same.map_or(PAGE_BYTES, |_| 0);
            pages.push(same.cloned().unwrap_or_else(|| bytes.into()));
        }
        Self {
            shell,
            pages,
            inputs,
            weight,
        }
    }

    pub fn instant(&self) -> Instant {
        self.shell.instant()
    }

    /// Rebuilds the machine as it was. It reuses the memory of `spare`, if there is one.
    pub fn restore(&self, spare: Option<&mut Machine>) -> Machine {
        let mut machine = self.shell.clone();
        let mut storage = match spare {
            Some(spare) => replace(&mut spare.fabric.storage, Storage::new(0)),
            None => Storage::new(machine.fabric.map.storage_bytes),
        };
        let pages = storage.overwrite().chunks_mut(PAGE_BYTES);
        for (bytes, page) in pages.zip(&self.pages) {
            if *bytes != **page {
                bytes.copy_from_slice(page);
            }
        }
        machine.fabric.storage = storage;
        machine.decoder = machine.decoder.afresh();
        machine
    }
}
