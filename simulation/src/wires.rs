//! The wires between a chip and the plant, as they run.
//!
//! Edges reach the plant at their tick, and an ADC gets the voltage of its sampling instant. The
//! plant cannot run ahead to find the edges of its own outputs, so those are polled regularly.

use std::rc::Rc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_devices::Stm32f4;
use vpil_devices::stm32f4::{Edge, Input, Terminal, Written};
use vpil_plant::Plant;
use vpil_platform::{Context, CoreSpeed, Cycle, DeviceId, Machine, Tick};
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
    /// The polls at the plant's levels and encoders that were due so far.
    polls: u64,
    edges: Vec<Edge>,
    writes: Vec<Written>,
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
            polls: 0,
            edges: Vec::new(),
            writes: Vec::new(),
        })
    }

    fn feed(&self, machine: &mut Machine, input: Input) {
        let device = self.wiring.device;
        let feed = move |machine: &mut Machine| {
            with_chip(machine, device, |chip, context| chip.feed(input, context));
        };
        machine.journal_as(feed, feed);
    }

    /// Attaches them at reset. Until its time begins, the plant stays as it is at time zero.
    pub fn attach(&mut self, machine: &mut Machine, loops: &mut Loops) -> Result<()> {
        with_chip(machine, self.wiring.device, |chip, _| {
            self.wiring.outputs.iter().for_each(|&it| chip.watch(it));
            for input in &self.wiring.inputs {
                if let PinInput::Analog(pin) = *input {
                    chip.wire_analog(pin);
                }
            }
            let actuators = loops.rates.iter().flat_map(|it| &it.control.actuators);
            actuators
                .filter_map(|it| it.address)
                .for_each(|it| chip.watch_register(it));
        });
        for wire in 0..self.inputs.len() {
            self.drive(wire, None, 0, loops);
        }
        match self.has_digital_inputs() {
            true => self.give_levels(machine, loops.plant.sample(0)?),
            false => Ok(()),
        }
    }

    fn has_digital_inputs(&self) -> bool {
        (self.wiring.inputs.iter()).any(|input| !matches!(input, PinInput::Analog(_)))
    }

    /// The cycle of the next poll at the plant's levels and encoders.
    pub fn next_poll(&self, loops: &Loops) -> Option<Cycle> {
        let time = Ticks::from(self.polls + 1) * loops.interval;
        loops.cycle_at(time).filter(|_| self.has_digital_inputs())
    }

    /// Takes the poll that is due at the machine's current cycle, once all before it is handled.
    pub fn poll(&mut self, machine: &mut Machine, loops: &mut Loops) -> Result<()> {
        let now = machine.now();
        if self.next_poll(loops).is_none_or(|due| due > now) {
            return Ok(());
        }
        let time = loops.time_at(now);
        self.polls = (time / loops.interval) as u64;
        self.give_levels(machine, loops.plant.sample(time)?)
    }

    /// Fetches what the chip has done.
    pub fn drain(&mut self, machine: &mut Machine) {
        let device = self.wiring.device;
        let drain = move |machine: &mut Machine, edges: &mut _, writes: &mut _| {
            with_chip(machine, device, |chip, context| {
                chip.drain_edges(edges, context);
                chip.drain_writes(writes);
            });
        };
        machine.journal_as(
            move |machine| drain(machine, &mut Vec::new(), &mut Vec::new()),
            |machine| drain(machine, &mut self.edges, &mut self.writes),
        );
    }

    /// Takes in the edges, samples and writes up to the start of cycle `until`.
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
        for &Edge { at, wire, level } in &self.edges[..due] {
            self.drive(wire, level, self.time_of(at, loops), loops);
        }
        self.edges.drain(..due);
        while let Some((at, pin)) = machine
            .device(self.wiring.device)
            .and_then(Stm32f4::wanted_sample)
            && is_due(self.speed, at)
        {
            let outputs = loops.plant.sample(self.time_of(at, loops))?;
            let is_it =
                |input: &PinInput| matches!(*input, PinInput::Analog(wired) if wired == pin);
            let slot = self.wiring.inputs.iter().position(is_it);
            let volts = self.number(slot.expect("only wired pins are asked for"), outputs);
            self.feed(machine, Input::Sample(volts));
            self.give_levels(machine, outputs)?;
        }
        let due = self.writes.partition_point(|write| write.at <= until);
        self.writes
            .drain(..due)
            .try_for_each(|write| loops.take_write(write))
    }

    /// The plant time of a tick. With slowed cores, an access acts at the tick before its cycle,
    /// which the plant may have left by a part of a tick.
    fn time_of(&self, tick: Tick, loops: &Loops) -> Ticks {
        let (cycle, millionths) = self.speed.lead_of(tick);
        let lead = loops.timebase().per_cycle() * Ticks::from(millionths) / 1_000_000;
        let time = loops.time_at(cycle).saturating_sub(lead);
        time.max(loops.plant.time())
    }

    fn drive(&self, wire: usize, level: Option<bool>, time: Ticks, loops: &mut Loops) {
        let signal = &self.wiring.actuators[wire];
        let value = signal.decode(level.unwrap_or(signal.pull_up).into());
        loops.plant.schedule(time, self.inputs[wire], value);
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
                PinInput::Level(terminal) => {
                    let high = number >= 0.5;
                    if self.given[slot].replace(high.into()) != Some(high.into()) {
                        self.feed(machine, Input::Level(terminal, high));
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
        pins: [Terminal; 2],
        count: f64,
        machine: &mut Machine,
    ) -> Result<()> {
        // Forwards, A leads: it is high for counts 1 and 2 of four, and B for 2 and 3.
        let level = move |line: usize, count: i64| (count.rem_euclid(4) + 1 - line as i64) & 2 != 0;
        let Some(position) = self.given[slot].replace(count as i64) else {
            for (line, pin) in pins.into_iter().enumerate() {
                self.feed(machine, Input::Level(pin, level(line, count as i64)));
            }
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
        if position != count as i64 {
            let device = self.wiring.device;
            let turn = move |machine: &mut Machine| {
                with_chip(machine, device, |chip, context| {
                    let distance = count as i64 - position;
                    let edges = (0..distance.abs()).map(|done| {
                        let [from, to] =
                            [done, done + 1].map(|it| position + it * distance.signum());
                        let line = (from.min(to) & 1) as usize;
                        (pins[line], level(line, to))
                    });
                    chip.feed_edges(edges, context);
                });
            };
            machine.journal_as(turn, turn);
        }
        Ok(())
    }
}

/// The machine can log what comes in this way, so that it replays without the plant.
fn with_chip(
    machine: &mut Machine,
    device: DeviceId,
    act: impl FnOnce(&mut Stm32f4, &mut Context),
) {
    let done = machine.with_device(device, act);
    done.expect("the device was found by its kind");
}
