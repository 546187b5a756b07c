//! What TI's three-phase gate drivers share: an enable, six gates, shunt amplifiers and an SPI.
//!
//! A [`Chip`] has the registers, and says what they and the faults ask for as its [`Settings`].
//! Faults are not worked out from voltages. Each has an input, by which a scenario causes it.

mod bridge;
pub(crate) mod drv8301;
pub(crate) mod drv8323;

use std::fmt::Debug;

use bitflags::bitflags;
use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value};

use super::shunt::through_low_side;
use super::spi_slave::{SpiEvent, SpiSlave};
use super::{NANOSECONDS, Part, interest_for, is_high, require_positive, supply_volts};
use crate::Setup;
use bridge::{Bridge, Pwm};

/// The fields of a frame.
const READ: u16 = 1 << 15;
const ADDRESS_SHIFT: u32 = 11;
const DATA: u16 = (1 << ADDRESS_SHIFT) - 1;

/// Its events: the enable has stood long enough to wake it or put it to sleep; a dead time is over.
const POWER: u32 = 0;
const DEAD_TIME: u32 = 1;

fn address_of(frame: u16) -> usize {
    usize::from((frame & !READ) >> ADDRESS_SHIFT)
}

bitflags! {
    /// In the order of their ports.
    #[derive(Clone, Copy, Debug, Default)]
    pub struct Faults: u8 {
        /// In the high switch of phase a.
        const OVER_CURRENT = 1 << 0;
        const OVER_TEMPERATURE = 1 << 1;
        const UNDER_VOLTAGE = 1 << 2;
    }
}

/// What a chip's registers and faults ask of its outputs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pwm: Pwm,
    /// For each leg, whether its high and its low gate are held off.
    blocked: [[bool; 2]; 3],
    /// In nanoseconds.
    dead_time: u64,
    /// Whether nFAULT and nOCTW are low.
    fault: bool,
    warning: bool,
    gain: f64,
    /// The amplifiers' output with no current, as a share of the reference.
    bias: f64,
    /// Whether each amplifier's inputs are shorted.
    calibrating: [bool; 3],
}

/// The registers of one type of driver. The default is their state after sleep.
pub trait Chip: Clone + Debug + Default + Send + 'static {
    const KIND: &'static str;
    const SUMMARY: &'static str;
    /// The names of its pins.
    const ENABLE: &'static str;
    const CALIBRATE: &'static str;
    const WARNING: Option<&'static str>;
    const INPUTS: [[&'static str; 2]; 3];
    const GATES: [[&'static str; 2]; 3];
    const AMPLIFIERS: &'static [&'static str];
    /// The nanoseconds for which the enable must be high to wake it, and low to put it to sleep.
    const WAKE_TIME: u64;
    const SLEEP_TIME: u64;
    const IS_FAULT_ASLEEP: bool;

    /// The bits that it sends next, and their number, once `count` have been received.
    fn answer(&mut self, count: u32, received: u32) -> Option<(u16, u32)>;

    /// Takes a frame, which is `None` if it was malformed.
    fn execute(&mut self, frame: Option<u16>, context: &mut Context);

    fn clear_faults(&mut self);

    /// Latches the faults that are present.
    fn settings(&mut self, present: Faults) -> Settings;
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Phase {
    A,
    B,
    C,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The low-side shunts, in ohms. Without it the amplifiers' outputs float.
    shunt: Option<f64>,
    /// The phase that each amplifier measures. The default is in the order a, b, c.
    phases: Option<Vec<Phase>>,
    /// The amplifiers' reference, in volts.
    #[serde(default = "supply_volts")]
    reference: f64,
    /// Whether their inputs are swapped, so that a current into the load lowers their outputs.
    #[serde(default)]
    swapped: bool,
}

#[derive(Clone, Debug)]
pub struct GateDriver<C> {
    chip: C,
    settings: Settings,
    spi: SpiSlave,
    bridge: Bridge,
    clock: Port,
    enable: Port,
    calibrate: Port,
    fault: Port,
    warning: Option<Port>,
    causes: [Port; 3],
    currents: [Port; 3],
    /// Each amplifier's output and leg.
    amplifiers: [Option<(Port, usize)>; 3],
    /// In ohms, and negative if the inputs are swapped.
    shunt: f64,
    reference: f64,
    is_enabled: bool,
    is_awake: bool,
}

impl<C: Chip> GateDriver<C> {
    fn follow_spi(&mut self, event: SpiEvent, context: &mut Context) {
        let (count, received) = (self.spi.count, self.spi.received);
        if event != SpiEvent::Deselected {
            if let Some((word, bits)) = self.chip.answer(count, received) {
                self.spi.load(word.into(), bits);
            }
        } else if count > 0 {
            let is_whole = count == 16 && !self.spi.is_clock_high();
            (self.chip).execute(is_whole.then_some(received as u16), context);
        }
    }

    fn follow_enable(&mut self, context: &mut Context) {
        let is_enabled = is_high(self.enable, &context.view());
        if std::mem::replace(&mut self.is_enabled, is_enabled) == is_enabled {
            return;
        }
        if is_enabled == self.is_awake {
            // A pulse that is too short to put it to sleep only resets its faults.
            self.chip.clear_faults();
            context.cancel(POWER);
        } else {
            let wait = [C::SLEEP_TIME, C::WAKE_TIME][usize::from(is_enabled)];
            context.schedule_after(self.clock, wait, POWER, Interest::Immediate);
        }
    }

    /// Works out what changes only in events that are not deferred.
    fn follow_settings(&mut self, context: &mut Context) {
        let mut present = Faults::empty();
        for (cause, port) in Faults::all().iter().zip(self.causes) {
            present.set(cause, self.is_awake && is_high(port, &context.view()));
        }
        self.settings = self.chip.settings(present);
        if !(self.is_enabled && self.is_awake) {
            self.settings.blocked = [[true; 2]; 3];
        }
        if is_high(self.calibrate, &context.view()) {
            self.settings.calibrating = [true; 3];
        }
        let is_starting = !self.is_awake && (self.is_enabled || C::IS_FAULT_ASLEEP);
        let is_well = !(self.settings.fault || is_starting);
        context.drive(self.fault, Value::open_drain(is_well));
        if let Some(port) = self.warning {
            context.drive(port, Value::open_drain(!self.settings.warning));
        }
    }

    fn drive_amplifiers(&self, context: &mut Context) {
        let Settings { gain, bias, .. } = self.settings;
        let amplify =
            |it: f64| (bias * self.reference + gain * self.shunt * it).clamp(0.0, self.reference);
        for (amplifier, is_shorted) in self.amplifiers.iter().zip(self.settings.calibrating) {
            let Some((output, leg)) = *amplifier else {
                continue;
            };
            let [high, low] = self.bridge.gates_of(leg);
            let current = through_low_side(context.value(self.currents[leg]), high, low);
            let volts = match (self.is_awake, is_shorted) {
                (false, _) => Value::Volts(0.0),
                (true, true) => Value::Volts(amplify(0.0)),
                (true, false) => current.map_volts(amplify),
            };
            context.drive(output, volts);
        }
    }
}

impl<C: Chip> Part for GateDriver<C> {
    const KIND: &str = C::KIND;
    const SUMMARY: &str = C::SUMMARY;
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let count = C::AMPLIFIERS.len();
        let in_order = [Phase::A, Phase::B, Phase::C][..count].to_vec();
        let phases = parameters.phases.unwrap_or(in_order);
        let cause = format!("must name {count} phases, one for each amplifier");
        setup.require(phases.len() == count, "phases", &cause)?;
        require_positive(setup, "reference", parameters.reference)?;
        let shunt = parameters.shunt;
        shunt.map_or(Ok(()), |ohms| require_positive(setup, "shunt", ohms))?;
        let mut amplifiers = [None; 3];
        for ((amplifier, name), phase) in amplifiers.iter_mut().zip(C::AMPLIFIERS).zip(phases) {
            if shunt.is_none() && setup.is_wired(name) {
                return Err(setup.invalid(&["wires", name], "needs the parameter `shunt`"));
            }
            *amplifier = shunt.and(Some((setup.port(name), phase as usize)));
        }
        Ok(Self {
            chip: C::default(),
            settings: Settings::default(),
            spi: SpiSlave::new(["nSCS", "SCLK", "SDI", "SDO"], 1, setup),
            bridge: Bridge::new(C::INPUTS, C::GATES, setup),
            clock: setup.oscillator(NANOSECONDS),
            enable: setup.port(C::ENABLE),
            calibrate: setup.port(C::CALIBRATE),
            fault: setup.port("nFAULT"),
            warning: C::WARNING.map(|name| setup.port(name)),
            causes: ["over_current", "over_temperature", "under_voltage"]
                .map(|name| setup.plant_port(name)),
            currents: ["current_a", "current_b", "current_c"].map(|name| setup.number_input(name)),
            amplifiers,
            shunt: shunt.unwrap_or(0.0) * if parameters.swapped { -1.0 } else { 1.0 },
            reference: parameters.reference,
            is_enabled: false,
            is_awake: false,
        })
    }

    /// PWM and the plant's currents come often, so they take a shorter way than all else.
    fn shortcut(&mut self, change: Change, context: &mut Context) -> bool {
        if let Some(leg) = self.bridge.leg_of(change.port) {
            (self.bridge).switch(leg..leg + 1, &self.settings, self.clock, context);
        } else if !self.currents.contains(&change.port) {
            return false;
        }
        self.drive_amplifiers(context);
        true
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if let Some(event) = self.spi.input(change, &context.view())
            && self.is_awake
        {
            self.follow_spi(event, context);
        }
    }

    fn event(&mut self, token: u32, _: &mut Context) {
        if token == POWER {
            (self.is_awake, self.chip) = (self.is_enabled, C::default());
        }
    }

    fn update(&mut self, context: &mut Context) {
        for port in [self.enable, self.calibrate].into_iter().chain(self.causes) {
            context.listen(port, Interest::Immediate);
        }
        let amplifiers = self.amplifiers.into_iter().flatten();
        let outputs = self
            .bridge
            .outputs()
            .chain(amplifiers.clone().map(|it| it.0));
        let interest = interest_for(outputs, &context.view());
        amplifiers.for_each(|(_, leg)| context.listen(self.currents[leg], interest));
        self.bridge.listen(interest, context);
        self.follow_enable(context);
        self.follow_settings(context);
        (self.bridge).switch(0..3, &self.settings, self.clock, context);
        self.drive_amplifiers(context);
        self.spi.update(context);
    }
}
