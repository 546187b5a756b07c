//! The host's side of Arm's "Semihosting for AArch32 and AArch64", version 2.
//!
//! Firmware gets a console, a command line, simulated time, and the files below a folder that the
//! user names. It never reaches the host's other files, its commands or its clock.

mod caller;
mod files;
mod numbers;
mod streams;

use std::ops::Range;

use vpil_base::error::{FailureKind, Result, printable};
use vpil_platform::Machine;

use self::caller::{Abort, Caller};
pub(super) use self::files::Files;
use self::numbers::*;
use self::streams::write_string;
use crate::emulator::console::{Console, Stream};

const MAX_NOTICES: usize = 16;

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
    /// The RAM that each core may use for its heap and its stack.
    free_ram: Vec<Range<u32>>,
    command_line: String,
    errno: u32,
    files: Files,
    notices: Vec<String>,
}

/// What changes in a [`Host`] that has no files.
pub(super) struct HostSnapshot {
    errno: u32,
    notices: Vec<String>,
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

    /// Saves the host, unless the firmware has a folder or an open file.
    pub fn snapshot(&self) -> Option<HostSnapshot> {
        self.files.is_unused().then(|| HostSnapshot {
            errno: self.errno,
            notices: self.notices.clone(),
        })
    }

    pub fn restore(&mut self, saved: &HostSnapshot) {
        self.errno = saved.errno;
        self.notices.clone_from(&saved.notices);
        self.files.close_all();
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
            SYS_WRITE0 => write_string(caller, console).map(|()| operation)?,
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
            SYS_REMOVE => self.remove(caller)?,
            SYS_RENAME => self.rename(caller)?,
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
        if self.notices.len() < MAX_NOTICES && !self.notices.contains(&text) {
            self.notices.push(text);
        }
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
