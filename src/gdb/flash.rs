//! Programs flash memory for GDB's `load`.

use gdbstub::target::ext::flash::Flash;
use gdbstub::target::{TargetError, TargetResult};
use vpil_platform::Area;

use super::debuggee::Debuggee;
use super::target::refused;

/// What erased flash memory reads as.
const ERASED: u8 = 0xFF;

impl Debuggee {
    fn check_flash(&self, address: u32, bytes: u32) -> TargetResult<(), Self> {
        let end = |base, bytes| u64::from(base) + u64::from(bytes);
        let holds = |area: &Area| {
            area.read_only
                && area.base <= address
                && end(address, bytes) <= end(area.base, area.bytes)
        };
        let found = self.time_travel.present.areas().iter().any(holds);
        found.then_some(()).ok_or(TargetError::NonFatal)
    }
}

/// Memory changes only at the end, so loading the same image again changes nothing.
impl Flash for Debuggee {
    fn flash_erase(&mut self, address: u32, bytes: u32) -> TargetResult<(), Self> {
        self.check_flash(address, bytes)?;
        self.flash.retain(|&(start, _)| start != address);
        self.flash.push((address, vec![ERASED; bytes as usize]));
        Ok(())
    }

    fn flash_write(&mut self, address: u32, bytes: &[u8]) -> TargetResult<(), Self> {
        self.check_flash(address, bytes.len() as u32)?;
        for (start, erased) in &mut self.flash {
            for (offset, &byte) in bytes.iter().enumerate() {
                let index = (address + offset as u32).wrapping_sub(*start);
                if let Some(cell) = erased.get_mut(index as usize) {
                    *cell = byte;
                }
            }
        }
        // GDB does not erase the last byte that it writes.
        self.flash.push((address, bytes.to_vec()));
        Ok(())
    }

    fn flash_done(&mut self) -> TargetResult<(), Self> {
        for (address, bytes) in std::mem::take(&mut self.flash) {
            self.write(0, address, &bytes).map_err(refused)?;
        }
        self.keep_recent_writes();
        Ok(())
    }
}
