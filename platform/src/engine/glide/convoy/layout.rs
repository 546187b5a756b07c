//! The memories that a convoy can use.

use crate::engine::block_port::{Leave, Window};
use crate::fabric::{Bank, Fabric, Place};
use crate::pipeline::{Lane, Rules};

/// A transfer must be well shorter than the longest hop.
pub const SLOW_TRANSFER: u32 = 1000;

/// What an access to one window means for the pipeline.
#[derive(Clone, Copy, Debug)]
pub struct Way {
    pub lane: Lane,
    pub shared: bool,
    pub cycles: u16,
}

/// The memories of a convoy: those behind one port, and those on a direct path for reading.
pub struct Layout {
    pub port: u8,
    pub windows: Vec<Window>,
    /// One for each window.
    pub ways: Vec<Way>,
}

impl Layout {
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
        let (mut windows, mut ways) = (Vec::new(), Vec::new());
        for (region, bank) in memories {
            let (read, write) = match bank.port {
                None => (Leave::Always, Leave::Never),
                Some(other) if other != port => continue,
                Some(_) if bank.writable => (Leave::Logged, Leave::Always),
                Some(_) => (Leave::Logged, Leave::Never),
            };
            let whole = Window {
                base: region.base,
                size: region.size,
                offset: bank.offset,
                read,
                write,
            };
            for window in whole.split_by_bus() {
                windows.push(window);
                ways.push(Way {
                    lane: rules.lane(window.base, true),
                    shared: bank.port.is_some(),
                    cycles: bank.cycles(4) as u16,
                });
            }
        }
        windows.truncate(Window::MOST);
        Some(Self {
            port,
            windows,
            ways,
        })
    }
}
