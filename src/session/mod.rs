//! A machine with its images and its console: everything that `exec` and `run` have in common.

mod diagnosis;
mod semihosting;

use vpil_devices::Uart;
use vpil_isa::Registers;
use vpil_platform::{Cycle, DeviceId, Engine, Machine, Sighting, Stop};

use self::semihosting::{Answer, Host};
use crate::console::{Console, Stream};
use crate::error::{Error, Result};
use crate::image::{Image, Layout};
use crate::input::Platform;
use crate::report::{FailureKind, Report, Timing};

/// Why [`Session::run_until`] came back, when nothing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pause {
    /// The cycle that the caller named has come.
    Reached,
    /// A device other than a UART asks for the host.
    Device(DeviceId),
    /// A core is about to execute at the machine's stop address.
    Address,
    /// A core has met an observation point.
    Seen(Sighting),
    /// The firmware exited with this status.
    Exit(i32),
    /// Only the caller could wake a core. If it will not, [`Session::deadlock`] is the error.
    Deadlock,
}

pub(crate) struct Session {
    pub machine: Machine,
    pub console: Console,
    images: Vec<Image>,
    platform_name: String,
    timing: Timing,
    uarts: Vec<DeviceId>,
    host: Host,
}

impl Session {
    /// Builds the machine, loads the images and resets the cores.
    pub fn new(
        platform: &Platform,
        images: Vec<Image>,
        engine: Engine,
        console: Console,
    ) -> Result<Self> {
        Self::starting_at(None, platform, images, engine, console)
    }

    /// The same, but with an `entry` the cores start there, and need no vector table.
    pub fn starting_at(
        entry: Option<u32>,
        platform: &Platform,
        images: Vec<Image>,
        engine: Engine,
        console: Console,
    ) -> Result<Self> {
        let description = &platform.description;
        let mut machine = vpil_devices::build(description)
            .and_then(|devices| Machine::new(description, devices, engine))
            .map_err(|invalid| platform.invalid(invalid))?;
        let layout = Layout::new(description, &images)?;
        if entry.is_none() {
            layout.check_vector_table()?;
        }
        (layout.contents())
            .try_for_each(|(address, bytes)| machine.load(address, bytes))
            .and_then(|()| machine.reset())
            .map_err(|unmapped| {
                let (name, address) = (&platform.name, unmapped.address);
                Error::bad_input(format!("{name} has no memory at {address:#010x}"))
            })?;
        if let Some(entry) = entry {
            machine.set_entry(entry);
        }
        let free_ram = layout.free_ram(machine.cpu(0).regs.r[Registers::SP]);
        let mut session = Self {
            machine,
            console,
            images,
            platform_name: platform.name.clone(),
            timing: platform.timing(),
            uarts: vpil_devices::find(description, Uart::KIND).collect(),
            host: Host::new(
                description.core_speed.core_hz(description.clock.0),
                free_ram,
            ),
        };
        session.set_arguments(&[]);
        Ok(session)
    }

    /// Sets the firmware's command line, after its own name.
    pub fn set_arguments(&mut self, arguments: &[String]) {
        // Without its folder: the firmware spends cycles on every character.
        let name = self
            .images
            .first()
            .and_then(|image| image.path().file_name());
        let name = name.unwrap_or_default().to_string_lossy();
        let words = std::iter::once(&*name).chain(arguments.iter().map(String::as_str));
        self.host.set_command_line(words);
    }

    /// Simulates up to `cycle`, serving semihosting and the UARTs on the way.
    pub fn run_until(&mut self, cycle: Cycle) -> Result<Pause> {
        loop {
            let stop = self.machine.run_until(cycle);
            self.drain_uarts()?;
            return match stop {
                Stop::Reached => Ok(Pause::Reached),
                Stop::Device(device) if self.uarts.contains(&device) => continue,
                Stop::Device(device) => Ok(Pause::Device(device)),
                Stop::Trace(stimulus) => {
                    self.console.write(Stream::Output, stimulus.bytes())?;
                    continue;
                }
                Stop::Address { .. } => Ok(Pause::Address),
                Stop::Seen(sighting) => Ok(Pause::Seen(sighting)),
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
                } => {
                    let cause = format!("{what} (access to {address:#010x})");
                    Err(self.blame(FailureKind::Gap, core, pc, cause))
                }
            };
        }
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

    fn drain_uarts(&mut self) -> Result<()> {
        for &uart in &self.uarts {
            let take = |uart: &mut Uart, _: &mut vpil_platform::Context| uart.take_output();
            let bytes = self.machine.with_device(uart, take).unwrap_or_default();
            self.console.write(Stream::Output, &bytes)?;
        }
        Ok(())
    }

    /// Sends what the firmware has written and the console has not yet shown.
    pub fn finish(&mut self) -> Result<()> {
        self.drain_uarts()
    }

    /// A passing result with the machine's figures so far.
    pub fn report(&self, host_seconds: f64) -> Report {
        let instructions = (0..self.machine.cores()).map(|core| self.machine.instructions(core));
        let mut report = Report::new(
            self.machine.clock_hz(),
            self.machine.now(),
            instructions,
            host_seconds,
        );
        report.seconds = self.machine.seconds_at(self.machine.now());
        report.timing = Some(self.timing);
        report.notes = self.host.notices().to_vec();
        let chips = self.machine.devices_of::<vpil_devices::Stm32f4>();
        report.notes.extend(chips.flat_map(|chip| chip.notes()));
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
