//! The DWT's counters (ARMv7-M ARM, C1.8). Each is a running total and an offset.

use crate::Cycle;
use crate::pipeline::Spent;

/// Totals since reset, modulo 256, in the order of their registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Profile(pub [u8; 8]);

#[derive(Clone, Copy, Debug)]
pub enum Counter {
    Cpi,
    Exception,
    Sleep,
    LoadStore,
    Fold,
}

impl Counter {
    /// The one that counts such a cycle of a running core.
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

impl Profile {
    /// The totals that a running core adds to.
    pub const OF_RUNNING: [usize; 3] = [
        Counter::Cpi as usize,
        Counter::LoadStore as usize,
        Counter::Fold as usize,
    ];

    /// That of one cycle of a running core.
    pub fn of(spent: Spent) -> Self {
        let mut profile = Self::default();
        if let Some(counter) = Counter::of(spent) {
            profile.count(counter, 1);
        }
        profile
    }

    #[inline]
    pub fn count(&mut self, counter: Counter, cycles: Cycle) {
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
/// COMP, MASK and FUNCTION of four comparators.
const COMPARATORS: std::ops::Range<u32> = 0x020..0x060;
/// CTRL's enable bit for CYCCNT, CPICNT, EXCCNT, SLEEPCNT, LSUCNT and FOLDCNT.
const ENABLE_BITS: [u32; 6] = [0, 17, 18, 19, 20, 21];
const CTRL_WRITABLE: u32 = 0x007F_1FFF;
const FOUR_COMPARATORS: u32 = 4 << 28;

/// What the counters are made from.
#[derive(Clone, Copy, Debug)]
pub struct Totals {
    pub now: Cycle,
    pub profile: Profile,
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
    control: u32,
    /// DEMCR.TRCENA.
    powered: bool,
    /// A stopped counter's value; a running one's distance from its total.
    stored: [u32; 6],
}

impl Dwt {
    /// What a running counter adds to its stored value.
    fn running_total(&self, counter: usize, totals: &Totals) -> u32 {
        let running = self.powered && self.control >> ENABLE_BITS[counter] & 1 != 0;
        if running { totals.of(counter) } else { 0 }
    }

    fn value(&self, counter: usize, totals: &Totals) -> u32 {
        let value = self.stored[counter].wrapping_add(self.running_total(counter, totals));
        if counter == 0 { value } else { value & 0xFF }
    }

    fn set(&mut self, counter: usize, value: u32, totals: &Totals) {
        self.stored[counter] = value.wrapping_sub(self.running_total(counter, totals));
    }

    fn configure(&mut self, control: u32, powered: bool, totals: &Totals) {
        let values: [u32; 6] = std::array::from_fn(|counter| self.value(counter, totals));
        let newly_enabled = control & !self.control;
        (self.control, self.powered) = (control, powered);
        for (counter, value) in values.into_iter().enumerate() {
            // Enabling a profiling counter clears it.
            let cleared = counter > 0 && newly_enabled >> ENABLE_BITS[counter] & 1 != 0;
            self.set(counter, if cleared { 0 } else { value }, totals);
        }
    }

    pub fn power(&mut self, powered: bool, totals: &Totals) {
        self.configure(self.control, powered, totals);
    }

    pub fn read(&self, offset: u32, totals: &Totals) -> u32 {
        match offset {
            CTRL => self.control | FOUR_COMPARATORS,
            _ if COUNTERS.contains(&offset) => self.value(offset as usize / 4 - 1, totals),
            _ => 0,
        }
    }

    /// Writes the bits of `value` that `lanes` selects. An error names what is not modelled.
    pub fn write(
        &mut self,
        offset: u32,
        value: u32,
        lanes: u32,
        totals: &Totals,
    ) -> Result<(), &'static str> {
        let value = self.read(offset, totals) & !lanes | value & lanes;
        match offset {
            CTRL => self.configure(value & CTRL_WRITABLE, self.powered, totals),
            _ if COUNTERS.contains(&offset) => self.set(offset as usize / 4 - 1, value, totals),
            _ if COMPARATORS.contains(&offset) && value != 0 => {
                return Err("the DWT's comparators");
            }
            _ => {}
        }
        Ok(())
    }
}
