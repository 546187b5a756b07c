//! A machine with its images and its console: everything that `exec` and `run` have in common.

mod awaited_bits;
pub mod console;
mod debugger;
mod diagnosis;
mod incoming;
mod kept_flash;
mod pacer;
mod rtt;
mod semihosting;
mod snapshot;
mod stubs;
mod uarts;

use std::ops::Range;
use std::sync::Arc;

use vpil_base::cancel;
use vpil_base::error::{Error, FailureKind, Result};
use vpil_devices::MemoryTiming;
use vpil_firmware::image::{Image, Layout};
use vpil_isa::Registers;
use vpil_platform::{Cycle, DeviceId, Engine, Machine, Stop, TracepointHit};
use vpil_results::Basis;
use vpil_results::{CoreReport, Report, Timing};
use vpil_scenario::platform::{Platform, Stubs};

pub use self::debugger::{Debugger, FollowedKernel};
pub use self::pacer::Pacer;
pub(crate) use self::snapshot::EmulatorSnapshot;

use self::console::{Console, Stream};
use self::kept_flash::KeptFlash;
use self::semihosting::{Answer, Files, Host};
use self::uarts::Uarts;
use crate::tasks::{self, TaskMonitor};

/// The most cycles, of all cores together, between two checks for cancellation.
const MAX_SLICE_CYCLES: Cycle = 1 << 21;

/// Why [`Emulator::run_until`] came back, when nothing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The cycle that the caller named has come.
    Reached,
    /// A device other than a UART or a stub asks for the host.
    Device(DeviceId),
    /// A core is about to execute at the machine's stop address.
    Address,
    /// A core has met an observation point.
    Seen(TracepointHit),
    /// The firmware exited with this status.
    Exit(i32),
    /// Only the caller could wake a core. If it will not, [`Emulator::deadlock`] is the error.
    Deadlock,
}

pub struct Emulator {
    pub machine: Machine,
    pub console: Console,
    pub debugger: Option<Box<dyn Debugger>>,
    pub pacer: Option<Pacer>,
    images: Vec<Image>,
    /// The addresses of each memory.
    memories: Vec<Range<u64>>,
    /// Each core's SP at reset.
    stack_tops: Vec<u32>,
    platform_name: String,
    timing: Timing,
    uarts: Uarts,
    kept_flash: Option<KeptFlash>,
    rtt_blocks: Vec<u32>,
    stubs: Arc<Stubs>,
    stub_sites: Vec<stubs::Site>,
    /// Warnings that have been shown, for the result.
    notes: Vec<String>,
    host: Host,
    pub(crate) tasks: Option<TaskMonitor>,
    /// While a slice of the run is suspended, the cycle at which it will end.
    suspended: Option<Cycle>,
}

impl Emulator {
    /// Builds the machine, loads the images and resets the cores.
    pub fn new(
        platform: &Platform,
        images: Vec<Image>,
        engine: Engine,
        console: Console,
    ) -> Result<Self> {
        Self::starting_at(None, platform, images, engine, console)
    }

    /// Like [`new`](Self::new), but with an `entry` the cores start there, and need no vector table.
    pub fn starting_at(
        entry: Option<u32>,
        platform: &Platform,
        images: Vec<Image>,
        engine: Engine,
        mut console: Console,
    ) -> Result<Self> {
        let description = &platform.description;
        let mut machine = Machine::new(description, platform.devices()?, engine)
            .map_err(|invalid| platform.invalid(invalid))?;
        let layout = Layout::new(description, &images)?;
        let own_tables = layout.own_vector_tables()?;
        if entry.is_none() && own_tables.len() < machine.cores() {
            layout.check_vector_table()?;
        }
        for (&core, &address) in &own_tables {
            machine.set_vector_table(core, address);
        }
        let no_memory = |unmapped: vpil_platform::Unmapped| {
            let (name, address) = (&platform.name, unmapped.address);
            Error::bad_input(format!("{name} has no memory at {address:#010x}"))
        };
        (layout.contents())
            .try_for_each(|(address, bytes)| machine.load(address, bytes))
            .map_err(no_memory)?;
        let mut warnings = Vec::new();
        let kept_flash = KeptFlash::restore(
            platform,
            &console.connections,
            &layout,
            &mut machine,
            &mut warnings,
        )?;
        machine.reset().map_err(no_memory)?;
        if let Some(entry) = entry {
            machine.set_entry(entry);
        }
        let stack_top = |core| machine.cpu(core).regs.r[Registers::SP];
        let stack_tops: Vec<_> = (0..machine.cores()).map(stack_top).collect();
        let free_ram = stack_tops.iter().map(|&top| layout.free_ram(top)).collect();
        let files = Files::new(console.connections.files.as_deref())?;
        let rtt_blocks = images
            .iter()
            .filter_map(|it| it.optional_symbol(rtt::SYMBOL));
        let mut emulator = Self {
            rtt_blocks: rtt_blocks.chain(console.connections.rtt).collect(),
            uarts: Uarts::connect(platform, &mut console)?,
            stubs: platform.stubs.clone(),
            stub_sites: stubs::install(platform, &mut machine),
            notes: Vec::new(),
            kept_flash,
            tasks: TaskMonitor::new(&images, &mut machine),
            stack_tops,
            machine,
            console,
            debugger: None,
            pacer: None,
            memories: (description.memory.values())
                .map(|it| it.base.into()..u64::from(it.base) + it.size.0)
                .collect(),
            suspended: None,
            images,
            platform_name: platform.name.clone(),
            timing: Timing::new(
                description.core,
                match platform.memory_timing() {
                    MemoryTiming::Silicon => Basis::Silicon,
                    MemoryTiming::Manuals => Basis::Manuals,
                    MemoryTiming::Generic => Basis::Generic,
                },
            ),
            host: Host::new(
                description.core_speed.core_hz(description.clock.0),
                free_ram,
                files,
            ),
        };
        emulator.set_arguments(&[]);
        warnings.into_iter().try_for_each(|it| emulator.warn(it))?;
        if let Some(note) = &platform.stubs.svd_omission {
            emulator.warn(note.clone())?;
        }
        Ok(emulator)
    }

    pub(crate) fn images(&self) -> &[Image] {
        &self.images
    }

    pub(crate) fn stack_tops(&self) -> &[u32] {
        &self.stack_tops
    }

    /// The lowest address from which memories reach up to `address` without a gap.
    pub(crate) fn memory_start(&self, address: u32) -> Option<u32> {
        let memory = self
            .memories
            .iter()
            .find(|it| it.contains(&address.into()))?;
        let start = memory.start as u32;
        Some(
            (start
                .checked_sub(1)
                .and_then(|below| self.memory_start(below)))
            .unwrap_or(start),
        )
    }

    /// Sets the firmware's command line, after its own name.
    pub fn set_arguments(&mut self, arguments: &[String]) {
        // Without its folder or format: the firmware spends cycles on every character.
        let name = self
            .images
            .first()
            .and_then(|image| image.path().file_stem());
        let name = name.unwrap_or_default().to_string_lossy();
        let words = std::iter::once(&*name).chain(arguments.iter().map(String::as_str));
        self.host.set_command_line(words);
    }

    /// Simulates up to `cycle`, serving semihosting and the UARTs on the way.
    pub fn run_until(&mut self, cycle: Cycle) -> Result<Pause> {
        let pause = self.run_or_suspend(cycle, Cycle::MAX)?;
        Ok(pause.expect("no cycle comes after the last"))
    }

    /// Like [`run_until`](Self::run_until), but returns `None` if cycle `suspend_at` comes first.
    /// The next call must name the same `cycle`, and continues as if nothing had happened.
    pub fn run_or_suspend(&mut self, cycle: Cycle, suspend_at: Cycle) -> Result<Option<Pause>> {
        loop {
            let end = match self.suspended.take() {
                Some(end) => end,
                None => {
                    let end = self.prepare_slice()?.min(cycle);
                    (self.pacer.as_mut()).map_or(end, |pacer| pacer.pace(&self.machine, end))
                }
            };
            let stop = self.run_machine(end.min(suspend_at))?;
            if stop == Stop::Reached && suspend_at < end {
                self.suspended = Some(end);
                return Ok(None);
            }
            if let Stop::Device(device) = stop {
                self.uarts.activate(device);
            }
            self.uarts.drain(&mut self.machine, &mut self.console)?;
            let is_due = self.machine.now().is_multiple_of(rtt::PERIOD) || stop == Stop::Deadlock;
            let has_made_room = is_due && self.drain_rtt()?;
            let pause = match stop {
                Stop::Reached if end < cycle => continue,
                Stop::Deadlock if has_made_room || self.wait_for_input()? => continue,
                Stop::Device(device) if self.stub_sites.iter().any(|site| site.id == device) => {
                    self.warn_of_polling()?;
                    continue;
                }
                Stop::Reached => Ok(Pause::Reached),
                Stop::Device(device) => Ok(Pause::Device(device)),
                Stop::Trace(stimulus) => {
                    self.console.write(Stream::Output, stimulus.bytes())?;
                    continue;
                }
                Stop::Address { .. } => Ok(Pause::Address),
                Stop::Hit(sighting) => Ok(Pause::Seen(sighting)),
                Stop::Deadlock => Ok(Pause::Deadlock),
                Stop::Semihosting { core } => match self.serve(core)? {
                    Some(status) => Ok(Pause::Exit(status)),
                    None => continue,
                },
                Stop::UnhandledFault {
                    core,
                    fault,
                    pc,
                    lr,
                } => Err(self.fault(FailureKind::Fault, core, fault, pc, lr)),
                Stop::Lockup {
                    core,
                    fault,
                    pc,
                    lr,
                } => Err(self.fault(FailureKind::Lockup, core, fault, pc, lr)),
                Stop::Misuse {
                    core,
                    pc,
                    address,
                    cause,
                } => {
                    let cause = format!("{cause} (access to {address:#010x})");
                    Err(self.blame(FailureKind::Misuse, core, pc, cause))
                }
                Stop::Gap {
                    core,
                    pc,
                    address,
                    what,
                } => Err(self.gap(core, pc, address, &what)),
            };
            return pause.map(Some);
        }
    }

    /// Runs the machine towards `cycle`. The hits that follow a kernel's tasks do not end the run.
    fn run_machine(&mut self, cycle: Cycle) -> Result<Stop> {
        loop {
            let stop = match (&self.debugger, &self.tasks) {
                (Some(debugger), tasks) => {
                    let followed = tasks.as_ref().map(|it| (&it.kernel, &it.points));
                    debugger.run_until(&mut self.machine, cycle, followed)?
                }
                (None, _) => self.machine.run_until(cycle),
            };
            match (&stop, &mut self.tasks) {
                (Stop::Hit(hit), Some(monitor)) if hit.watcher == tasks::WATCHER => {
                    monitor.on_hit(*hit, &mut self.machine);
                }
                _ => return Ok(stop),
            }
        }
    }

    /// Delivers input, and returns the cycle by which the host must serve the machine again.
    fn prepare_slice(&mut self) -> Result<Cycle> {
        cancel::check().map_err(|error| self.stopped(FailureKind::Interrupted, error))?;
        let listens = self.uarts.deliver(&mut self.machine, &mut self.console)?;
        let next = |period| (self.machine.now() + 1).next_multiple_of(period);
        Ok(match (self.rtt_blocks.is_empty(), listens) {
            (false, _) => next(rtt::PERIOD),
            (true, true) => next(uarts::LISTENING_PERIOD),
            (true, false) => self.machine.now() + MAX_SLICE_CYCLES / self.machine.cores() as Cycle,
        })
    }

    /// Fails with the error of a deadlock, unless a debugger changes the machine to end it.
    pub fn end_deadlock(&mut self, error: Error) -> Result<()> {
        match &self.debugger {
            Some(debugger) if debugger.revives(&mut self.machine, &error)? => Ok(()),
            _ => Err(error),
        }
    }

    fn wait_for_input(&mut self) -> Result<bool> {
        self.uarts.wait(&mut self.machine, &mut self.console)
    }

    /// Answers the semihosting call that `core` waits at; returns the status if it was an exit.
    fn serve(&mut self, core: usize) -> Result<Option<i32>> {
        match self
            .host
            .serve(&mut self.machine, core, &mut self.console)?
        {
            Answer::Value(value) => {
                self.machine.finish_semihosting(core, value);
                Ok(None)
            }
            Answer::Exit(status) => Ok(Some(status)),
            Answer::Refusal(kind, cause) => {
                Err(self.blame(kind, core, self.machine.cpu(core).regs.pc(), cause))
            }
        }
    }

    /// Follows the guest library's threads for a trace, and with `is_reported` for the result too.
    /// The tasks of other kernels are always followed.
    pub fn follow_threads(&mut self, is_reported: bool) {
        if let Some(tasks) = &mut self.tasks {
            tasks.follow_threads(&mut self.machine, is_reported);
        }
    }

    /// Takes a serial port off the console, since the scenario talks to it.
    pub fn reserve_port(&mut self, name: &str) {
        self.uarts.reserve(name);
    }

    /// Tells the user something now, and in the result.
    pub fn warn(&mut self, note: String) -> Result<()> {
        self.console.note(&note)?;
        self.notes.push(note);
        Ok(())
    }

    /// Leaves what has happened so far out of the cores' figures.
    pub fn end_startup(&mut self) {
        self.machine.restart_usage();
    }

    /// Sends what the firmware has written and the console has not yet shown, and keeps its flash.
    pub fn finish(&mut self) -> Result<()> {
        if let Some(kept) = &mut self.kept_flash
            && let Some(note) = kept.save(&self.machine)?
        {
            self.warn(note)?;
        }
        self.uarts.finish(&mut self.machine, &mut self.console)?;
        self.drain_rtt().map(drop)
    }

    /// Each core's figures so far. A kernel's idle time is no part of the load.
    pub(crate) fn core_reports(&self) -> Vec<CoreReport> {
        let cores = (0..self.machine.cores()).map(|core| CoreReport::of(&self.machine, core));
        let mut cores = Vec::from_iter(cores);
        if let Some(tasks) = &self.tasks {
            tasks.leave_out_idle_time(&mut cores, &self.machine);
        }
        cores
    }

    /// Makes a passing result with the machine's figures so far.
    pub fn report(&self, host_seconds: f64) -> Report {
        let cores = self.core_reports();
        let mut report = Report::new(
            self.machine.clock_hz(),
            self.machine.now(),
            cores,
            host_seconds,
        );
        report.seconds = self.machine.seconds_at(self.machine.now());
        report.startup_cycles = self.machine.usage_since();
        report.timing = Some(self.timing);
        report.notes = [self.host.notices(), &self.notes].concat();
        report.notes.extend(self.machine.device_notes());
        (report.notes).extend(self.uarts.notes().chain(self.stub_notes()));
        report.stubs = self.stub_reports();
        if let Some(tasks) = &self.tasks {
            tasks.add_to(&mut report, &self.machine);
        }
        report
            .notes
            .extend(self.debugger.iter().flat_map(|it| it.notes()));
        report
    }

    /// The result of a run that failed before it had a machine.
    pub fn failed_report(error: &Error) -> Report {
        let mut report = Report::new(0, 0, [], 0.0);
        report.seconds = 0.0;
        report.set_error(error.into());
        report
    }
}
