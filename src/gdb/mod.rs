//! The GDB server.
//!
//! It stands between the emulator and the machine. While GDB has the cores halted, a call of
//! `run_until` simply has not returned, so the plant and the reports know nothing of it.

mod arch;
mod client;
mod debuggee;
mod flash;
mod link;
mod locking;
mod monitor;
mod observer;
mod port;
mod reverse;
mod search;
mod server;
mod steps;
mod target;
mod threads;

use std::cell::RefCell;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::rc::Rc;

use gdbstub::common::Signal;
use vpil_base::cancel;
use vpil_base::error::{Error, ErrorKind, FailureKind, Result};
use vpil_base::input::describe_io;
use vpil_platform::{Cycle, Machine, Stop};
use vpil_results::Report;
use vpil_simulation::emulator;

pub(crate) use self::steps::{LoopName, parse_step};

use self::debuggee::Debuggee;
use self::port::GdbPort;
use self::server::{Break, RunEnd, Server};
use self::steps::{Goal, GoalKind, LoopHistory};

/// `PORT` on loopback, or `ADDRESS:PORT`.
pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':'));
    match vpil_base::number::parse_number(port.unwrap_or(text)).map(u16::try_from) {
        Ok(Ok(port)) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        _ => (text.parse()).map_err(|_| "expected a port up to 65535, or IP-ADDRESS:PORT".into()),
    }
}

fn tell(text: &str) {
    // If standard error is gone, GDB can still be served.
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// A handle on the server, which the command and each of its runs share.
#[derive(Clone)]
pub(crate) struct Debugger(Rc<RefCell<State>>);

struct State {
    address: SocketAddr,
    port: GdbPort,
    /// The loops and signals by name, with no past.
    names: LoopHistory,
    goal: Option<Goal>,
    /// The server, or `None` until the run has built its machine.
    server: Option<Server>,
    /// The previous run's state, whose breakpoints and loaded code survive a restart.
    previous: Option<Debuggee>,
    broken_off: Option<Break>,
}

impl Debugger {
    pub fn listen(address: SocketAddr) -> Result<Self> {
        let listen = || {
            let listener = TcpListener::bind(address)?;
            Ok((listener.local_addr()?, listener))
        };
        let (address, listener) = listen().map_err(|error| {
            let cause = describe_io(&error);
            Error::bad_input(format!("--gdb: cannot listen on {address}: {cause}"))
        })?;
        Ok(Self(Rc::new(RefCell::new(State {
            address,
            port: GdbPort::new(listener),
            names: LoopHistory::default(),
            goal: None,
            server: None,
            previous: None,
            broken_off: None,
        }))))
    }

    pub fn name_loops(&self, loops: Vec<LoopName>) {
        self.0.borrow_mut().names.loops = loops;
    }

    /// Has the run go as far as `text` says before it waits for GDB. `dry_run` makes a dry run
    /// with no debugger, if that is the only way to know the place.
    pub fn stop_at(&self, text: &str, dry_run: impl FnOnce() -> Result<Report>) -> Result<()> {
        let state = &mut *self.0.borrow_mut();
        let refuse = |cause: &str| Error::bad_input(format!("--stop-at {text}: {cause}"));
        let mut goal = Goal::parse(text, &state.names.loops).map_err(|cause| refuse(&cause))?;
        if goal.kind == GoalKind::WorstStep {
            let worst = goal.worst_step(&dry_run()?, &state.names.loops);
            goal = worst.ok_or_else(|| refuse("the run fails before it has ended a step"))?;
        }
        state.goal = Some(goal);
        Ok(())
    }

    /// Lets GDB look at the end of a run, and says whether it wants the run again. `status` is
    /// the command's exit status.
    pub fn wants_again(&self, status: u8, error: Option<&Error>) -> bool {
        let state = &mut *self.0.borrow_mut();
        let (Some(server), None) = (&mut state.server, cancel::signal()) else {
            return false;
        };
        let signal = |error: &Error| match error.kind() {
            ErrorKind::FirmwareFault => Signal::SIGSEGV,
            ErrorKind::ModelGap => Signal::SIGBUS,
            ErrorKind::Limit => Signal::SIGXCPU,
            _ => Signal::SIGABRT,
        };
        let error = error.map(|error| (signal(error), format!("{error:#}")));
        let why = (state.broken_off.take()).or_else(|| {
            server
                .conclude(&mut state.port, &RunEnd { status, error })
                .err()
        });
        if why == Some(Break::Restart) {
            state.previous = state.server.take().map(|server| server.target);
        } else if why.is_none() && server.target.goal.is_some() {
            tell("The run has ended without coming to the step at which it was to halt.");
        }
        why == Some(Break::Restart)
    }
}

impl Debugger {
    /// Lends the machine to the server.
    fn serve<R>(
        &self,
        machine: &mut Machine,
        act: impl FnOnce(&mut Server, &mut GdbPort) -> Result<R, Break>,
    ) -> Result<R> {
        let state = &mut *self.0.borrow_mut();
        let (server, port) = state.server(machine);
        std::mem::swap(machine, &mut server.target.time_travel.present);
        let stop = act(server, port);
        std::mem::swap(machine, &mut server.target.time_travel.present);
        state.broken_off = stop.as_ref().err().copied();
        stop.map_err(|why| match why {
            Break::Restart => Error::bad_input("GDB has restarted the run"),
            Break::Killed => {
                let message = format!("GDB killed the run at cycle {}", machine.now());
                cancel::check()
                    .err()
                    .unwrap_or(Error::new(FailureKind::Limit, message))
            }
        })
    }
}

impl emulator::Debugger for Debugger {
    fn run_until(
        &self,
        machine: &mut Machine,
        cycle: Cycle,
        kernel: Option<emulator::FollowedKernel>,
    ) -> Result<Stop> {
        self.serve(machine, |server, port| {
            if let Some((kernel, points)) =
                kernel.filter(|it| server.target.kernel.is_none() || *it.1 != server.kernel_points)
            {
                (server.target.kernel, server.kernel_points) =
                    (Some(kernel.clone()), points.clone());
            }
            server.run_until(port, cycle)
        })
    }

    fn revives(&self, machine: &mut Machine, deadlock: &Error) -> Result<bool> {
        self.serve(machine, |server, port| {
            server.halt_at_deadlock(port, &format!("{deadlock:#}"))
        })
    }

    fn notes(&self) -> Vec<String> {
        let state = self.0.borrow();
        let effects = state.server.iter().flat_map(|server| {
            [
                (server.target.changed, "changed registers or memory"),
                (server.has_held, "held a core while others ran"),
            ]
        });
        let note = |(_, effect)| {
            format!("GDB {effect}, so this result may differ from an undisturbed run's")
        };
        effects.filter(|&(done, _)| done).map(note).collect()
    }
}

impl State {
    /// The server for the run on `machine`, which is at reset the first time.
    fn server(&mut self, machine: &mut Machine) -> (&mut Server, &mut GdbPort) {
        let server = self.server.get_or_insert_with(|| {
            let Some(previous) = self.previous.take() else {
                if !self.address.ip().is_loopback() {
                    tell("Warning: whoever can reach this port controls the firmware.");
                }
                tell(&format!("Listening for GDB on {}", self.address));
                let mut target = Debuggee::new(machine, Vec::new(), self.names.afresh());
                target.goal = self.goal;
                return Server::new(target, self.goal.is_some());
            };
            let target = Debuggee {
                goal: previous.goal.or(self.goal),
                // GDB may take these to be in place still.
                software_breakpoints: previous.software_breakpoints,
                hardware_breakpoints: previous.hardware_breakpoints,
                watchpoints: previous.watchpoints,
                chosen_thread: previous.chosen_thread,
                ..Debuggee::new(machine, previous.loaded, self.names.afresh())
            };
            Server::new(target, false)
        });
        (server, &mut self.port)
    }
}
