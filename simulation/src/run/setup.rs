//! Builds a simulation from a scenario.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use vpil_base::error::Result;
use vpil_devices::Model as _;
use vpil_devices::environment::{Environment, Slot, Wiring};
use vpil_plant::{Controller, Plant};
use vpil_platform::{Cycle, DeviceId, Engine, Machine};
use vpil_scenario::signals::Signal;
use vpil_scenario::time::Time;
use vpil_scenario::{ControlLoop, Scenario};

use super::Simulation;
use super::state::{State, with_environment};
use crate::checks::{Gates, MachineChecks};
use crate::disturbance::Disturber;
use crate::emulator::console::Console;
use crate::emulator::{Debugger, Emulator, Pacer};
use crate::loops::{Loops, Monitor, Rate};
use crate::messages::Messenger;
use crate::observer::Observer;
use crate::plant::Harness;
use crate::sampler::Sampler;
use crate::wires::Wires;

/// The choices for a simulation that its scenario does not make.
pub struct Options<'a> {
    pub engine: Engine,
    /// The run stops with an error after this many cycles from reset.
    pub max_cycles: Cycle,
    /// By default, the firmware has no input and its output is discarded.
    pub console: Console,
    pub debugger: Option<Box<dyn Debugger>>,
    /// Whether simulated time is kept from running ahead of the wall clock.
    pub realtime: bool,
    /// Whether the guest library's threads are followed for a trace, and whether for the result.
    pub traces_threads: bool,
    pub reports_threads: bool,
    /// A plant in place of the scenario's.
    pub plant: Option<Box<dyn Plant + 'a>>,
    /// Reference controllers by name, which take precedence over built-in ones.
    pub controllers: BTreeMap<String, Box<dyn Controller + 'a>>,
    /// They are called in this order.
    pub observers: Vec<Box<dyn Observer + 'a>>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            engine: Engine::default(),
            max_cycles: Cycle::MAX,
            console: Console::new(io::sink()),
            debugger: None,
            traces_threads: false,
            reports_threads: false,
            realtime: false,
            plant: None,
            controllers: BTreeMap::new(),
            observers: Vec::new(),
        }
    }
}

impl<'a> Options<'a> {
    /// Adds an observer after the others.
    pub fn observe(&mut self, observer: impl Observer + 'a) {
        self.observers.push(Box::new(observer));
    }
}

impl<'a> Simulation<'a> {
    /// Builds the plant and the machine, which is then at reset.
    pub fn new(scenario: Arc<Scenario>, options: Options<'a>) -> Result<Self> {
        let created = Instant::now();
        let harness = Harness::new(&scenario.experiment, options.plant)?;
        let observers = Rc::new(RefCell::new(options.observers));
        let mut loops = Loops::new(&scenario, harness, options.controllers, observers)?;
        let wires = (scenario.wiring.as_ref())
            .map(|wiring| Wires::new(&scenario, wiring, &loops.plant.harness))
            .transpose()?;

        let (platform, images) = (&scenario.platform, scenario.images.clone());
        let mut emulator = Emulator::new(platform, images, options.engine, options.console)?;
        emulator.debugger = options.debugger;
        if options.traces_threads || options.reports_threads {
            emulator.follow_threads(options.reports_threads);
        }
        emulator.pacer = options.realtime.then(Pacer::default);
        let messenger = Messenger::connect(&scenario.traffic, &mut emulator);
        let machine = &mut emulator.machine;
        let environment = vpil_devices::find(&platform.description, Environment::KIND);
        let environment = environment.last().expect("every platform has one");
        let monitors = connect(&mut loops.rates, &scenario, machine, environment)?;
        let gates = Gates::new(&scenario, machine)?;
        let sampler = Sampler::new(&scenario, machine, &mut loops)?;
        for observer in loops.observers.borrow_mut().iter_mut() {
            observer.start(&scenario, machine, &loops)?;
        }

        let state = State {
            loops,
            duration: scenario.duration,
            environment,
            accesses: Vec::new(),
            monitors,
            wires,
            sampler,
            checks: MachineChecks::new(platform),
            gates,
            is_starting: true,
            messenger,
            disturber: Disturber::new(&scenario.disturbance),
            has_hit_point: false,
            suspended: None,
            requested: Time(0),
            end: None,
        };
        let mut simulation = Self {
            scenario,
            emulator,
            state,
            max_cycles: options.max_cycles,
            variables: BTreeMap::new(),
            created,
        };
        // A plant that fails at time zero ends the run, and is no mistake in the input.
        if let Err(error) = simulation.attach_wires() {
            simulation.state.end = Some(Err(simulation.locate(error)));
        }
        Ok(simulation)
    }

    fn attach_wires(&mut self) -> Result<()> {
        let (state, machine) = (&mut self.state, &mut self.emulator.machine);
        state.follow_clock(machine)?;
        match &mut state.wires {
            Some(wires) => wires.attach(machine, &mut state.loops),
            None => Ok(()),
        }
    }
}

/// Connects each loop to the firmware: through the environment interface, or else through a monitor.
fn connect(
    rates: &mut [Rate],
    scenario: &Scenario,
    machine: &mut Machine,
    environment: DeviceId,
) -> Result<Vec<Monitor>> {
    let mut monitors = Vec::new();
    for (index, rate) in rates.iter_mut().enumerate() {
        let control = &rate.control;
        if let Some(binding) = &control.binding {
            let monitor = Monitor::new(index, control, binding, machine, scenario)?;
            rate.exception = monitor.exception;
            rate.writes.is_released_by_sample = monitor.is_released_by_sample(&scenario.platform);
            monitors.push(monitor);
        } else {
            with_environment(machine, environment, |device, _| {
                device.connect(control.channel, wiring(control));
            });
        }
    }
    Ok(monitors)
}

fn wiring(control: &ControlLoop) -> Wiring {
    let slot = |signal: &Signal| Slot {
        signal: signal.name.clone(),
        format: signal.register_format().unwrap_or_default(),
    };
    Wiring {
        name: control.name.clone(),
        irq: control.irq,
        io_core: control.io_core,
        sensors: control.sensors.iter().map(slot).collect(),
        actuators: control.actuators.iter().map(slot).collect(),
    }
}
