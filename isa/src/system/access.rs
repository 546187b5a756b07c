//! The checks that a core makes before an access leaves it: alignment and permission.

use super::mpu::executable_by_default;
use crate::{Access, AccessKind, Cpu, Fault, Size};

/// How an instruction makes a single access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum AccessMode {
    /// It may be unaligned, unless CCR.UNALIGN_TRP is set.
    Plain,
    /// Like `Plain`, but without privilege: LDRT, STRT and their byte and halfword forms.
    Unprivileged,
    /// LDREX and STREX, which must be aligned.
    Exclusive,
    /// It must be aligned.
    Aligned,
}

impl Cpu {
    /// Checks a single load or store.
    #[inline(always)]
    pub(crate) fn access(
        &self,
        address: u32,
        size: Size,
        write: bool,
        mode: AccessMode,
    ) -> Result<Access, Fault> {
        let alignment_mask = match mode {
            AccessMode::Plain | AccessMode::Unprivileged => self.derived.alignment_mask.into(),
            AccessMode::Exclusive | AccessMode::Aligned => 3,
        };
        let misalignment = address & (size.bytes() - 1) & alignment_mask;
        let privileged = self.privileged() && mode != AccessMode::Unprivileged;
        if misalignment | u32::from(self.mpu_active()) != 0 {
            self.check_data(address, size.bytes(), misalignment, write, privileged)?;
        }
        let kind = match mode {
            AccessMode::Exclusive => AccessKind::Exclusive,
            _ => AccessKind::Data,
        };
        Ok(Access {
            address,
            size,
            kind,
            privileged,
        })
    }

    /// Checks a transfer of `count` words.
    #[inline(always)]
    pub(crate) fn access_words(
        &self,
        address: u32,
        count: u32,
        write: bool,
    ) -> Result<Access, Fault> {
        if address & 3 | u32::from(self.mpu_active()) != 0 {
            self.check_data(address, 4 * count, address & 3, write, self.privileged())?;
        }
        Ok(word_access(address, self.privileged()))
    }

    /// Checks an instruction fetch. The answer is the same throughout each aligned 32 bytes.
    #[inline]
    pub fn check_fetch(&self, address: u32) -> Result<(), Fault> {
        let allowed = if self.mpu_active() {
            self.mpu.allows_fetch(address, self.privileged())
        } else {
            executable_by_default(address)
        };
        allowed.then_some(()).ok_or(Fault::FetchViolation)
    }

    /// Whether code can run at an address while the MPU is off.
    pub fn executable_by_default(address: u32) -> bool {
        executable_by_default(address)
    }

    /// Whether the MPU checks accesses at the current priority.
    #[inline(always)]
    pub fn mpu_active(&self) -> bool {
        self.derived.mpu_active
    }

    #[cold]
    fn check_data(
        &self,
        address: u32,
        bytes: u32,
        misalignment: u32,
        write: bool,
        privileged: bool,
    ) -> Result<(), Fault> {
        if misalignment != 0 {
            return Err(Fault::Unaligned(address));
        }
        match self.mpu.first_denied(address, bytes, write, privileged) {
            Some(denied) => Err(Fault::DataViolation(denied)),
            None => Ok(()),
        }
    }
}

#[inline(always)]
pub(super) fn word_access(address: u32, privileged: bool) -> Access {
    Access {
        address,
        size: Size::Word,
        kind: AccessKind::Data,
        privileged,
    }
}
