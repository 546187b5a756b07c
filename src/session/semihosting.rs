//! The host's side of Arm's "Semihosting for AArch32 and AArch64", version 2.
//!
//! Firmware gets a console, a command line, simulated time, and the files below a folder that the
//! user names. It never reaches the host's other files, its commands or its clock.

use std::ops::Range;
use std::{fmt, io};

use vpil_platform::Machine;

use super::files::{self, Files};
use crate::console::{Console, Stream};
use crate::error::{Error, FailureKind, Result, printable};

const SYS_OPEN: u32 = 0x01;
const SYS_CLOSE: u32 = 0x02;
const SYS_WRITEC: u32 = 0x03;
const SYS_WRITE0: u32 = 0x04;
const SYS_WRITE: u32 = 0x05;
const SYS_READ: u32 = 0x06;
const SYS_READC: u32 = 0x07;
const SYS_ISERROR: u32 = 0x08;
const SYS_ISTTY: u32 = 0x09;
const SYS_SEEK: u32 = 0x0A;
const SYS_FLEN: u32 = 0x0C;
const SYS_TMPNAM: u32 = 0x0D;
const SYS_REMOVE: u32 = 0x0E;
const SYS_RENAME: u32 = 0x0F;
const SYS_CLOCK: u32 = 0x10;
const SYS_TIME: u32 = 0x11;
const SYS_SYSTEM: u32 = 0x12;
const SYS_ERRNO: u32 = 0x13;
const SYS_GET_CMDLINE: u32 = 0x15;
const SYS_HEAPINFO: u32 = 0x16;
const SYS_EXIT: u32 = 0x18;
const SYS_EXIT_EXTENDED: u32 = 0x20;
const SYS_ELAPSED: u32 = 0x30;
const SYS_TICKFREQ: u32 = 0x31;

/// ADP_Stopped_ApplicationExit: the one reason for exiting that is no failure.
const APPLICATION_EXIT: u32 = 0x20026;

// These have the same numbers in newlib, picolibc and Linux.
const EIO: u32 = 5;
const E2BIG: u32 = 7;
const EACCES: u32 = 13;
const EINVAL: u32 = 22;
const ESPIPE: u32 = 29;
/// Beyond ERANGE, their numbers differ.
const SHARED_ERRNOS: Range<i32> = 1..35;

const FAILED: u32 = u32::MAX;

// Some firmware uses 0, 1 and 2 without opening them. SYS_OPEN must not return 0.
const STDOUT: u32 = 1;
const STDERR: u32 = 2;
const STDIN: u32 = 3;

const MOST_NOTICES: usize = 16;

/// The most bytes of a name that are read: one more than the host would accept.
const LONGEST_NAME: u32 = 4097;

/// The most bytes that are copied at once.
const CHUNK: u32 = 1 << 16;

/// How a call ends.
pub(super) enum Answer {
    /// The firmware goes on, with this in R0.
    Value(u32),
    Exit(i32),
    /// The run cannot go on, for this cause.
    Refusal(FailureKind, String),
}

pub(super) struct Host {
    clock_hz: u64,
    /// For each core.
    free_ram: Vec<Range<u32>>,
    command_line: String,
    errno: u32,
    files: Files,
    notices: Vec<String>,
}

/// Why a call was cut short.
enum Abort {
    Unmapped(u32),
    Console(Error),
}

impl From<Error> for Abort {
    fn from(error: Error) -> Self {
        Self::Console(error)
    }
}

/// The calling core's memory, and the parameter that it gave in R1.
struct Caller<'a> {
    machine: &'a mut Machine,
    core: usize,
    parameter: u32,
}

impl Caller<'_> {
    fn read(&self, address: u32, length: u32) -> Result<Vec<u8>, Abort> {
        let mut bytes = vec![0; length as usize];
        match self.machine.peek(self.core, address, &mut bytes) {
            Ok(()) => Ok(bytes),
            Err(unmapped) => Err(Abort::Unmapped(unmapped.address)),
        }
    }

    fn write(&mut self, address: u32, bytes: &[u8]) -> Result<(), Abort> {
        let written = self.machine.poke(self.core, address, bytes);
        written.map_err(|unmapped| Abort::Unmapped(unmapped.address))
    }

    fn write_words(&mut self, address: u32, words: &[u32]) -> Result<(), Abort> {
        let bytes: Vec<_> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        self.write(address, &bytes)
    }

    /// The words of the block that the parameter points to.
    fn block<const N: usize>(&self) -> Result<[u32; N], Abort> {
        let bytes = self.read(self.parameter, 4 * N as u32)?;
        let (words, _) = bytes.as_chunks();
        Ok(std::array::from_fn(|index| {
            u32::from_le_bytes(words[index])
        }))
    }

    /// A name or a command.
    fn text(&self, address: u32, length: u32) -> Result<String, Abort> {
        let bytes = self.read(address, length.min(LONGEST_NAME))?;
        let text = String::from_utf8_lossy(&bytes);
        Ok(text.split('\0').next().unwrap_or_default().to_owned())
    }
}

impl Host {
    pub fn new(clock_hz: u64, free_ram: Vec<Range<u32>>, files: Files) -> Self {
        Self {
            clock_hz,
            free_ram,
            command_line: String::new(),
            errno: 0,
            files,
            notices: Vec::new(),
        }
    }

    /// Joins `words` so that newlib's start-up code, which knows quotes but no escapes, splits them.
    pub fn set_command_line<'a>(&mut self, words: impl Iterator<Item = &'a str>) {
        let quoted = |word: &str| {
            if !(word.is_empty() || word.contains(' ') || word.starts_with(['"', '\''])) {
                word.to_owned()
            } else if word.contains('"') {
                format!("'{word}'")
            } else {
                format!("\"{word}\"")
            }
        };
        self.command_line = words.map(quoted).collect::<Vec<_>>().join(" ");
    }

    /// What the firmware asked for and did not get.
    pub fn notices(&self) -> &[String] {
        &self.notices
    }

    /// Carries out the call that `core` waits at. Fails only if the console does.
    pub fn serve(
        &mut self,
        machine: &mut Machine,
        core: usize,
        console: &mut Console,
    ) -> Result<Answer> {
        let [operation, parameter, ..] = machine.cpu(core).regs.r;
        let mut caller = Caller {
            machine,
            core,
            parameter,
        };
        let known = self.notices.len();
        let answer = match self.call(operation, &mut caller, console) {
            Ok(answer) => answer,
            Err(Abort::Console(error)) => return Err(error),
            Err(Abort::Unmapped(address)) => Answer::Refusal(
                FailureKind::Misuse,
                format!(
                    "semihosting call {operation:#04x} points to {address:#010x}, where there is no memory"
                ),
            ),
        };
        for notice in &self.notices[known..] {
            console.note(notice)?;
        }
        Ok(answer)
    }

    fn call(
        &mut self,
        operation: u32,
        caller: &mut Caller,
        console: &mut Console,
    ) -> Result<Answer, Abort> {
        let (machine, parameter) = (&caller.machine, caller.parameter);
        // In periods of the clock at reset, so that SYS_TICKFREQ holds when firmware changes it.
        let now = match machine.clock_since() {
            0 => machine.now(),
            _ => (machine.seconds_at(machine.now()) * self.clock_hz as f64) as u64,
        };
        Ok(Answer::Value(match operation {
            SYS_OPEN => self.open(caller)?,
            SYS_WRITE => self.write(caller, console)?,
            SYS_READ => self.read(caller, console)?,
            SYS_CLOSE | SYS_ISTTY | SYS_SEEK | SYS_FLEN => self.control(operation, caller)?,
            SYS_WRITEC => {
                console.write(Stream::Output, &caller.read(parameter, 1)?)?;
                operation
            }
            SYS_WRITE0 => {
                let mut text = Vec::new();
                for address in parameter..=u32::MAX {
                    match caller.read(address, 1)?[0] {
                        0 => break,
                        byte => text.push(byte),
                    }
                    if text.len() == CHUNK as usize {
                        console.write(Stream::Output, &std::mem::take(&mut text))?;
                    }
                }
                console.write(Stream::Output, &text)?;
                operation
            }
            SYS_READC => console
                .read_line(1)?
                .first()
                .map_or(FAILED, |&byte| byte.into()),
            SYS_ISERROR => caller.block::<1>()?[0] >> 31,
            SYS_ERRNO => self.errno,
            SYS_TMPNAM => {
                let [address, identifier, capacity] = caller.block()?;
                let name = format!("vpil-{identifier:03}.tmp\0");
                match name.len() <= capacity as usize {
                    true => caller.write(address, name.as_bytes()).map(|()| 0)?,
                    false => self.fail(EINVAL),
                }
            }
            SYS_REMOVE => {
                let [address, length] = caller.block()?;
                let name = caller.text(address, length)?;
                let removed = self.files.remove(&name).map(|()| 0);
                self.on_file(removed, format_args!("remove `{name:.200}`"))
            }
            SYS_RENAME => {
                let [old, old_length, new, new_length] = caller.block()?;
                let (old, new) = (caller.text(old, old_length)?, caller.text(new, new_length)?);
                let renamed = self.files.rename(&old, &new).map(|()| 0);
                self.on_file(renamed, format_args!("rename `{old:.200}` to `{new:.200}`"))
            }
            SYS_SYSTEM => {
                let [address, length] = caller.block()?;
                let command = caller.text(address, length)?;
                self.notice(format!(
                    "the firmware tried to run `{command:.200}`, but never runs host commands"
                ));
                self.fail(EACCES)
            }
            SYS_CLOCK => (u128::from(now) * 100 / u128::from(self.clock_hz)) as u32,
            SYS_TIME => (now / self.clock_hz) as u32,
            SYS_TICKFREQ => u32::try_from(self.clock_hz).unwrap_or(FAILED),
            SYS_ELAPSED => caller.write(parameter, &now.to_le_bytes()).map(|()| 0)?,
            SYS_GET_CMDLINE => self.give_command_line(caller)?,
            SYS_HEAPINFO => {
                let [address] = caller.block()?;
                let Range { start, end } = self.free_ram[caller.core];
                // The heap's base and limit, then the stack's: they grow towards each other.
                caller.write_words(address, &[start, end, end, start])?;
                0
            }
            SYS_EXIT => return Ok(self.exit(parameter, 0)),
            SYS_EXIT_EXTENDED => {
                let [reason, status] = caller.block()?;
                return Ok(self.exit(reason, status as i32));
            }
            _ => {
                let cause = format!("there is no semihosting operation {operation:#04x}");
                return Ok(Answer::Refusal(FailureKind::Gap, cause));
            }
        }))
    }

    fn exit(&mut self, reason: u32, status: i32) -> Answer {
        if reason == APPLICATION_EXIT {
            return Answer::Exit(status);
        }
        self.notice(format!(
            "the firmware stopped with reason {reason:#x}, which is not a normal exit"
        ));
        Answer::Exit(1)
    }

    fn fail(&mut self, errno: u32) -> u32 {
        self.errno = errno;
        FAILED
    }

    fn notice(&mut self, text: String) {
        let text = printable(&text).into_owned();
        if self.notices.len() < MOST_NOTICES && !self.notices.contains(&text) {
            self.notices.push(text);
        }
    }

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

    fn open(&mut self, caller: &Caller) -> Result<u32, Abort> {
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
    fn write(&mut self, caller: &Caller, console: &mut Console) -> Result<u32, Abort> {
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
    fn read(&mut self, caller: &mut Caller, console: &mut Console) -> Result<u32, Abort> {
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
    fn control(&mut self, operation: u32, caller: &Caller) -> Result<u32, Abort> {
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

    fn give_command_line(&mut self, caller: &mut Caller) -> Result<u32, Abort> {
        let [address, capacity] = caller.block()?;
        let length = self.command_line.len();
        if length >= capacity as usize {
            self.notice(format!(
                "the command line of {length} bytes does not fit the firmware's buffer of {capacity}"
            ));
            return Ok(self.fail(E2BIG));
        }
        caller.write(address, format!("{}\0", self.command_line).as_bytes())?;
        caller.write_words(caller.parameter, &[address, length as u32])?;
        Ok(0)
    }
}
