//! The `[wiring]` table, and loops whose signals are a chip's registers: see `docs/guide/boards.md`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::Result;
use vpil_base::words::nearest;
use vpil_platform::{NetId, Netlist, Value};

use super::{Actuation, ControlLoop};
use crate::document::Document;
use crate::platform::Platform;
use crate::signals::Signal;
use crate::time::{Duration, Span};

const NO_PERIPHERALS: &str =
    "needs a platform with peripherals, such as the preset of a whole chip";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WiringTable {
    /// The time between looks at the plant for digital inputs. By default 1 µs.
    interval: Option<Span>,
    /// Signals of the plant that go to the chip's pins.
    #[serde(default)]
    sensors: Vec<Signal>,
    /// Pins that drive inputs of the plant.
    #[serde(default)]
    actuators: Vec<Signal>,
    /// Pins that are held at "high", at "low", or at a voltage such as "1.65 V".
    #[serde(default)]
    constants: BTreeMap<String, String>,
}

/// Where a signal of the plant enters the chip.
#[derive(Clone, Copy, Debug)]
pub enum PinInput {
    Level(NetId),
    Analog(NetId),
    /// A and B.
    Encoder([NetId; 2]),
}

/// What joins a chip's pins to the plant.
#[derive(Clone, Debug)]
pub struct Wiring {
    /// How often levels and encoders are brought up to date.
    pub interval: Duration,
    pub sensors: Vec<Signal>,
    pub inputs: Vec<PinInput>,
    pub actuators: Vec<Signal>,
    pub outputs: Vec<NetId>,
    pub constants: Vec<(NetId, Value)>,
    /// For errors.
    pub table: Document,
}

/// Whether any device has a port, and so there is something to wire.
fn has_peripherals(platform: &Platform) -> bool {
    platform.netlist.has_ports()
}

impl Wiring {
    /// The nets that it joins to the plant.
    pub(super) fn nets(&self) -> impl Iterator<Item = NetId> {
        let inputs = self.inputs.iter().flat_map(|input| match input {
            PinInput::Level(net) | PinInput::Analog(net) => std::slice::from_ref(net),
            PinInput::Encoder(nets) => nets,
        });
        inputs.chain(&self.outputs).copied()
    }

    /// `None` if the platform has no peripherals, which an empty table does not need.
    pub(super) fn read(
        table: Document,
        platform: &Platform,
        loops: &[ControlLoop],
    ) -> Result<Option<Self>> {
        let keys: WiringTable = table.deserialize()?;
        let is_empty = keys.sensors.is_empty() && keys.actuators.is_empty();
        match has_peripherals(platform) {
            true => {}
            false if is_empty && keys.constants.is_empty() => return Ok(None),
            false => return Err(table.error_at(&[""; 0], NO_PERIPHERALS)),
        }
        let ideal = loops.iter().find(|it| it.actuation == Actuation::Ideal);
        if let Some(control) = ideal.filter(|_| !is_empty) {
            let cause = "cannot be `ideal` with a `[wiring]`: the chip's timers do not wait";
            control.refuse("actuation", cause)?;
        }
        let interval = keys.interval.unwrap_or(Span::MICROSECOND);
        let interval = interval.at(platform.description.clock.0);
        let mut wiring = Self {
            interval: interval.map_err(|cause| table.error_at(&["interval"], cause))?,
            sensors: keys.sensors,
            inputs: Vec::new(),
            actuators: keys.actuators,
            outputs: Vec::new(),
            constants: Vec::new(),
            table,
        };
        let mut taken = Vec::new();
        for (slot, signal) in wiring.sensors.iter().enumerate() {
            let mut wire = Wire::new(
                &wiring.table,
                "sensors",
                slot,
                signal,
                &platform.netlist,
                &mut taken,
            )?;
            wiring.inputs.push(wire.input()?);
        }
        for (slot, signal) in wiring.actuators.iter().enumerate() {
            let mut wire = Wire::new(
                &wiring.table,
                "actuators",
                slot,
                signal,
                &platform.netlist,
                &mut taken,
            )?;
            wiring.outputs.push(wire.output()?);
            let in_loops = loops.iter().flat_map(|control| &control.actuators);
            let mut drivers = in_loops.chain(&wiring.actuators[..slot]);
            if drivers.any(|it| it.name == signal.name && it.register.is_none()) {
                return wire.refuse("signal", "a loop or another pin drives it already");
            }
        }
        for (pin, text) in &keys.constants {
            let held = constant(pin, text, &platform.netlist, &mut taken);
            (wiring.constants)
                .push(held.map_err(|cause| wiring.table.error_at(&["constants", pin], cause))?);
        }
        Ok(Some(wiring))
    }
}

/// Finds the net `name`, and adds it to those that are `taken`.
fn take_net(name: &str, netlist: &Netlist, taken: &mut Vec<NetId>) -> Result<NetId, String> {
    let Some(net) = netlist.find(name) else {
        let mut cause =
            format!("`{name}` is neither a pin such as `PA8` nor a line such as `TIM1_CH1N`");
        if let Some(meant) = nearest(name, netlist.names()) {
            cause += &format!("; did you mean `{meant}`?");
        }
        return Err(cause);
    };
    if taken.contains(&net) {
        return Err("another wire is on this pin already".into());
    }
    taken.push(net);
    Ok(net)
}

fn constant(
    pin: &str,
    text: &str,
    netlist: &Netlist,
    taken: &mut Vec<NetId>,
) -> Result<(NetId, Value), String> {
    let net = take_net(pin, netlist, taken)?;
    let volts = text
        .trim()
        .strip_suffix('V')
        .map(|it| it.trim().parse::<f64>());
    match (text, volts) {
        ("high" | "low", _) => Ok((net, Value::Level(text == "high"))),
        (_, Some(Ok(volts))) if volts.is_finite() && netlist.is_analog(net) => {
            Ok((net, Value::Volts(volts)))
        }
        _ if netlist.is_analog(net) => {
            Err("must be \"high\", \"low\", or a voltage such as \"1.65 V\"".into())
        }
        _ => Err("must be \"high\" or \"low\", since nothing measures this pin's voltage".into()),
    }
}

/// An item of one of the lists, as it is checked.
struct Wire<'a> {
    table: &'a Document,
    place: [String; 2],
    signal: &'a Signal,
    netlist: &'a Netlist,
    taken: &'a mut Vec<NetId>,
}

impl<'a> Wire<'a> {
    fn new(
        table: &'a Document,
        list: &str,
        slot: usize,
        signal: &'a Signal,
        netlist: &'a Netlist,
        taken: &'a mut Vec<NetId>,
    ) -> Result<Self> {
        let wire = Self {
            table,
            place: [list.into(), slot.to_string()],
            signal,
            netlist,
            taken,
        };
        wire.forbid(
            &["type", "symbol", "register"],
            "belongs to a loop's signals",
        )?;
        match signal.wrong_scaling() {
            Some((key, cause)) => wire.refuse(key, cause),
            None => Ok(wire),
        }
    }

    fn key<'b>(&'b self, key: &'b str) -> [&'b str; 3] {
        [&self.place[0], &self.place[1], key]
    }

    fn refuse<T>(&self, key: &str, cause: &str) -> Result<T> {
        Err(self.table.error_at(&self.key(key), cause))
    }

    fn forbid(&self, keys: &[&str], cause: &str) -> Result<()> {
        let given = keys.iter().find(|key| self.table.contains(&self.key(key)));
        given.map_or(Ok(()), |key| self.refuse(key, cause))
    }

    fn net(&mut self, key: &str, name: &str) -> Result<NetId> {
        take_net(name, self.netlist, self.taken).or_else(|cause| self.refuse(key, &cause))
    }

    fn input(&mut self) -> Result<PinInput> {
        self.forbid(
            &["pull_up"],
            "belongs to an actuator: a sensor always drives its pin",
        )?;
        let signal = self.signal;
        match (&signal.pin, &signal.analog, &signal.encoder) {
            (Some(name), None, None) => self.net("pin", name).map(PinInput::Level),
            (None, Some(name), None) => {
                if !(self.netlist.find(name)).is_some_and(|net| self.netlist.is_analog(net)) {
                    let cause =
                        format!("`{name}` is no input of an ADC, as `PA3` or `ADC1_IN3` is");
                    return self.refuse("analog", &cause);
                }
                self.net("analog", name).map(PinInput::Analog)
            }
            (None, None, Some([a, b])) => Ok(PinInput::Encoder([
                self.net("encoder", a)?,
                self.net("encoder", b)?,
            ])),
            _ => self.refuse("", "needs exactly one of `pin`, `analog` and `encoder`"),
        }
    }

    fn output(&mut self) -> Result<NetId> {
        self.forbid(&["encoder"], "belongs to a sensor")?;
        match (&self.signal.pin, &self.signal.analog) {
            (Some(name), None) => self.net("pin", name),
            (None, Some(name)) => {
                self.forbid(&["pull_up"], "belongs to a digital `pin`")?;
                self.net("analog", name)
            }
            _ => self.refuse("", "needs exactly one of `pin` and `analog`"),
        }
    }
}

/// Checks a loop's signals for the keys of wires, and finds the registers that they name.
pub(super) fn find_registers(control: &mut ControlLoop, platform: &Platform) -> Result<()> {
    let is_register = |signal: &Signal| signal.register.is_some();
    let mixed =
        control.actuators.iter().any(is_register) && !control.actuators.iter().all(is_register);
    let (table, is_bound) = (&control.table, control.binding.is_some());
    for (list, signals) in [
        ("sensors", &mut control.sensors),
        ("actuators", &mut control.actuators),
    ] {
        for (slot, signal) in signals.iter_mut().enumerate() {
            let slot = slot.to_string();
            let mut of_wires = ["pin", "analog", "encoder", "pull_up"].into_iter();
            if let Some(key) = of_wires.find(|key| table.contains(&[list, &slot, key])) {
                return Err(table.error_at(&[list, &slot, key], "belongs under `[wiring]`"));
            }
            let Some(name) = &signal.register else {
                continue;
            };
            let register = platform.netlist.registers.get(name);
            signal.address = register.map(|it| it.address);
            let is_actuator = list == "actuators";
            let cause = if !has_peripherals(platform) {
                NO_PERIPHERALS
            } else if signal.address.is_none() {
                "must be like `TIM1.CCR1`, `TIM3.CNT`, `TIM1.ARR`, `ADC1.JDR1`, `ADC1.DR` or `GPIOA.IDR`"
            } else if !is_bound {
                "needs an `interrupt` or a `function` in its loop"
            } else if signal.symbol.is_some() {
                "give `register` or `symbol`, not both"
            } else if signal.is_modelled() {
                "a register shows what the chip measured: put the sensor's model under `[wiring]`"
            } else if is_actuator && register.is_some_and(|it| !it.is_actuator) {
                "an actuator is one of a timer's registers"
            } else if is_actuator && mixed {
                "a step ends at a write or at a return, so all actuators are registers, or none"
            } else if is_actuator && control.actuation != Actuation::Timed {
                "the timer decides when a write acts, so `actuation` must be `timed`"
            } else {
                continue;
            };
            return Err(table.error_at(&[list, &slot, "register"], cause));
        }
    }
    Ok(())
}
