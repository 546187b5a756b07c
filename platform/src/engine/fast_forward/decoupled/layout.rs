//! The memories that decoupled execution can use.

use crate::engine::memo::block_memory::{MemoryWindow, Permission};
use crate::memory::{Bank, Fabric, Place};
use crate::timing::{BusInterface, Rules};

/// A transfer must be much shorter than the longest transition.
pub const SLOW_TRANSFER: u32 = 1000;

/// What an access to one window means for the pipeline.
#[derive(Clone, Copy, Debug)]
pub struct WindowTiming {
    pub bus: BusInterface,
    pub shared: bool,
    pub cycles: u16,
}

/// The memories of an episode: those behind one port, and for reading those on a direct path.
pub struct MemoryLayout {
    pub port: u8,
    pub windows: Vec<MemoryWindow>,
    /// One for each window.
    pub timings: Vec<WindowTiming>,
}

impl MemoryLayout {
    /// `None` if the platform has caches, or no RAM that suits.
    pub fn new(fabric: &Fabric, rules: &Rules) -> Option<Self> {
        // A path does not tell the size of an access.
        let suits =
            |bank: &Bank| bank.cycles(1) == bank.cycles(4) && bank.cycles(4) < SLOW_TRANSFER;
        let mut memories: Vec<_> = (fabric.map.regions.iter())
            .filter_map(|region| match region.place {
                Place::Memory(bank) if suits(&bank) => Some((region, bank)),
                _ => None,
            })
            .collect();
        memories.sort_by_key(|(region, _)| (region.base >> 29 != 1, region.base));
        let port = (memories.iter()).find_map(|(_, bank)| bank.port.filter(|_| bank.writable))?;
        let private = &fabric.private[0];
        (private.icache.is_none() && private.dcache.is_none()).then_some(())?;
        let (mut windows, mut timings) = (Vec::new(), Vec::new());
        for (region, bank) in memories {
            let (read, write) = match bank.port {
                None => (Permission::Always, Permission::Never),
                Some(other) if other != port => continue,
                Some(_) if bank.writable => (Permission::Logged, Permission::Always),
                Some(_) => (Permission::Logged, Permission::Never),
            };
            let whole = MemoryWindow {
                base: region.base,
                size: region.size,
                offset: bank.offset,
                read,
                write,
            };
            for window in whole.split_by_bus() {
                windows.push(window);
                timings.push(WindowTiming {
                    bus: rules.bus(window.base, true),
                    shared: bank.port.is_some(),
                    cycles: bank.cycles(4) as u16,
                });
            }
        }
        windows.truncate(MemoryWindow::MAX_COUNT);
        Some(Self {
            port,
            windows,
            timings,
        })
    }
}
