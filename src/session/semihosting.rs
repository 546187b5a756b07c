//! The host's side of Arm's "Semihosting for AArch32 and AArch64", version 2.
//!
//! Firmware gets a console, a command line and simulated time. It never reaches the host's files,
//! commands or clock.

use std::collections::BTreeMap;
use std::ops::Range;

use vpil_platform::Machine;

use crate::console::{Console, Stream};
use crate::error::{Error, Result, printable};
use crate::report::FailureKind;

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

/// The file `:semihosting-features`: SH_EXT_EXIT_EXTENDED and SH_EXT_STDOUT_STDERR.
const FEATURES: &[u8] = b"SHFB\x03";

// These have the same numbers in newlib, picolibc and Linux.
const E2BIG: u32 = 7;
const EBADF: u32 = 9;
const EACCES: u32 = 13;
const EINVAL: u32 = 22;
const EMFILE: u32 = 24;
const ESPIPE: u32 = 29;

const FAILED: u32 = u32::MAX;

// Some firmware uses 0, 1 and 2 without opening them. SYS_OPEN must not return 0.
const STDOUT: u32 = 1;
const STDERR: u32 = 2;
const STDIN: u32 = 3;
const FILE_HANDLES: Range<u32> = 4..68;

const MOST_NOTICES: usize = 16;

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
    free_ram: Range<u32>,
    command_line: String,
    errno: u32,
    /// The position in the features file, for each handle to it.
    files: BTreeMap<u32, usize>,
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

    /// The start of a name or a command.
    fn text(&self, address: u32, length: u32) -> Result<String, Abort> {
        let bytes = self.read(address, length.min(200))?;
        let text = String::from_utf8_lossy(&bytes);
        Ok(text.split('\0').next().unwrap_or_default().to_owned())
    }
}

impl Host {
    pub fn new(clock_hz: u64, free_ram: Range<u32>) -> Self {
        Self {
            clock_hz,
            free_ram,
            command_line: String::new(),
            errno: 0,
            files: BTreeMap::new(),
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
            console.start_message()?;
            console.write(Stream::Error, format!("note: {notice}\n").as_bytes())?;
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
            SYS_TMPNAM => self.deny("name a temporary file"),
            SYS_REMOVE | SYS_RENAME | SYS_SYSTEM => {
                let [address, length] = caller.block()?;
                let verb = match operation {
                    SYS_REMOVE => "remove",
                    SYS_RENAME => "rename",
                    _ => "run",
                };
                self.deny(&format!("{verb} `{}`", caller.text(address, length)?))
            }
            SYS_CLOCK => (u128::from(now) * 100 / u128::from(self.clock_hz)) as u32,
            SYS_TIME => (now / self.clock_hz) as u32,
            SYS_TICKFREQ => u32::try_from(self.clock_hz).unwrap_or(FAILED),
            SYS_ELAPSED => caller.write(parameter, &now.to_le_bytes()).map(|()| 0)?,
            SYS_GET_CMDLINE => self.give_command_line(caller)?,
            SYS_HEAPINFO => {
                let ([address], Range { start, end }) = (caller.block()?, self.free_ram.clone());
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

    fn deny(&mut self, wish: &str) -> u32 {
        self.notice(format!(
            "the firmware tried to {wish}, but has no access to the host's files or commands"
        ));
        self.fail(EACCES)
    }

    fn open(&mut self, caller: &Caller) -> Result<u32, Abort> {
        let [address, mode, length] = caller.block()?;
        // The modes are those of fopen, four each of "r", "w" and "a".
        Ok(match (caller.text(address, length)?.as_str(), mode) {
            (_, 12..) => self.fail(EINVAL),
            (":tt", _) => [STDIN, STDOUT, STDERR][mode as usize / 4],
            (":semihosting-features", 2..) => self.fail(EACCES),
            (":semihosting-features", _) => match FILE_HANDLES
                .into_iter()
                .find(|handle| !self.files.contains_key(handle))
            {
                Some(handle) => {
                    self.files.insert(handle, 0);
                    handle
                }
                None => self.fail(EMFILE),
            },
            (name, _) => self.deny(&format!("open `{name}`")),
        })
    }

    /// Returns the number of bytes that were not written.
    fn write(&mut self, caller: &Caller, console: &mut Console) -> Result<u32, Abort> {
        let [handle, address, length] = caller.block()?;
        let stream = match handle {
            STDOUT => Stream::Output,
            STDERR => Stream::Error,
            _ => {
                self.errno = EBADF;
                return Ok(length);
            }
        };
        for done in (0..length).step_by(CHUNK as usize) {
            let bytes = caller.read(address.wrapping_add(done), CHUNK.min(length - done))?;
            console.write(stream, &bytes)?;
        }
        Ok(0)
    }

    /// Returns the number of bytes that were not filled.
    fn read(&mut self, caller: &mut Caller, console: &mut Console) -> Result<u32, Abort> {
        let [handle, address, length] = caller.block()?;
        let most = length.min(CHUNK) as usize;
        let bytes = match self.files.get_mut(&handle) {
            Some(position) => {
                let bytes: Vec<_> = FEATURES
                    .iter()
                    .copied()
                    .skip(*position)
                    .take(most)
                    .collect();
                *position += bytes.len();
                bytes
            }
            None if matches!(handle, 0 | STDIN) => console.read_line(most)?,
            None => {
                self.errno = EBADF;
                return Ok(length);
            }
        };
        caller.write(address, &bytes)?;
        Ok(length - bytes.len() as u32)
    }

    /// The calls on a handle that move no data.
    fn control(&mut self, operation: u32, caller: &Caller) -> Result<u32, Abort> {
        let [handle] = caller.block()?;
        let is_console = handle < FILE_HANDLES.start;
        if !is_console && !self.files.contains_key(&handle) {
            return Ok(self.fail(EBADF));
        }
        Ok(match operation {
            SYS_CLOSE => {
                self.files.remove(&handle);
                0
            }
            // Always a terminal: otherwise buffering, and so the cycles, would depend on the host.
            SYS_ISTTY => is_console.into(),
            SYS_FLEN if is_console => 0,
            SYS_FLEN => FEATURES.len() as u32,
            _ if is_console => self.fail(ESPIPE),
            _ => {
                let [_, position] = caller.block()?;
                self.files.insert(handle, position as usize);
                0
            }
        })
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
