//! The numbers of operations, of reasons for exiting, and of errors.

use std::ops::Range;

pub(super) const SYS_OPEN: u32 = 0x01;
pub(super) const SYS_CLOSE: u32 = 0x02;
pub(super) const SYS_WRITEC: u32 = 0x03;
pub(super) const SYS_WRITE0: u32 = 0x04;
pub(super) const SYS_WRITE: u32 = 0x05;
pub(super) const SYS_READ: u32 = 0x06;
pub(super) const SYS_READC: u32 = 0x07;
pub(super) const SYS_ISERROR: u32 = 0x08;
pub(super) const SYS_ISTTY: u32 = 0x09;
pub(super) const SYS_SEEK: u32 = 0x0A;
pub(super) const SYS_FLEN: u32 = 0x0C;
pub(super) const SYS_TMPNAM: u32 = 0x0D;
pub(super) const SYS_REMOVE: u32 = 0x0E;
pub(super) const SYS_RENAME: u32 = 0x0F;
pub(super) const SYS_CLOCK: u32 = 0x10;
pub(super) const SYS_TIME: u32 = 0x11;
pub(super) const SYS_SYSTEM: u32 = 0x12;
pub(super) const SYS_ERRNO: u32 = 0x13;
pub(super) const SYS_GET_CMDLINE: u32 = 0x15;
pub(super) const SYS_HEAPINFO: u32 = 0x16;
pub(super) const SYS_EXIT: u32 = 0x18;
pub(super) const SYS_EXIT_EXTENDED: u32 = 0x20;
pub(super) const SYS_ELAPSED: u32 = 0x30;
pub(super) const SYS_TICKFREQ: u32 = 0x31;

/// ADP_Stopped_ApplicationExit: the one reason for exiting that is no failure.
pub(super) const APPLICATION_EXIT: u32 = 0x20026;

// These have the same numbers in newlib, picolibc and Linux.
pub(super) const EIO: u32 = 5;
pub(super) const E2BIG: u32 = 7;
pub(super) const EACCES: u32 = 13;
pub(super) const EINVAL: u32 = 22;
pub(super) const ESPIPE: u32 = 29;
/// Beyond ERANGE, their numbers differ.
pub(super) const SHARED_ERRNOS: Range<i32> = 1..35;

pub(super) const FAILED: u32 = u32::MAX;
