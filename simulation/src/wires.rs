//! The wires between a chip and the plant, as they run.
//!
//! Edges reach the plant at their tick, and an ADC gets the voltage of its sampling instant. The
//! plant cannot run ahead to find the edges of its own outputs, so those are polled regularly.

use std::rc::Rc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_plant::Plant;
use vpil_platform::{CoreSpeed, Cycle, Machine, NetChange, NetId, RegisterWrite, Tick, Value};
use vpil_results::Finding;
use vpil_scenario::signals::WIRING;
use vpil_scenario::time::Ticks;
use vpil_scenario::{PinInput, Scenario, Wiring};

use crate::loops::Loops;
use crate::plant::{Ports, connect};

/// The most counts by which an encoder may move between two polls.
const MAX_MOVE: f64 = 65536.0;

#[derive(Clone)]
pub(crate) struct Wires {
    wiring: Rc<Wiring>,
    speed: CoreSpeed,
    /// The plant's output behind each sensor, and its input behind each actuator.
    outputs: Vec<usize>,
    inputs: Vec<usize>,
    /// The level or the count that each sensor has last given the chip.
    given: Vec<Option<i64>>,
    /// Whether the chip has ever driven each actuator's pin.
    driven: Vec<bool>,
    /// The polls of the plant's levels and encoders that were due so far.
    polls: u64,
    edges: Vec<NetChange>,
    writes: Vec<RegisterWrite>,
    /// A buffer that saves an allocation in each sample.
    voltages: Vec<(NetId, Value)>,
}

impl Wires {
    pub fn new(scenario: &Scenario, wiring: &Wiring, plant: &dyn Plant) -> Result<Self> {
        let Ports { inputs, outputs } = Ports::of(plant);
        let owner = (WIRING, &wiring.table);
        let all = |found: Vec<Option<usize>>| found.into_iter().flatten().collect();
        Ok(Self {
            wiring: Rc::new(wiring.clone()),
            speed: scenario.platform.description.core_speed,
            outputs: all(connect(owner, "sensors", &wiring.sensors, outputs, inputs)?),
            inputs: all(connect(
                owner,
                "actuators",
                &wiring.actuators,
                inputs,
                outputs,
            )?),
            given: vec![None; wiring.sensors.len()],
            driven: vec![false; wiring.actuators.len()],
            polls: 0,
            edges: Vec::new(),
            writes: Vec::new(),
            voltages: Vec::new(),
        })
    }

    /// Attaches them at reset. Until its time begins, the plant stays as it is at time zero.
    pub fn attach(&mut self, machine: &mut Machine, loops: &mut Loops) -> Result<()> {
        self.wiring
            .outputs
            .iter()
            .for_each(|&net| machine.probe_net(net));
        let actuators = loops.rates.iter().flat_map(|it| &it.control.actuators);
        (actuators.filter_map(|it| it.address)).for_each(|it| machine.watch_register(it));
        // An ADC asks for its instant's voltages, so these only say which nets move with the plant.
        let analog = self
            .analog_inputs()
            .map(|(_, net)| (net, Value::Varying(0.0)));
        let held = self.wiring.constants.iter().copied();
        machine.drive(&analog.chain(held).collect::<Vec<_>>(), false);
        for wire in 0..self.inputs.len() {
            self.drive(wire, Value::Floating, 0, loops)?;
        }
        match self.has_digital_inputs() {
            true => self.give_levels(machine, loops.plant.sample(0)?),
            false => Ok(()),
        }
    }

    /// Each analog sensor's position and net.
    fn analog_inputs(&self) -> impl Iterator<Item = (usize, NetId)> {
        (self.wiring.inputs.iter().enumerate()).filter_map(|(slot, input)| match *input {
            PinInput::Analog(net) => Some((slot, net)),
            _ => None,
        })
    }

    fn has_digital_inputs(&self) -> bool {
        (self.wiring.inputs.iter()).any(|input| !matches!(input, PinInput::Analog(_)))
    }

    /// The cycle of the next poll of the plant's levels and encoders.
    pub fn next_poll(&self, loops: &Loops) -> Option<Cycle> {
        let time = Ticks::from(self.polls + 1) * loops.interval;
        loops.cycle_at(time).filter(|_| self.has_digital_inputs())
    }

    /// Makes the poll that is due at the machine's current cycle, once all before it is handled.
    pub fn poll(&mut self, machine: &mut Machine, loops: &mut Loops) -> Result<()> {
        let now = machine.now();
        if self.next_poll(loops).is_none_or(|due| due > now) {
            return Ok(());
        }
        let time = loops.time_at(now);
        self.polls = (time / loops.interval) as u64;
        self.give_levels(machine, loops.plant.sample(time)?)
    }

    /// A finding for each actuator whose pin the chip has never driven.
    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        let undriven = self
            .wiring
            .actuators
            .iter()
            .zip(&self.driven)
            .filter(|(_, driven)| !**driven);
        undriven.map(|(signal, _)| {
            let pin = signal.pin.iter().chain(&signal.analog).next();
            let (pin, name) = (pin.map_or("", String::as_str), &signal.name);
            Finding::new(
                "unused-input",
                0,
                format!("the firmware never drove {pin}, which is wired to `{name}`"),
            )
        })
    }

    /// Fetches what the chip has done.
    pub fn drain(&mut self, machine: &mut Machine) {
        machine.drain_probes(&mut self.edges, &mut self.writes);
    }

    /// Handles the edges, samples and writes up to the start of cycle `until`.
    pub fn handle_events(
        &mut self,
        until: Cycle,
        machine: &mut Machine,
        loops: &mut Loops,
    ) -> Result<()> {
        let is_due = |speed: CoreSpeed, tick| speed.cycle_at(tick) <= until;
        let due = self
            .edges
            .partition_point(|edge| is_due(self.speed, edge.at));
        for &NetChange { at, net, value } in &self.edges[..due] {
            if let Some(wire) = self.wiring.outputs.iter().position(|&it| it == net) {
                self.driven[wire] |= !matches!(value, Value::Floating | Value::Pulled(_));
                self.drive(wire, value, self.time_of(at, loops), loops)?;
            }
        }
        self.edges.drain(..due);
        while let Some(at) = machine.wanted_sample()
            && is_due(self.speed, at)
        {
            let outputs = loops.plant.sample(self.time_of(at, loops))?;
            let mut voltages = std::mem::take(&mut self.voltages);
            voltages.clear();
            let voltage = |(slot, net)| (net, Value::Varying(self.number(slot, outputs)));
            voltages.extend(self.analog_inputs().map(voltage));
            machine.give_sample(&voltages);
            self.voltages = voltages;
            for rate in &mut loops.rates {
                rate.writes.note_sample(machine);
            }
            self.give_levels(machine, outputs)?;
        }
        let due = self.writes.partition_point(|write| write.at <= until);
        self.writes
            .drain(..due)
            .try_for_each(|write| loops.take_write(write, machine))
    }

    /// The plant time of a tick. With slowed cores, an access acts at the tick before its cycle,
    /// which the plant may have left by a part of a tick.
    fn time_of(&self, tick: Tick, loops: &Loops) -> Ticks {
        let (cycle, millionths) = self.speed.lead_of(tick);
        let lead = loops.timebase().per_cycle() * Ticks::from(millionths) / 1_000_000;
        let time = loops.time_at(cycle).saturating_sub(lead);
        time.max(loops.plant.time())
    }

    fn drive(&self, wire: usize, value: Value, time: Ticks, loops: &mut Loops) -> Result<()> {
        let signal = &self.wiring.actuators[wire];
        let number = match &signal.analog {
            None => value.level().unwrap_or(signal.pull_up).into(),
            Some(pin) if value.is_high() => {
                let message = format!(
                    "{pin} is a digital output that is high, whose voltage is not modelled; \
                     wire `{}` to it with `pin` and a `scale`",
                    signal.name
                );
                return Err(Error::new(FailureKind::Gap, message));
            }
            Some(_) => value.volts().unwrap_or(0.0),
        };
        loops
            .plant
            .schedule(time, self.inputs[wire], signal.decode(number));
        Ok(())
    }

    /// A sensor's signal in the chip's terms: volts, a level or a count.
    fn number(&self, slot: usize, outputs: &[f64]) -> f64 {
        let signal = &self.wiring.sensors[slot];
        (outputs[self.outputs[slot]] - signal.offset) / signal.scale
    }

    fn give_levels(&mut self, machine: &mut Machine, outputs: &[f64]) -> Result<()> {
        for (slot, input) in self.wiring.clone().inputs.iter().enumerate() {
            let number = self.number(slot, outputs);
            match *input {
                PinInput::Analog(_) => {}
                PinInput::Level(net) => {
                    let high = number >= 0.5;
                    if self.given[slot].replace(high.into()) != Some(high.into()) {
                        machine.drive(&[(net, Value::Level(high))], false);
                    }
                }
                PinInput::Encoder(pins) => {
                    self.turn_encoder(slot, pins, number.round(), machine)?
                }
            }
        }
        Ok(())
    }

    fn turn_encoder(
        &mut self,
        slot: usize,
        pins: [NetId; 2],
        count: f64,
        machine: &mut Machine,
    ) -> Result<()> {
        // Forwards, A leads: it is high for counts 1 and 2 of four, and B for 2 and 3.
        let level = |line: usize, count: i64| {
            let high = (count.rem_euclid(4) + 1 - line as i64) & 2 != 0;
            (pins[line], Value::Level(high))
        };
        let Some(position) = self.given[slot].replace(count as i64) else {
            machine.drive(&[0, 1].map(|line| level(line, count as i64)), false);
            return Ok(());
        };
        if (count - position as f64).abs() > MAX_MOVE {
            let name = &self.wiring.sensors[slot].name;
            let message = format!(
                "`{name}` has moved its encoder by over {MAX_MOVE} counts within one \
                 `wiring.interval`; check its `scale`, and that the signal does not wrap"
            );
            return Err(Error::new(FailureKind::Plant, message));
        }
        let distance = count as i64 - position;
        let edges = (0..distance.abs()).map(|done| {
            let [from, to] = [done, done + 1].map(|it| position + it * distance.signum());
            level((from.min(to) & 1) as usize, to)
        });
        if distance != 0 {
            machine.drive(&edges.collect::<Vec<_>>(), true);
        }
        Ok(())
    }
}
