//! gdbstub's traits: one for each group of packets.

use std::convert::Infallible;

use gdbstub::common::{Pid, Signal, Tid};
use gdbstub::target::ext::base::BaseOps;
use gdbstub::target::ext::base::multithread::*;
use gdbstub::target::ext::base::reverse_exec::*;
use gdbstub::target::ext::base::single_register_access::*;
use gdbstub::target::ext::breakpoints::*;
use gdbstub::target::ext::extended_mode::*;
use gdbstub::target::ext::flash::FlashOps;
use gdbstub::target::ext::memory_map::{MemoryMap, MemoryMapOps};
use gdbstub::target::ext::monitor_cmd::{ConsoleOutput, MonitorCmd, MonitorCmdOps};
use gdbstub::target::ext::target_description_xml_override::*;
use gdbstub::target::ext::thread_extra_info::{ThreadExtraInfo, ThreadExtraInfoOps};
use gdbstub::target::{Target, TargetError, TargetResult};
use vpil_isa::DebugRegister;
use vpil_platform::AccessSpan;

use super::arch::{self, MProfile, Number, RegisterFile};
use super::debuggee::{Debuggee, ResumeRequest, WriteRefusal};
use super::threads::Thread;

/// The one process.
const PROCESS: Pid = Pid::MIN;

/// Defines the methods by which gdbstub learns that a trait is implemented.
macro_rules! supports {
    ($($method:ident: $operations:ty),* $(,)?) => {$(
        fn $method(&mut self) -> Option<$operations> {
            Some(self)
        }
    )*};
}

/// The protocol has no words for an error, so they go to our own terminal.
pub(super) fn refused(WriteRefusal(reason): WriteRefusal) -> TargetError<Infallible> {
    super::tell(&format!("GDB's write was refused: {reason}"));
    TargetError::NonFatal
}

/// Copies the part of `text` that GDB has asked for.
fn excerpt(text: &str, offset: u64, length: usize, out: &mut [u8]) -> usize {
    let rest = &text.as_bytes()[offset.min(text.len() as u64) as usize..];
    let count = rest.len().min(length).min(out.len());
    out[..count].copy_from_slice(&rest[..count]);
    count
}

fn span(address: u32, bytes: u32, kind: WatchKind) -> AccessSpan {
    AccessSpan {
        address,
        bytes,
        reads: kind != WatchKind::Write,
        writes: kind != WatchKind::Read,
    }
}

impl Debuggee {
    /// The core through which a thread sees memory.
    fn core(&mut self, thread: Tid) -> TargetResult<usize, Self> {
        let (Thread::Running(core) | Thread::Saved(_, core)) =
            self.select(thread).ok_or(TargetError::NonFatal)?;
        Ok(core)
    }

    fn is_saved_task(&mut self, thread: Tid) -> bool {
        matches!(self.select(thread), Some(Thread::Saved(..)))
    }

    /// The set with only this thread's core, if it has one.
    fn bit(&mut self, thread: Tid) -> u16 {
        self.core(thread).map_or(0, |core| 1 << core)
    }

    fn words(&self, Number(number): Number) -> TargetResult<Vec<DebugRegister>, Self> {
        let register = self.registers.get(number).ok_or(TargetError::NonFatal)?;
        Ok(register.words.clone())
    }

    fn all_words(&self) -> Vec<DebugRegister> {
        (self.registers.iter().flat_map(|it| it.words.clone())).collect()
    }

    fn read_words(&mut self, thread: Tid, words: &[DebugRegister]) -> TargetResult<Vec<u8>, Self> {
        let (core, context) = match self.select(thread).ok_or(TargetError::NonFatal)? {
            Thread::Running(core) => (core, None),
            // A context that cannot be read shows as zeros, since an error would end `info threads`.
            Thread::Saved(task, core) => (core, Some(self.saved_context(task).unwrap_or_default())),
        };
        let cpu = self.state(core).cpu();
        let bytes = |&word: &DebugRegister| {
            let saved = context.as_ref().and_then(|it| it.register(word));
            saved.unwrap_or_else(|| cpu.debug_read(word)).to_le_bytes()
        };
        Ok(words.iter().flat_map(bytes).collect())
    }

    fn write_words(
        &mut self,
        thread: Tid,
        words: Vec<DebugRegister>,
        bytes: &[u8],
    ) -> TargetResult<(), Self> {
        if bytes.len() != 4 * words.len() {
            return Err(TargetError::NonFatal);
        }
        if self.is_saved_task(thread) {
            return Err(refused(WriteRefusal(
                "that task's registers are not in a core",
            )));
        }
        let values = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes);
        let core = self.core(thread)?;
        let written = self.set_registers(core, words.into_iter().zip(values));
        written.map_err(refused)
    }
}

impl Target for Debuggee {
    type Arch = MProfile;
    type Error = Infallible;

    fn base_ops(&mut self) -> BaseOps<'_, MProfile, Infallible> {
        BaseOps::MultiThread(self)
    }

    /// With acknowledgements, a damaged packet can be asked for again.
    fn use_no_ack_mode(&self) -> bool {
        false
    }

    supports! {
        support_breakpoints: BreakpointsOps<'_, Self>,
        support_extended_mode: ExtendedModeOps<'_, Self>,
        support_flash_operations: FlashOps<'_, Self>,
        support_memory_map: MemoryMapOps<'_, Self>,
        support_monitor_cmd: MonitorCmdOps<'_, Self>,
        support_target_description_xml_override: TargetDescriptionXmlOverrideOps<'_, Self>,
    }
}

impl MultiThreadBase for Debuggee {
    fn read_registers(&mut self, file: &mut RegisterFile, thread: Tid) -> TargetResult<(), Self> {
        file.0 = self.read_words(thread, &self.all_words())?;
        Ok(())
    }

    fn write_registers(&mut self, file: &RegisterFile, thread: Tid) -> TargetResult<(), Self> {
        self.write_words(thread, self.all_words(), &file.0)
    }

    fn read_addrs(&mut self, at: u32, bytes: &mut [u8], thread: Tid) -> TargetResult<usize, Self> {
        let core = self.core(thread)?;
        let count = self.read(core, at, bytes);
        (count > 0).then_some(count).ok_or(TargetError::NonFatal)
    }

    fn write_addrs(&mut self, at: u32, bytes: &[u8], thread: Tid) -> TargetResult<(), Self> {
        let core = self.core(thread)?;
        self.write(core, at, bytes).map_err(refused)
    }

    fn list_active_threads(&mut self, list: &mut dyn FnMut(Tid)) -> Result<(), Infallible> {
        self.list_threads().into_iter().for_each(list);
        Ok(())
    }

    supports! {
        support_resume: MultiThreadResumeOps<'_, Self>,
        support_single_register_access: SingleRegisterAccessOps<'_, Tid, Self>,
        support_thread_extra_info: ThreadExtraInfoOps<'_, Self>,
    }
}

impl SingleRegisterAccess<Tid> for Debuggee {
    fn read_register(
        &mut self,
        thread: Tid,
        id: Number,
        out: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let bytes = self.read_words(thread, &self.words(id)?)?;
        let out = out.get_mut(..bytes.len()).ok_or(TargetError::NonFatal)?;
        out.copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn write_register(&mut self, thread: Tid, id: Number, bytes: &[u8]) -> TargetResult<(), Self> {
        self.write_words(thread, self.words(id)?, bytes)
    }
}

impl ThreadExtraInfo for Debuggee {
    fn thread_extra_info(&self, thread: Tid, out: &mut [u8]) -> Result<usize, Infallible> {
        let text = self.descriptions.get(&thread).map_or("", String::as_str);
        Ok(excerpt(text, 0, text.len(), out))
    }
}

/// A core has no signals, so one that GDB passes on is dropped.
impl MultiThreadResume for Debuggee {
    fn resume(&mut self) -> Result<(), Infallible> {
        let (named, stepping, alone) = self.actions;
        let moving = if alone { named } else { self.all_cores() };
        self.request
            .get_or_insert(ResumeRequest::Forward { moving, stepping });
        Ok(())
    }

    fn clear_resume_actions(&mut self) -> Result<(), Infallible> {
        self.actions = Default::default();
        Ok(())
    }

    fn set_resume_action_continue(
        &mut self,
        thread: Tid,
        _: Option<Signal>,
    ) -> Result<(), Infallible> {
        self.actions.0 |= self.bit(thread);
        Ok(())
    }

    supports! {
        support_reverse_cont: ReverseContOps<'_, Tid, Self>,
        support_reverse_step: ReverseStepOps<'_, Tid, Self>,
        support_scheduler_locking: MultiThreadSchedulerLockingOps<'_, Self>,
        support_single_step: MultiThreadSingleStepOps<'_, Self>,
    }
}

impl MultiThreadSingleStep for Debuggee {
    fn set_resume_action_step(&mut self, thread: Tid, _: Option<Signal>) -> Result<(), Infallible> {
        if self.is_saved_task(thread) {
            self.request = Some(ResumeRequest::StepOfSavedTask);
        }
        self.actions.1 |= self.bit(thread);
        self.set_resume_action_continue(thread, None)
    }
}

impl MultiThreadSchedulerLocking for Debuggee {
    fn set_resume_action_scheduler_lock(&mut self) -> Result<(), Infallible> {
        self.actions.2 = true;
        Ok(())
    }
}

impl ReverseCont<Tid> for Debuggee {
    fn reverse_cont(&mut self) -> Result<(), Infallible> {
        self.request = Some(ResumeRequest::Backward { stepping: 0 });
        Ok(())
    }
}

impl ReverseStep<Tid> for Debuggee {
    /// Unless it locks the scheduler, GDB says "any thread" and means its current one.
    fn reverse_step(&mut self, _: Tid) -> Result<(), Infallible> {
        let thread = self
            .chosen_thread
            .unwrap_or_else(|| self.halted_thread(self.in_focus));
        self.request = Some(match self.is_saved_task(thread) {
            true => ResumeRequest::StepOfSavedTask,
            false => ResumeRequest::Backward {
                stepping: self.bit(thread),
            },
        });
        Ok(())
    }
}

impl Breakpoints for Debuggee {
    supports! {
        support_hw_breakpoint: HwBreakpointOps<'_, Self>,
        support_hw_watchpoint: HwWatchpointOps<'_, Self>,
        support_sw_breakpoint: SwBreakpointOps<'_, Self>,
    }
}

/// Neither kind of breakpoint touches memory.
impl SwBreakpoint for Debuggee {
    fn add_sw_breakpoint(&mut self, address: u32, _: usize) -> TargetResult<bool, Self> {
        self.software_breakpoints.insert(address & !1);
        Ok(true)
    }

    fn remove_sw_breakpoint(&mut self, address: u32, _: usize) -> TargetResult<bool, Self> {
        self.software_breakpoints.remove(&(address & !1));
        Ok(true)
    }
}

impl HwBreakpoint for Debuggee {
    fn add_hw_breakpoint(&mut self, address: u32, _: usize) -> TargetResult<bool, Self> {
        self.hardware_breakpoints.insert(address & !1);
        Ok(true)
    }

    fn remove_hw_breakpoint(&mut self, address: u32, _: usize) -> TargetResult<bool, Self> {
        self.hardware_breakpoints.remove(&(address & !1));
        Ok(true)
    }
}

impl HwWatchpoint for Debuggee {
    fn add_hw_watchpoint(
        &mut self,
        at: u32,
        bytes: u32,
        kind: WatchKind,
    ) -> TargetResult<bool, Self> {
        self.watchpoints.push(span(at, bytes, kind));
        Ok(true)
    }

    fn remove_hw_watchpoint(
        &mut self,
        at: u32,
        bytes: u32,
        kind: WatchKind,
    ) -> TargetResult<bool, Self> {
        (self.watchpoints).retain(|&other| other != span(at, bytes, kind));
        Ok(true)
    }
}

impl ExtendedMode for Debuggee {
    /// The firmware and its arguments are those of our own command line.
    fn run(&mut self, _: Option<&[u8]>, _: Args) -> TargetResult<Pid, Self> {
        self.request = Some(ResumeRequest::Restart);
        Ok(PROCESS)
    }

    fn attach(&mut self, _: Pid) -> TargetResult<(), Self> {
        (!self.killed).then_some(()).ok_or(TargetError::NonFatal)
    }

    /// So GDB detaches when it quits, and the run goes on to its end.
    fn query_if_attached(&mut self, _: Pid) -> TargetResult<AttachKind, Self> {
        Ok(AttachKind::Attach)
    }

    /// GDB also kills before each `run`.
    fn kill(&mut self, _: Option<Pid>) -> TargetResult<ShouldTerminate, Self> {
        self.killed = true;
        Ok(ShouldTerminate::No)
    }

    fn restart(&mut self) -> Result<(), Infallible> {
        self.request = Some(ResumeRequest::Restart);
        Ok(())
    }

    supports!(support_current_active_pid: CurrentActivePidOps<'_, Self>);
}

impl CurrentActivePid for Debuggee {
    fn current_active_pid(&mut self) -> Result<Pid, Infallible> {
        Ok(PROCESS)
    }
}

impl MemoryMap for Debuggee {
    fn memory_map_xml(
        &self,
        offset: u64,
        length: usize,
        out: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let xml = arch::memory_map_xml(&self.time_travel.present.areas());
        Ok(excerpt(&xml, offset, length, out))
    }
}

impl TargetDescriptionXmlOverride for Debuggee {
    fn target_description_xml(
        &self,
        name: &[u8],
        offset: u64,
        length: usize,
        out: &mut [u8],
    ) -> TargetResult<usize, Self> {
        match name {
            b"target.xml" => Ok(excerpt(
                &arch::target_xml(&self.registers),
                offset,
                length,
                out,
            )),
            _ => Err(TargetError::NonFatal),
        }
    }
}

impl MonitorCmd for Debuggee {
    fn handle_monitor_cmd(
        &mut self,
        command: &[u8],
        mut out: ConsoleOutput,
    ) -> Result<(), Infallible> {
        let answer = self.monitor(&String::from_utf8_lossy(command));
        for line in answer.lines() {
            gdbstub::outputln!(out, "{line}");
            out.flush();
        }
        Ok(())
    }
}
