//! Errors that say which core went wrong, in which function, and on which line.

use std::fmt::Display;

use vpil_base::error::{Error, FailureKind};
use vpil_firmware::image::{self, Frame, Stack};
use vpil_isa::{Architecture, Fault, Registers};
use vpil_platform::{CoreActivity, Cycle};

use super::Emulator;

/// The most lines in one core's backtrace.
const MAX_BACKTRACE_LINES: usize = 12;

impl Emulator {
    /// The error for a [`Pause::Deadlock`](super::Pause::Deadlock) that nothing will end.
    pub fn deadlock(&self) -> Error {
        let cycle = self.machine.now();
        let message = format!(
            "deadlock at cycle {cycle}: every core sleeps or spins, and nothing can wake one"
        );
        self.stopped(FailureKind::Deadlock, message)
    }

    pub fn cycle_limit(&self, limit: Cycle) -> Error {
        self.stopped(
            FailureKind::Limit,
            format!("the limit of {limit} cycles was reached (--max-cycles)"),
        )
    }

    /// `message`, followed by where each core stands.
    pub fn stopped(&self, kind: FailureKind, message: impl Display) -> Error {
        let error = (0..self.machine.cores()).fold(Error::new(kind, message), |error, core| {
            let doing = match self.machine.activity(core) {
                CoreActivity::Running => "runs",
                CoreActivity::Spinning => "spins",
                CoreActivity::WaitingForInterrupt => "waits for an interrupt",
                CoreActivity::WaitingForEvent => "waits for an event",
            };
            let (place, callers) = self.describe(&self.frames(core));
            let error = error.with_note(format!("core {core} {doing} in {place}"));
            (callers.iter()).fold(error, |error, line| error.with_note(format!("  {line}")))
        });
        self.blame_stubs(match (&self.tasks, kind) {
            (Some(tasks), FailureKind::Deadlock | FailureKind::Limit) => {
                tasks.explain(error, &self.machine, &self.images)
            }
            _ => error,
        })
    }

    /// The error for something that the instruction at `pc` did just now.
    pub(super) fn blame(&self, kind: FailureKind, core: usize, pc: u32, cause: String) -> Error {
        let mut frames = self.frames(core);
        // The core may have gone on by a few instructions.
        if image::function_start(&self.images, frames[0].pc)
            != image::function_start(&self.images, pc)
        {
            frames.truncate(1);
        }
        frames[0] = Frame::at(pc);
        let title = match kind {
            FailureKind::Gap => "hardware that is not modelled",
            _ => "firmware error",
        };
        self.error_in(kind, title, core, &frames, cause)
    }

    /// The error for an unhandled fault or a lock-up that began with `fault` at `pc`.
    pub(super) fn fault(
        &self,
        kind: FailureKind,
        core: usize,
        fault: Fault,
        pc: u32,
        lr: u32,
    ) -> Error {
        let origin = Frame::at(pc);
        let mut frames = self.frames(core);
        match frames.iter().position(|&frame| frame == origin) {
            Some(index) => drop(frames.drain(..index)),
            None => {
                frames = [Some(origin), origin.caller_by_link(&self.images, lr)]
                    .into_iter()
                    .flatten()
                    .collect()
            }
        }
        let title = match kind {
            FailureKind::Lockup => "lock-up after a fault",
            _ => "unhandled fault",
        };
        let error = self.error_in(kind, title, core, &frames, fault);

        let cpu = self.machine.cpu(core);
        let stack = cpu.regs.r[Registers::SP];
        let (features, platform) = (cpu.config().features, &self.platform_name);
        match fault {
            Fault::NoCoprocessor if features.fpu => error
                .with_help("the FPU is off after reset; the start-up code must enable it in CPACR"),
            Fault::NoCoprocessor => error.with_help(format!("the cores of {platform} have no FPU")),
            Fault::Undefined
                if self
                    .word(core, pc)
                    .is_some_and(|code| code & 0xFF00 == 0xDE00) =>
            {
                error.with_help("this is UDF, a deliberate trap such as __builtin_trap()")
            }
            Fault::Undefined if features.architecture < Architecture::V7EM => error.with_help(
                format!("was the image built for a larger processor than that of {platform}?"),
            ),
            Fault::StackingBusError | Fault::StackingViolation | Fault::DataBusError(_)
                if self.word(core, stack.wrapping_sub(4)).is_none() =>
            {
                let top = self.stack_tops[core];
                error.with_help(match self.word(core, top.wrapping_sub(4)) {
                    Some(_) => {
                        format!("SP is {stack:#010x}, outside memory; has the stack overflowed?")
                    }
                    None => format!(
                        "the vector table puts SP at {top:#010x}, outside memory; \
                         was the image linked for another platform than {platform}?"
                    ),
                })
            }
            _ => error,
        }
    }

    fn error_in(
        &self,
        kind: FailureKind,
        title: &str,
        core: usize,
        frames: &[Frame],
        cause: impl Display,
    ) -> Error {
        let (place, callers) = self.describe(frames);
        let error = Error::new(kind, format!("{title} on core {core} in {place}: {cause}"));
        let (pc, cycle) = (frames[0].pc, self.machine.now());
        (callers.iter())
            .fold(error, Error::with_note)
            .with_note(format!(
                "the instruction is at {pc:#010x}; the run stopped at cycle {cycle}"
            ))
    }

    pub(super) fn word(&self, core: usize, address: u32) -> Option<u32> {
        let mut bytes = [0; 4];
        self.machine.peek(core, address, &mut bytes).ok()?;
        Some(u32::from_le_bytes(bytes))
    }

    /// The core's backtrace, which is never empty.
    pub(super) fn frames(&self, core: usize) -> Vec<Frame> {
        let cpu = self.machine.cpu(core);
        let mut registers = cpu.regs.r;
        // A sleeping core has retired its WFI or WFE, whose line is the one that matters.
        let before = registers[Registers::PC].wrapping_sub(2);
        let is_asleep = !matches!(
            self.machine.activity(core),
            CoreActivity::Running | CoreActivity::Spinning
        );
        if is_asleep
            && matches!(
                self.word(core, before).map(|word| word as u16),
                Some(0xBF20 | 0xBF30)
            )
        {
            registers[Registers::PC] = before;
        }
        let stack = Stack {
            registers,
            process_stack: cpu.process_stack_pointer(),
            word: &|address| self.word(core, address),
        };
        image::unwind(&self.images, &stack)
    }

    /// The innermost place, and a line for each further one.
    pub(super) fn describe(&self, frames: &[Frame]) -> (String, Vec<String>) {
        let mut lines = Vec::new();
        for (index, &frame) in frames.iter().enumerate() {
            for (depth, place) in image::places(&self.images, frame).iter().enumerate() {
                let relation = match (index, depth) {
                    (0, 0) => "",
                    (_, 0) if !frame.is_caller => "which interrupted ",
                    _ => "called from ",
                };
                lines.push(format!("{relation}{place}"));
            }
        }
        if lines.len() > MAX_BACKTRACE_LINES {
            lines.truncate(MAX_BACKTRACE_LINES);
            lines.push("...".to_owned());
        }
        (lines.remove(0), lines)
    }
}
