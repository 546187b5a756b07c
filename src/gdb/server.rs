//! Runs the machine as GDB asks, and serves GDB while it is halted.

use std::collections::BTreeSet;

use gdbstub::common::Signal;
use gdbstub::stub::MultiThreadStopReason as Reason;
use gdbstub::target::ext::base::reverse_exec::ReplayLogPosition;
use gdbstub::target::ext::breakpoints::WatchKind;
use vpil_base::cancel;
use vpil_platform::{CoreActivity, Cycle, Stop, Tracepoint, Watcher};

use super::client::Served;
use super::debuggee::{Debuggee, ResumeRequest};
use super::locking::Locking;
use super::port::{GdbPort, POLL_PERIOD};
use super::reverse::{Found, SLICE};
use super::search::{Hit, HitCause, Search};
use super::tell;

/// After Ctrl-C, the cycles in which some core may come to the start of an instruction.
const SETTLING_CYCLES: Cycle = 256;

/// How long a step first waits for a sleeping core while other cores run.
const FIRST_STEP_TIMEOUT: Cycle = 256;

const SEMIHOSTING_BKPT: [u8; 2] = [0xAB, 0xBE];

const LOCK_NOTICE: &str = "GDB has resumed one core alone, as under scheduler-locking. \
    Holding a core changes the timing.";

const SAVED_TASK_NOTICE: &str = "That task does not have a core, so it cannot step. \
    Set a breakpoint in it, or use `finish`.";

/// Why the run cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Break {
    Restart,
    /// GDB has killed the program and left, or a signal has asked for a stop.
    Killed,
}

/// How a run has ended.
pub(super) struct RunEnd {
    pub status: u8,
    /// The signal and the text of an error that is worth a look.
    pub error: Option<(Signal, String)>,
}

/// The debugging of one run, from reset.
pub(super) struct Server {
    pub target: Debuggee,
    /// What the running cores are to stop at. `None` while they are halted.
    search: Option<Search>,
    /// The tracepoints with which the emulator follows a kernel's tasks.
    pub kernel_points: BTreeSet<Tracepoint>,
    locking: Locking,
    /// Whether a core has been held at any time.
    pub has_held: bool,
    has_warned: bool,
    /// After Ctrl-C: the cycle at which to halt at the latest.
    halt_by: Option<Cycle>,
    /// The cycle at which a step ends if its core sleeps, and how long the next one waits.
    step_by: Option<Cycle>,
    step_timeout: Cycle,
    /// The cores that are halted at a BKPT, and its address.
    at_bkpt: Vec<(usize, u32)>,
    /// The core behind the machine's last stop.
    culprit: usize,
    ended: bool,
    /// Whether GDB has seen the error that ends the run, and has gone on all the same.
    has_seen_error: bool,
}

impl Server {
    /// With `runs`, the cores run to the goal before the server waits for GDB.
    pub fn new(target: Debuggee, runs: bool) -> Self {
        Self {
            target,
            search: runs.then(Search::default),
            kernel_points: BTreeSet::new(),
            locking: Locking::default(),
            has_held: false,
            has_warned: false,
            halt_by: None,
            step_by: None,
            step_timeout: FIRST_STEP_TIMEOUT,
            at_bkpt: Vec::new(),
            culprit: 0,
            ended: false,
            has_seen_error: false,
        }
    }

    /// Runs the present machine as `Machine::run_until` does, however often GDB halts it.
    pub fn run_until(&mut self, port: &mut GdbPort, cycle: Cycle) -> Result<Stop, Break> {
        self.target.time_travel.record();
        loop {
            let mut end = cycle;
            // The simulation handles pending stops first, so that GDB sees a cycle as the cores
            // will.
            if !self.target.time_travel.present.has_pending_stop() {
                while self.search.is_none() || self.halts_here(port) {
                    self.serve(port)?;
                }
                let now = self.target.time_travel.present.now();
                let due = [
                    self.halt_by,
                    self.step_by,
                    self.due().map(|(cycle, _)| cycle),
                ];
                end = (due.into_iter().flatten()).fold(end.min(now + SLICE), Cycle::min);
            }
            let machine = &mut self.target.time_travel.present;
            let stop = machine.run_until(end);
            let arrived = machine.now() >= cycle;
            self.target.time_travel.record();
            match stop {
                Stop::Reached if !arrived => {}
                Stop::Hit(hit)
                    if hit.watcher == Watcher::Debugger
                        && !self.kernel_points.contains(&hit.point) => {}
                Stop::Semihosting { core } if self.is_at_bkpt(core) => {
                    let pc = self.target.time_travel.present.cpu(core).regs.pc();
                    self.at_bkpt.push((core, pc));
                    self.halt_now(port, core, Signal::SIGTRAP);
                    // Another core may have come to one in the same cycle.
                    self.serve(port)?;
                }
                Stop::UnhandledFault { core, .. }
                | Stop::Lockup { core, .. }
                | Stop::Misuse { core, .. }
                | Stop::Gap { core, .. }
                | Stop::Semihosting { core } => {
                    self.culprit = core;
                    return Ok(stop);
                }
                _ => return Ok(stop),
            }
        }
    }

    /// Shows GDB a deadlock while the run can still go on. Returns whether it has changed anything.
    pub fn halt_at_deadlock(&mut self, port: &mut GdbPort, text: &str) -> Result<bool, Break> {
        if port.client.is_none() {
            return Ok(false);
        }
        port.print(text);
        self.halt_now(port, self.culprit, Signal::SIGSEGV);
        let had_changed = std::mem::take(&mut self.target.changed);
        let served = self.serve(port);
        self.has_seen_error = !self.target.changed;
        self.target.changed |= had_changed;
        served.map(|()| !self.has_seen_error)
    }

    fn is_at_bkpt(&self, core: usize) -> bool {
        let (machine, mut code) = (&self.target.time_travel.present, [0; 2]);
        let read = machine.peek(core, machine.cpu(core).regs.pc(), &mut code);
        read.is_ok() && code[1] == SEMIHOSTING_BKPT[1] && code != SEMIHOSTING_BKPT
    }

    fn due(&self) -> Option<(Cycle, usize)> {
        self.target.steps.due(self.target.goal?)
    }

    /// Halts if there is a reason to halt at the present cycle, and says whether there was.
    fn halts_here(&mut self, port: &mut GdbPort) -> bool {
        let now = self.target.time_travel.present.now();
        if let Some((_, index)) = self.due().filter(|&(cycle, _)| cycle <= now)
            && let Some(goal) = self.target.goal.take()
        {
            let what = self.target.steps.describe_goal(goal, index);
            port.announce(&format!("Halted at cycle {now}: {what}."));
            self.halt_now(port, 0, Signal::SIGTRAP);
            return true;
        }
        let all = self.target.all_cores();
        let (time_travel, Some(search)) = (&mut self.target.time_travel, &mut self.search) else {
            return true;
        };
        if self.halt_by.is_none() && port.wants_halt() {
            // Registers can be written only between instructions.
            search.moving = if port.detached { all } else { search.moving };
            search.stepping = search.moving;
            search.arm(&mut time_travel.present, &self.kernel_points);
            self.halt_by = Some(now + SETTLING_CYCLES);
        }
        let core = search.moving.trailing_zeros() as usize;
        match time_travel.find_in_present(search) {
            Some(hit) => self.report_hit(port, &hit),
            None if self.halt_by.is_some_and(|cycle| cycle <= now) => {
                self.halt_now(port, core, Signal::SIGINT);
            }
            None if self.step_by.is_some_and(|cycle| cycle <= now) => {
                let core = search.stepping.trailing_zeros() as usize;
                return self.ends_step_of_sleeper(port, core);
            }
            None => return false,
        }
        true
    }

    /// Nothing may ever wake a spare core, and a step of it must not run the others to the end.
    /// Each further step waits twice as long, so that `next` still gets past a long sleep.
    fn ends_step_of_sleeper(&mut self, port: &mut GdbPort, core: usize) -> bool {
        let machine = &self.target.time_travel.present;
        if matches!(
            machine.activity(core),
            CoreActivity::Running | CoreActivity::Spinning
        ) {
            self.step_by = Some(machine.now() + self.step_timeout);
            return false;
        }
        if self.step_timeout == FIRST_STEP_TIMEOUT {
            port.print(&format!(
                "Core {core} is asleep. The other cores have moved on."
            ));
        }
        self.step_timeout = self.step_timeout.saturating_mul(2);
        self.halt_now(port, core, Signal::SIGTRAP);
        true
    }

    fn halt_now(&mut self, port: &mut GdbPort, core: usize, signal: Signal) {
        self.target.time_travel.halt_at_present();
        self.report_signal(port, core, signal);
    }

    /// gdbstub's `DoneStep` names no thread, so a step ends with a signal too.
    fn report_signal(&mut self, port: &mut GdbPort, core: usize, signal: Signal) {
        self.target.in_focus = core;
        let tid = self.target.halted_thread(core);
        self.report(port, Reason::SignalWithThread { tid, signal });
    }

    fn report_hit(&mut self, port: &mut GdbPort, hit: &Hit) {
        let (tid, pc) = (
            self.target.halted_thread(hit.core),
            hit.cursor.state.cpu().regs.pc(),
        );
        self.target.in_focus = hit.core;
        self.step_timeout = FIRST_STEP_TIMEOUT;
        let reason = match hit.cause {
            HitCause::Step => {
                let signal = self.halt_by.map_or(Signal::SIGTRAP, |_| Signal::SIGINT);
                Reason::SignalWithThread { tid, signal }
            }
            HitCause::Breakpoint if self.target.hardware_breakpoints.contains(&pc) => {
                Reason::HwBreak(tid)
            }
            HitCause::Breakpoint => Reason::SwBreak(tid),
            HitCause::Watch(span, addr) => {
                let kind = match (span.reads, span.writes) {
                    (true, true) => WatchKind::ReadWrite,
                    (true, false) => WatchKind::Read,
                    (false, _) => WatchKind::Write,
                };
                Reason::Watch { tid, kind, addr }
            }
        };
        self.report(port, reason);
    }

    fn report(&mut self, port: &mut GdbPort, reason: Reason<u32>) {
        (self.search, self.halt_by, self.step_by) = (None, None, None);
        if let Some(client) = &mut port.client {
            client.report(&mut self.target, reason);
        }
    }

    /// Serves GDB until the present machine is to run, or an ended run has been left.
    fn serve(&mut self, port: &mut GdbPort) -> Result<(), Break> {
        while self.search.is_none() {
            cancel::check().map_err(|_| Break::Killed)?;
            let Some(served) = port.serve(&mut self.target) else {
                if !port.accept() {
                    std::thread::sleep(POLL_PERIOD);
                }
                continue;
            };
            port.detached = false;
            if served != Served::Packet && cancel::signal().is_none() {
                port.client = None;
                self.target.clear_breakpoints();
                self.target.flash.clear();
                (self.target.chosen_thread, self.target.selected_task) = (None, None);
                if self.target.killed {
                    return Err(Break::Killed);
                }
                port.detached = served == Served::Detached || self.ended;
                match port.detached {
                    true => self.detach(),
                    false => tell("The connection is closed. The cores stay halted for the next."),
                }
            }
            match self.target.request.take() {
                Some(ResumeRequest::Restart) => return Err(Break::Restart),
                Some(ResumeRequest::Forward { moving, stepping }) => {
                    self.forward(port, moving, stepping)
                }
                Some(ResumeRequest::Backward { stepping }) => self.backward(port, stepping),
                Some(ResumeRequest::StepOfSavedTask) => {
                    port.print(SAVED_TASK_NOTICE);
                    self.report_signal(port, self.target.in_focus, Signal::SIGTRAP);
                }
                None => {}
            }
        }
        Ok(())
    }

    fn detach(&mut self) {
        self.target.goal = None;
        self.locking = Locking::default();
        self.go_on(Search::default(), false);
    }

    fn new_search(&mut self, moving: u16, stepping: u16) -> Search {
        let target = &mut self.target;
        target.recent_writes.clear();
        Search {
            moving,
            stepping,
            breakpoints: &target.software_breakpoints | &target.hardware_breakpoints,
            watchpoints: target.watchpoints.clone(),
        }
    }

    fn forward(&mut self, port: &mut GdbPort, moving: u16, stepping: u16) {
        if moving == 0 {
            return self.report_signal(port, 0, Signal::SIGTRAP);
        }
        let (search, all) = (self.new_search(moving, stepping), self.target.all_cores());
        if self
            .locking
            .resume(&search, &self.target.time_travel.cursors, all)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            port.announce(LOCK_NOTICE);
        }
        let time_travel = &mut self.target.time_travel;
        match time_travel.find_later(&search, &mut || port.wants_halt()) {
            Found::Hit(hit) => self.report_hit(port, &hit),
            Found::Interrupted => {
                self.report_signal(port, moving.trailing_zeros() as usize, Signal::SIGINT);
            }
            Found::Nothing => self.go_on(search, true),
        }
    }

    /// Sets the present machine going.
    fn go_on(&mut self, search: Search, attached: bool) {
        let machine = &mut self.target.time_travel.present;
        if !self.ended {
            for (core, pc) in self.at_bkpt.drain(..) {
                // As debug probes do, go on behind it, unless the user has moved the core.
                if machine.cpu(core).regs.pc() == pc {
                    machine.finish_semihosting(core, machine.cpu(core).regs.r[0]);
                }
            }
            self.has_held |= self.locking.held != 0;
            machine.hold(self.locking.held);
            machine.halt_at_bkpt(attached);
            search.arm(machine, &self.kernel_points);
            let among_others = search.stepping != 0 && search.moving != search.stepping;
            self.step_by = among_others.then(|| machine.now().saturating_add(self.step_timeout));
        }
        self.search = Some(search);
    }

    fn backward(&mut self, port: &mut GdbPort, stepping: u16) {
        let mut search = self.new_search(self.target.all_cores(), stepping);
        let time_travel = &mut self.target.time_travel;
        if self.locking.steps_past(&search, &time_travel.cursors) {
            search.moving = stepping;
        }
        let core = stepping.trailing_zeros() as usize % u16::BITS as usize;
        match time_travel.find_earlier(&search, &mut || port.wants_halt()) {
            Found::Hit(hit) => self.report_hit(port, &hit),
            Found::Interrupted => self.report_signal(port, core, Signal::SIGINT),
            Found::Nothing => {
                let (tid, pos) = (
                    Some(self.target.halted_thread(core)),
                    ReplayLogPosition::Begin,
                );
                self.report(port, Reason::ReplayLog { tid, pos });
            }
        }
    }

    /// Serves GDB at the end of the run, until it leaves or wants the run again.
    pub fn conclude(&mut self, port: &mut GdbPort, ending: &RunEnd) -> Result<(), Break> {
        // With no GDB, only an error on the way to a goal is worth waiting for one.
        if port.client.is_none() && (port.detached || ending.error.is_none()) {
            return Ok(());
        }
        self.ended = true;
        self.target.time_travel.recover_present();
        if port.client.is_none() {
            tell("The run has failed, and waits for GDB where it did.");
        }
        let mut is_new = !self.has_seen_error;
        while !port.detached {
            let time_travel = &mut self.target.time_travel;
            let was_there = time_travel.is_at_present() && !is_new;
            time_travel.halt_at_present();
            match ending.error.as_ref().filter(|_| !was_there) {
                Some((signal, text)) => {
                    port.print(text);
                    self.report_signal(port, self.culprit, *signal);
                }
                None => self.report(port, Reason::Exited(ending.status)),
            }
            is_new = false;
            self.serve(port)?;
        }
        Ok(())
    }
}
