//! Programming and erasing, with their errors and the datasheets' typical times.

use vpil_isa::Size;
use vpil_platform::{Context, SystemAction};

use super::system_area::{OTP, Options, ReadProtection};
use super::{Cr, END_OF_OPERATION, Flash, Sr};
use crate::stm32::{Outcome, field, unmodelled_if};

const PROGRAM_SECONDS: f64 = 16e-6;

/// The datasheets give no time for the option bytes, so we take that of the smallest sector.
const OPTION_SECONDS: f64 = 0.25;

/// The value of PSIZE for double words.
const X64: u32 = 3;

const ROW_BYTES: u32 = 16;

/// How long a sector of this size takes to erase, for each value of PSIZE.
pub fn erase_seconds(bytes: u64) -> Option<[f64; 4]> {
    match bytes {
        0x4000 => Some([0.4, 0.3, 0.25, 0.23]),
        0x1_0000 => Some([1.2, 0.7, 0.55, 0.49]),
        0x2_0000 => Some([2.0, 1.3, 1.0, 0.875]),
        _ => None,
    }
}

impl Flash {
    /// PSIZE, for an operation that is about to start.
    fn parallelism(&self, context: &mut Context) -> u32 {
        let size = field(self.cr.bits(), Cr::PSIZE.bits().trailing_zeros(), 2);
        if size == X64 {
            let message = "FLASH_CR.PSIZE selects x64, which needs 8 to 9 V on the VPP pad";
            context.report("peripheral-misuse", message);
        }
        size
    }

    /// Keeps the flash busy for so long after the operations that are under way.
    fn occupy(&mut self, seconds: f64, context: &mut Context) {
        self.busy_until = self.busy_until.max(context.now()) + context.cycles_in(seconds);
        self.sr |= Sr::BSY;
        context.act_on_system(SystemAction::OccupyFlash(self.busy_until));
        context.schedule(self.busy_until, END_OF_OPERATION);
    }

    fn refuse(&mut self, flag: Sr) {
        self.sr |= flag;
        if self.cr.contains(Cr::ERRIE) {
            self.sr |= Sr::OPERR;
        }
    }

    /// Takes a store to the main memory or the system area.
    pub(super) fn store(&mut self, address: u32, size: Size, value: u32, context: &mut Context) {
        if !self.cr.contains(Cr::PG) {
            let message = "a store to flash sets PGSERR and is lost, since FLASH_CR.PG is clear";
            context.report("peripheral-misuse", message);
            return self.refuse(Sr::PGSERR);
        }
        let parallelism = self.parallelism(context);
        if size.bytes() != (1 << parallelism).min(4) {
            return self.refuse(Sr::PGPERR);
        }
        // The bus is 32 bits wide, so a double word comes as two stores.
        let first = self.first_word.take();
        match first {
            None if parallelism == X64 => return self.first_word = Some((address, value)),
            Some((at, _)) if address != at + 4 => return self.refuse(Sr::PGPERR),
            Some(_) if address.is_multiple_of(ROW_BYTES) => return self.refuse(Sr::PGAERR),
            _ => {}
        }
        let sector = self
            .chip
            .sectors
            .iter()
            .position(|it| it.contains(&address));
        let is_open = match sector {
            Some(sector) => !self.system.options.protects(sector),
            None => OTP.contains(&address) && !self.system.is_otp_locked(address),
        };
        if !is_open {
            return self.refuse(Sr::WRPERR);
        }
        for (address, value) in first.into_iter().chain([(address, value)]) {
            match sector {
                Some(sector) => {
                    self.changed_sectors |= 1 << sector;
                    context.act_on_system(SystemAction::ProgramFlash(address, size, value));
                }
                None => self
                    .system
                    .program_otp(address, &value.to_le_bytes()[..size.bytes() as usize]),
            }
        }
        self.occupy(PROGRAM_SECONDS, context);
    }

    /// Answers STRT. Returns whether an erase has begun.
    pub(super) fn erase(&mut self, context: &mut Context) -> bool {
        let (parallelism, count) = (self.parallelism(context) as usize, self.chip.sectors.len());
        let number = field(self.cr.bits(), Cr::SNB.bits().trailing_zeros(), 4) as usize;
        let (sectors, seconds) = if self.cr.contains(Cr::MER) {
            (0..count, Some(self.chip.parameters.mass_erase_seconds))
        } else if self.cr.contains(Cr::SER) {
            let sector = self.chip.sectors.get(number);
            (
                number..number + 1,
                sector.and_then(|it| erase_seconds(it.len() as u64)),
            )
        } else {
            let message = "FLASH_CR.STRT is set with neither SER nor MER, which is forbidden";
            context.report("peripheral-misuse", message);
            return false;
        };
        let is_protected = sectors.clone().any(|it| self.system.options.protects(it));
        let Some(seconds) = seconds.filter(|_| !is_protected) else {
            self.refuse(Sr::WRPERR);
            return false;
        };
        sectors.for_each(|sector| self.erase_sector(sector, context));
        self.occupy(seconds[parallelism], context);
        true
    }

    fn erase_sector(&mut self, sector: usize, context: &mut Context) {
        let range = &self.chip.sectors[sector];
        context.act_on_system(SystemAction::EraseFlash(range.start, range.len() as u32));
        self.changed_sectors |= 1 << sector;
    }

    /// Answers OPTSTRT. Returns whether programming has begun.
    pub(super) fn program_options(&mut self, context: &mut Context) -> Outcome<bool> {
        let (old, new) = (
            self.system.options,
            self.optcr - Options::OPTLOCK - Options::OPTSTRT,
        );
        if old.read_protection() == ReadProtection::Level2 {
            self.refuse(Sr::WRPERR);
            return Ok(false);
        }
        unmodelled_if(
            new.contains(Options::SPRMOD),
            "the flash's read-out protection PCROP",
        )?;
        let mut seconds = OPTION_SECONDS;
        if (old.read_protection(), new.read_protection())
            == (ReadProtection::Level1, ReadProtection::Level0)
        {
            (0..self.chip.sectors.len()).for_each(|sector| self.erase_sector(sector, context));
            seconds += self.chip.parameters.mass_erase_seconds[self.parallelism(context) as usize];
        }
        (self.system.options, self.system.has_new_options) = (new, true);
        self.occupy(seconds, context);
        Ok(true)
    }
}
