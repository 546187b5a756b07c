//! The DWT's counters (ARMv7-M ARM, C1.8). Each is a running total and an offset.

use crate::Cycle;
use crate::timing::Spent;

/// Totals since reset, modulo 256, in the order of their registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProfileCounters(pub [u8; 8]);

#[derive(Clone, Copy, Debug)]
pub enum ProfileCounter {
    Cpi,
    Exception,
    Sleep,
    LoadStore,
    Fold,
}

impl ProfileCounter {
    /// The counter that such a cycle of a running core adds to, if any.
    #[inline]
    pub fn of(spent: Spent) -> Option<Self> {
        match spent {
            Spent::Issue => None,
            Spent::IssuePair => Some(Self::Fold),
            Spent::LoadStore => Some(Self::LoadStore),
            Spent::Other => Some(Self::Cpi),
        }
    }
}

impl ProfileCounters {
    /// The totals that a running core adds to.
    pub const OF_RUNNING: [usize; 3] = [
        ProfileCounter::Cpi as usize,
        ProfileCounter::LoadStore as usize,
        ProfileCounter::Fold as usize,
    ];

    /// What one cycle of a running core adds.
    pub fn of(spent: Spent) -> Self {
        let mut profile = Self::default();
        if let Some(counter) = ProfileCounter::of(spent) {
            profile.count(counter, 1);
        }
        profile
    }

    #[inline]
    pub fn count(&mut self, counter: ProfileCounter, cycles: Cycle) {
        let total = &mut self.0[counter as usize];
        *total = total.wrapping_add(cycles as u8);
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        // Eight sums at once: the top bits are added apart, so that no carry leaves its byte.
        const TOPS: u64 = u64::from_ne_bytes([0x80; 8]);
        let (a, b) = (u64::from_ne_bytes(self.0), u64::from_ne_bytes(other.0));
        Self((((a & !TOPS) + (b & !TOPS)) ^ (a ^ b) & TOPS).to_ne_bytes())
    }

    pub fn minus(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| {
            self.0[at].wrapping_sub(other.0[at])
        }))
    }
}

const CTRL: u32 = 0x000;
const COUNTERS: std::ops::RangeInclusive<u32> = 0x004..=0x018;

bitflags::bitflags! {
    /// The writable fields of the Control Register. Only the enables of the counters have an
    /// effect.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct DwtCtrl: u32 {
        const CYCCNTENA = 1 << 0;
        const POSTPRESET = 0xF << 1;
        const POSTINIT = 0xF << 5;
        const CYCTAP = 1 << 9;
        const SYNCTAP = 3 << 10;
        const PCSAMPLENA = 1 << 12;
        const EXCTRCENA = 1 << 16;
        const CPIEVTENA = 1 << 17;
        const EXCEVTENA = 1 << 18;
        const SLEEPEVTENA = 1 << 19;
        const LSUEVTENA = 1 << 20;
        const FOLDEVTENA = 1 << 21;
        const CYCEVTENA = 1 << 22;
    }
}

/// The enable bit of each counter, in the order of their registers.
const ENABLES: [DwtCtrl; 6] = [
    DwtCtrl::CYCCNTENA,
    DwtCtrl::CPIEVTENA,
    DwtCtrl::EXCEVTENA,
    DwtCtrl::SLEEPEVTENA,
    DwtCtrl::LSUEVTENA,
    DwtCtrl::FOLDEVTENA,
];
const FOUR_COMPARATORS: u32 = 4 << 28;

/// What the counters are made from.
#[derive(Clone, Copy, Debug)]
pub struct Totals {
    pub now: Cycle,
    pub profile: ProfileCounters,
}

impl Totals {
    fn of(&self, counter: usize) -> u32 {
        match counter {
            0 => self.now as u32,
            _ => self.profile.0[counter - 1].into(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Dwt {
    control: DwtCtrl,
    /// DEMCR.TRCENA.
    powered: bool,
    /// A stopped counter's value; a running one's distance from its total.
    stored: [u32; 6],
}

impl Dwt {
    /// What a running counter adds to its stored value.
    fn running_total(&self, counter: usize, totals: &Totals) -> u32 {
        let running = self.powered && self.control.contains(ENABLES[counter]);
        if running { totals.of(counter) } else { 0 }
    }

    fn value(&self, counter: usize, totals: &Totals) -> u32 {
        let value = self.stored[counter].wrapping_add(self.running_total(counter, totals));
        if counter == 0 { value } else { value & 0xFF }
    }

    fn set(&mut self, counter: usize, value: u32, totals: &Totals) {
        self.stored[counter] = value.wrapping_sub(self.running_total(counter, totals));
    }

    fn configure(&mut self, control: DwtCtrl, powered: bool, totals: &Totals) {
        let values: [u32; 6] = std::array::from_fn(|counter| self.value(counter, totals));
        let newly_enabled = control - self.control;
        (self.control, self.powered) = (control, powered);
        for (counter, value) in values.into_iter().enumerate() {
            // Enabling a profiling counter clears it.
            let cleared = counter > 0 && newly_enabled.contains(ENABLES[counter]);
            self.set(counter, if cleared { 0 } else { value }, totals);
        }
    }

    /// CYCCNT, if it counts.
    pub fn running_cycle_count(&self, totals: &Totals) -> Option<u32> {
        (self.powered && self.control.contains(DwtCtrl::CYCCNTENA)).then(|| self.value(0, totals))
    }

    pub fn power(&mut self, powered: bool, totals: &Totals) {
        self.configure(self.control, powered, totals);
    }

    pub fn read(&self, offset: u32, totals: &Totals) -> u32 {
        match offset {
            CTRL => self.control.bits() | FOUR_COMPARATORS,
            _ if COUNTERS.contains(&offset) => self.value(offset as usize / 4 - 1, totals),
            _ => 0,
        }
    }

    /// Writes the bits of `value` that `lanes` selects.
    pub fn write(&mut self, offset: u32, value: u32, lanes: u32, totals: &Totals) {
        let value = self.read(offset, totals) & !lanes | value & lanes;
        match offset {
            CTRL => self.configure(DwtCtrl::from_bits_truncate(value), self.powered, totals),
            _ if COUNTERS.contains(&offset) => self.set(offset as usize / 4 - 1, value, totals),
            // The lock is always open, so the lock-access register needs no state.
            _ => {}
        }
    }
}
