//! The DWT's comparators as watchpoints, which raise DebugMonitor (ARMv7-M ARM, C1.8.1).
//!
//! A match of CYCCNT is worked out ahead. While a comparator watches an address, the pipeline
//! takes every instruction, which is slower for the host and changes no cycle.

use super::Core;
use crate::Cycle;
use crate::memory::Beat;

const COMP: u32 = 0;
const MASK: u32 = 4;
const FUNCTION: u32 = 8;

/// The Cortex-M3 and M4 can mask up to 15 bits of an address.
const MASK_BITS: u32 = 0xF;

/// The values of the field FUNCTION that are watchpoints.
const ON_PC_OR_CYCLE: u32 = 4;
const ON_READ: u32 = 5;
const ON_WRITE: u32 = 6;
const ON_ACCESS: u32 = 7;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Function: u32 {
        const FUNCTION = 0xF;
        const EMITRANGE = 1 << 5;
        /// Only comparator 0 has it.
        const CYCMATCH = 1 << 7;
        /// Only comparator 1 has it.
        const DATAVMATCH = 1 << 8;
        const MATCHED = 1 << 24;
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Comparator {
    value: u32,
    mask: u32,
    function: Function,
}

impl Comparator {
    /// What it does when an address matches, or 0.
    fn on_address(&self) -> u32 {
        match self.function.contains(Function::CYCMATCH) {
            true => 0,
            false => (self.function & Function::FUNCTION).bits(),
        }
    }

    fn covers(&self, address: u32, bytes: u32) -> bool {
        (address ^ self.value) >> self.mask.max(bytes.ilog2()) == 0
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Comparators {
    all: [Comparator; 4],
    pub watch_addresses: bool,
    /// The cycle in which CYCCNT next meets comparator 0.
    pub match_due: Cycle,
}

impl Comparators {
    /// The offsets of their registers in the DWT.
    pub const OFFSETS: std::ops::Range<u32> = 0x020..0x060;

    fn index(offset: u32) -> usize {
        (offset - Self::OFFSETS.start) as usize / 16
    }

    pub fn read(&mut self, offset: u32) -> u32 {
        let comparator = &mut self.all[Self::index(offset)];
        match offset % 16 {
            COMP => comparator.value,
            MASK => comparator.mask,
            FUNCTION => {
                let function = comparator.function;
                comparator.function -= Function::MATCHED;
                function.bits()
            }
            _ => 0,
        }
    }

    /// Writes the bits of `value` that `lanes` selects. An error names what is not modelled.
    pub fn write(&mut self, offset: u32, value: u32, lanes: u32) -> Result<(), &'static str> {
        let index = Self::index(offset);
        let comparator = &mut self.all[index];
        let merge = |old: u32| old & !lanes | value & lanes;
        match offset % 16 {
            COMP => comparator.value = merge(comparator.value),
            MASK => comparator.mask = merge(comparator.mask) & MASK_BITS,
            FUNCTION => {
                let mut writable = Function::FUNCTION | Function::EMITRANGE;
                writable.set(Function::CYCMATCH, index == 0);
                writable.set(Function::DATAVMATCH, index == 1);
                let new =
                    Function::from_bits_truncate(merge(comparator.function.bits())) & writable;
                match (new & Function::FUNCTION).bits() {
                    0 => {}
                    _ if new.contains(Function::DATAVMATCH) => {
                        return Err("the DWT's matching of data values");
                    }
                    ON_PC_OR_CYCLE..=ON_ACCESS => {}
                    _ => return Err("the trace output of the DWT's comparators"),
                }
                comparator.function = (comparator.function - writable) | new;
            }
            _ => {}
        }
        self.watch_addresses = self.all.iter().any(|it| it.on_address() != 0);
        Ok(())
    }
}

impl Core {
    /// The first cycle after this one in which CYCCNT meets comparator 0, if that is a watchpoint.
    pub(super) fn next_cycle_match(&self) -> Cycle {
        let Comparator {
            value, function, ..
        } = self.comparators.all[0];
        let is_armed = function.contains(Function::CYCMATCH)
            && (function & Function::FUNCTION).bits() == ON_PC_OR_CYCLE
            && !self.is_clock_stopped();
        match self.dwt.running_cycle_count(&self.totals()) {
            Some(count) if is_armed => {
                self.time + 1 + Cycle::from(value.wrapping_sub(count).wrapping_sub(1))
            }
            _ => Cycle::MAX,
        }
    }

    pub(super) fn match_comparator(&mut self, index: usize) {
        self.comparators.all[index].function |= Function::MATCHED;
        self.cpu.raise_watchpoint();
        self.note_pending();
    }

    #[cold]
    fn compare(&mut self, functions: [u32; 2], address: u32, bytes: u32) {
        for (index, comparator) in self.comparators.all.into_iter().enumerate() {
            if self.cpu.trace_enabled()
                && functions.contains(&comparator.on_address())
                && comparator.covers(address, bytes)
            {
                self.match_comparator(index);
            }
        }
    }

    #[inline]
    pub(super) fn compare_pc(&mut self, pc: u32) {
        if self.comparators.watch_addresses {
            self.compare([ON_PC_OR_CYCLE; 2], pc, 2);
        }
    }

    #[inline]
    pub(super) fn compare_data(&mut self, beat: Beat) {
        if self.comparators.watch_addresses {
            let direction = if beat.action.writes() {
                ON_WRITE
            } else {
                ON_READ
            };
            self.compare([direction, ON_ACCESS], beat.address, beat.size.bytes());
        }
    }
}
