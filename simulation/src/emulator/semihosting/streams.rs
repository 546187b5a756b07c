//! The calls on files and on the console.

use std::{fmt, io};

use super::caller::{Abort, Caller};
use super::numbers::{
    EACCES, EINVAL, EIO, ESPIPE, SHARED_ERRNOS, SYS_CLOSE, SYS_FLEN, SYS_ISTTY, SYS_SEEK,
};
use super::{Host, files};
use crate::emulator::console::{Console, Stream};

// Some firmware uses 0, 1 and 2 without opening them. SYS_OPEN must not return 0.
const STDOUT: u32 = 1;
const STDERR: u32 = 2;
const STDIN: u32 = 3;

/// The most bytes that are copied at once.
const CHUNK: u32 = 1 << 16;

/// Writes up to the first zero byte.
pub(super) fn write_string(caller: &Caller, console: &mut Console) -> Result<(), Abort> {
    let mut text = Vec::new();
    for address in caller.parameter..=u32::MAX {
        match caller.read(address, 1)?[0] {
            0 => break,
            byte => text.push(byte),
        }
        if text.len() == CHUNK as usize {
            console.write(Stream::Output, &std::mem::take(&mut text))?;
        }
    }
    console.write(Stream::Output, &text)?;
    Ok(())
}

impl Host {
    /// The value of a call on an open file, or -1.
    fn on_handle(&mut self, outcome: io::Result<u32>) -> u32 {
        outcome.unwrap_or_else(|error| {
            let number = error.raw_os_error().filter(|it| SHARED_ERRNOS.contains(it));
            self.fail(number.map_or(EIO, |it| it as u32))
        })
    }

    /// The value of a call that names a file, or -1. A refusal of ours is explained.
    fn on_file(&mut self, outcome: io::Result<u32>, wish: fmt::Arguments) -> u32 {
        match outcome
            .as_ref()
            .err()
            .and_then(|error| self.files.refusal(error))
        {
            Some(reason) => {
                self.notice(format!("the firmware tried to {wish}, but {reason}"));
                self.fail(EACCES)
            }
            None => self.on_handle(outcome),
        }
    }

    pub(super) fn open(&mut self, caller: &Caller) -> Result<u32, Abort> {
        let [address, mode, length] = caller.block()?;
        // The modes are those of fopen, four each of "r", "w" and "a".
        Ok(match (caller.text(address, length)?.as_str(), mode) {
            (_, 12..) => self.fail(EINVAL),
            (":tt", _) => [STDIN, STDOUT, STDERR][mode as usize / 4],
            (name, _) => {
                let opened = self.files.open(name, mode);
                self.on_file(opened, format_args!("open `{name:.200}`"))
            }
        })
    }

    /// Returns the number of bytes that were not written.
    pub(super) fn write(&mut self, caller: &Caller, console: &mut Console) -> Result<u32, Abort> {
        let [handle, address, length] = caller.block()?;
        for done in (0..length).step_by(CHUNK as usize) {
            let bytes = caller.read(address.wrapping_add(done), CHUNK.min(length - done))?;
            match handle {
                STDOUT => console.write(Stream::Output, &bytes)?,
                STDERR => console.write(Stream::Error, &bytes)?,
                _ => {
                    if let Err(error) = self.files.write(handle, &bytes) {
                        self.on_handle(Err(error));
                        return Ok(length - done);
                    }
                }
            }
        }
        Ok(0)
    }

    /// Returns the number of bytes that were not filled.
    pub(super) fn read(
        &mut self,
        caller: &mut Caller,
        console: &mut Console,
    ) -> Result<u32, Abort> {
        let [handle, address, length] = caller.block()?;
        let mut done = 0;
        loop {
            let most = CHUNK.min(length - done);
            let bytes = match handle {
                0 | STDIN => console.read_line(most as usize)?,
                _ => self.files.read(handle, most).unwrap_or_else(|error| {
                    self.on_handle(Err(error));
                    Vec::new()
                }),
            };
            caller.write(address.wrapping_add(done), &bytes)?;
            done += bytes.len() as u32;
            if bytes.len() < CHUNK as usize {
                return Ok(length - done);
            }
        }
    }

    /// The calls on a handle that move no data.
    pub(super) fn control(&mut self, operation: u32, caller: &Caller) -> Result<u32, Abort> {
        let [handle] = caller.block()?;
        let outcome = match operation {
            // Always a terminal: otherwise buffering, and so the cycles, would depend on the host.
            SYS_ISTTY if handle < files::HANDLES.start => Ok(1),
            SYS_SEEK if handle < files::HANDLES.start => return Ok(self.fail(ESPIPE)),
            _ if handle < files::HANDLES.start => Ok(0),
            SYS_CLOSE => self.files.close(handle).map(|()| 0),
            SYS_ISTTY => self.files.length(handle).map(|_| 0),
            SYS_FLEN => self.files.length(handle),
            _ => self.files.seek(handle, caller.block::<2>()?[1]).map(|()| 0),
        };
        Ok(self.on_handle(outcome))
    }

    pub(super) fn remove(&mut self, caller: &Caller) -> Result<u32, Abort> {
        let [address, length] = caller.block()?;
        let name = caller.text(address, length)?;
        let removed = self.files.remove(&name).map(|()| 0);
        Ok(self.on_file(removed, format_args!("remove `{name:.200}`")))
    }

    pub(super) fn rename(&mut self, caller: &Caller) -> Result<u32, Abort> {
        let [old, old_length, new, new_length] = caller.block()?;
        let (old, new) = (caller.text(old, old_length)?, caller.text(new, new_length)?);
        let renamed = self.files.rename(&old, &new).map(|()| 0);
        Ok(self.on_file(renamed, format_args!("rename `{old:.200}` to `{new:.200}`")))
    }
}
