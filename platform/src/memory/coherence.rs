//! Memory transactions that other cores can notice: MESI snooping and the global monitor.
//!
//! Instruction caches snoop like data caches. A transaction holds its port for the write-back of
//! its victim, the write-back of another cache's modified copy, and its own transfer, in turn.

use super::cache::LineState;
use super::{Action, Bank, Beat, Cache, Fabric, RawGuard, Reply};

impl Fabric {
    fn own_cache(&self, core: usize, bank: Bank, action: Action) -> Option<&Cache> {
        let private = &self.private[core];
        let cache = match action {
            Action::Fetch => &private.icache,
            _ => &private.dcache,
        };
        cache.as_ref().filter(|_| bank.cached)
    }

    /// Whether the core's cache can serve the beat with no bus transaction.
    fn owns_enough(&self, core: usize, bank: Bank, action: Action) -> bool {
        let needed = if action.writes() {
            LineState::Exclusive
        } else {
            LineState::Shared
        };
        self.own_cache(core, bank, action).is_some_and(|cache| {
            cache
                .find(bank.offset)
                .is_some_and(|index| cache.line(index).state >= needed)
        })
    }

    /// Like [`Self::owns_enough`], and counts a use of the line, so that a snoop knows that the
    /// core relied on it.
    pub(super) fn use_if_owned(&mut self, core: usize, bank: Bank, action: Action) -> bool {
        self.owns_enough(core, bank, action)
            && (self.private[core].cache(action)).is_some_and(|cache| cache.hit(bank.offset, false))
    }

    /// Every other cache's copy of the line: its core, the cache and the line's index.
    fn copies(
        &self,
        core: usize,
        bank: Bank,
        action: Action,
    ) -> impl Iterator<Item = (usize, &Cache, usize)> {
        let snoopers = if bank.cached { &self.private[..] } else { &[] };
        snoopers
            .iter()
            .enumerate()
            .flat_map(move |(other, private)| {
                [(&private.icache, true), (&private.dcache, false)]
                    .into_iter()
                    .filter(move |&(_, code)| other != core || code != (action == Action::Fetch))
                    .filter_map(move |(cache, _)| {
                        let cache = cache.as_ref()?;
                        Some((other, cache, cache.find(bank.offset)?))
                    })
            })
    }

    /// The cores, as a mask, whose recent work the transaction may contradict.
    pub fn cores_reached(&self, core: usize, bank: Bank, action: Action) -> u16 {
        if bank.port.is_none() && action.writes() {
            return u16::MAX;
        }
        self.copies(core, bank, action)
            .filter(|&(_, cache, index)| {
                let changes = action.writes() || cache.line(index).state > LineState::Shared;
                changes && cache.used_since_log_began(index)
            })
            .fold(0, |mask, (other, ..)| mask | 1 << other)
    }

    fn reservation_lost(&self, core: usize, bank: Bank, action: Action) -> bool {
        matches!(action, Action::WriteExclusive(_))
            && self.reservations[core] != Some(bank.offset & !3)
    }

    /// How long the transaction would take now.
    pub fn cost(&self, core: usize, bank: Bank, beat: Beat) -> u32 {
        let action = beat.action;
        let uncached = bank.cycles(beat.size.bytes()) * action.accesses();
        if !bank.cached {
            return uncached;
        }
        if self.reservation_lost(core, bank, action) || self.owns_enough(core, bank, action) {
            return 1;
        }
        let write_back = |cache: &Cache, index| match cache.line(index) {
            line if line.state == LineState::Modified => line.write_back_cycles,
            _ => 0,
        };
        let snooped: u32 = self
            .copies(core, bank, action)
            .map(|(_, cache, index)| write_back(cache, index))
            .sum();
        let allocating = self
            .own_cache(core, bank, action)
            .filter(|_| self.write_back || !action.writes());
        snooped
            + match allocating {
                None => uncached,
                // The line is here but shared: the others only need to be told.
                Some(cache) if cache.find(bank.offset).is_some() => action.accesses(),
                Some(cache) => {
                    write_back(cache, cache.victim(bank.offset)) + bank.cycles(cache.line_bytes())
                }
            }
    }

    /// Carries out a transaction whose [`cost`](Self::cost) is `cycles`.
    pub fn transact(&mut self, core: usize, bank: Bank, beat: Beat, cycles: u32) -> Reply {
        let action = beat.action;
        let lost = self.reservation_lost(core, bank, action);
        if action.exclusive() {
            self.reservations[core] = (!action.writes()).then_some(bank.offset & !3);
        }
        if lost {
            return Reply {
                cycles,
                value: Some(0),
                eventful: false,
            };
        }
        // With a data cache, ownership goes by lines, and so do reservations.
        let data_cache = self.own_cache(core, bank, Action::Read);
        let granule = !(data_cache.map_or(4, Cache::line_bytes) - 1);
        let mut reserved_by_other = false;
        for (other, reservation) in self.reservations[..self.private.len()]
            .iter_mut()
            .enumerate()
        {
            if other != core && reservation.is_some_and(|at| at & granule == bank.offset & granule)
            {
                reserved_by_other = true;
                reservation.take_if(|_| action.writes());
            }
        }
        if bank.cached {
            self.note(RawGuard::Unrepeatable);
            self.changes += u64::from(!self.owns_enough(core, bank, action));
            let shared = self.snoop(core, bank, action) || reserved_by_other;
            self.allocate(core, bank, action, shared);
        }
        self.move_data(bank, beat, cycles)
    }

    /// Invalidates or demotes the other copies, and says whether there were any.
    fn snoop(&mut self, core: usize, bank: Bank, action: Action) -> bool {
        let state = if action.writes() {
            LineState::Invalid
        } else {
            LineState::Shared
        };
        let mut found = false;
        for (other, private) in self.private.iter_mut().enumerate() {
            for (cache, code) in [(&mut private.icache, true), (&mut private.dcache, false)] {
                if (other != core || code != (action == Action::Fetch))
                    && let Some(cache) = cache
                    && let Some(index) = cache.find(bank.offset)
                {
                    cache.set_state(index, state);
                    found = true;
                }
            }
        }
        found
    }

    fn allocate(&mut self, core: usize, bank: Bank, action: Action, shared: bool) {
        let write_back = self.write_back;
        let Some(cache) = self.private[core].cache(action) else {
            return;
        };
        let state = match action {
            _ if !write_back => LineState::Shared,
            _ if action.writes() => LineState::Modified,
            _ if shared || action == Action::Fetch => LineState::Shared,
            _ => LineState::Exclusive,
        };
        if let Some(index) = cache.find(bank.offset) {
            cache.hit(bank.offset, false);
            if action.writes() {
                cache.set_state(index, state);
            }
        } else if write_back || !action.writes() {
            cache.fill(bank.offset, state, bank.cycles(cache.line_bytes()));
            self.private[core].misses[usize::from(action != Action::Fetch)] += 1;
        }
    }
}
