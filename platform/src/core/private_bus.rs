//! The Private Peripheral Bus: each core's own registers at 0xE000_0000.

use vpil_isa::{Architecture, SystemError};

use super::Core;
use super::comparators::Comparators;
use super::dwt::Totals;
use super::systick::SysTick;
use crate::memory::Beat;

/// The one system register that unprivileged code may be allowed to write.
const STIR: u32 = 0xE000_EF00;

const ITM: u32 = 0xE0000;
const DWT: u32 = 0xE0001;
const SCS: u32 = 0xE000E;
const TPIU: u32 = 0xE0040;

/// Whether the beat writes a counter or its controls. Those take the value only when the data
/// phase ends, where the NVIC acts during it (measured).
pub fn writes_counter(beat: Beat) -> bool {
    beat.action.writes()
        && matches!(beat.address, 0xE000_1000..0xE000_1020 | 0xE000_E010..0xE000_E020)
}

pub enum Refused {
    BusError,
    Unmodelled(&'static str),
}

fn absent(page: u32) -> Refused {
    match page {
        0xE0002 => Refused::Unmodelled("the Flash Patch and Breakpoint unit"),
        _ => Refused::BusError,
    }
}

impl Core {
    pub(super) fn totals(&self) -> Totals {
        Totals {
            now: self.time - self.pause.unclocked,
            profile: self.profile,
        }
    }

    fn has_trace(&self) -> bool {
        self.cpu.config().features.architecture > Architecture::V6M
    }

    /// Carries out a beat of unprivileged code, to which most of the bus answers with an error.
    pub fn access_unprivileged(&mut self, beat: Beat) -> Result<u32, Refused> {
        if beat.address >> 12 == ITM && self.has_trace() {
            if beat.action.writes() && !self.itm.is_open_to_all(beat.address & 0xFFF) {
                return Ok(beat.action.apply(0).0);
            }
        } else if beat.address != STIR || !self.cpu.user_may_pend() {
            return Err(Refused::BusError);
        }
        self.access_private(beat)
    }

    /// Carries out a beat in the current cycle.
    pub fn access_private(&mut self, beat: Beat) -> Result<u32, Refused> {
        let (word, shift) = (beat.address & !3, 8 * (beat.address & 3));
        let old = match beat.action.reads() {
            true => self.read_private(word)? >> shift & beat.size.mask(),
            false => 0,
        };
        let (answer, written) = beat.action.apply(old);
        if let Some(value) = written {
            self.write_private(word, value << shift, beat.size.mask() << shift)?;
        }
        Ok(answer)
    }

    fn read_private(&mut self, address: u32) -> Result<u32, Refused> {
        let offset = address & 0xFFF;
        match address >> 12 {
            SCS if SysTick::OFFSETS.contains(&offset) => Ok(self.systick.read(offset, self.time)),
            SCS => self
                .cpu
                .read_system(offset)
                .or_else(|error| self.system_error(error)),
            DWT if self.has_trace() && Comparators::OFFSETS.contains(&offset) => {
                Ok(self.comparators.read(offset))
            }
            DWT if self.has_trace() => Ok(self.dwt.read(offset, &self.totals())),
            // ARMv6-M's DWT has no counters.
            DWT => Ok(0),
            ITM if self.has_trace() => Ok(self.itm.read(offset)),
            TPIU if self.has_trace() => Ok(self.itm.port_register(offset).map_or(0, |it| *it)),
            page => Err(absent(page)),
        }
    }

    fn write_private(&mut self, address: u32, value: u32, lanes: u32) -> Result<(), Refused> {
        let offset = address & 0xFFF;
        let totals = self.totals();
        match address >> 12 {
            SCS if SysTick::OFFSETS.contains(&offset) => {
                self.systick.write(offset, value, lanes, self.time);
                self.plan_timers();
            }
            SCS => {
                if let Err(error) = self.cpu.write_system(offset, value, lanes) {
                    self.system_error(error)?;
                }
                self.note_pending();
                self.dwt.power(self.cpu.trace_enabled(), &totals);
                self.plan_timers();
            }
            DWT if self.has_trace() => {
                if Comparators::OFFSETS.contains(&offset) {
                    (self.comparators.write(offset, value, lanes)).map_err(Refused::Unmodelled)?;
                } else {
                    self.dwt.write(offset, value, lanes, &totals);
                }
                self.plan_timers();
            }
            DWT => {}
            ITM if self.has_trace() => self.outbox.trace = self.itm.write(offset, value, lanes),
            TPIU if self.has_trace() => {
                if let Some(register) = self.itm.port_register(offset) {
                    *register = *register & !lanes | value & lanes;
                }
            }
            page => return Err(absent(page)),
        }
        Ok(())
    }

    fn system_error(&mut self, error: SystemError) -> Result<u32, Refused> {
        match error {
            SystemError::Unmodelled(what) => Err(Refused::Unmodelled(what)),
            SystemError::ResetRequested => {
                self.outbox.reset = true;
                Ok(0)
            }
        }
    }
}
