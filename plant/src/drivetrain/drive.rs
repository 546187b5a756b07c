//! The sources of torque: electric drives, ideal motors and brakes.

use super::bridge::{Bridge, LegOutput};
use super::machine::{Machine, Path};
use super::mechanics::Part;
use super::source::Source;
use crate::{PlantError, Point};

/// An input that is limited and lagged, and then acts as a torque or as a brake.
#[derive(Clone, Debug)]
pub struct Actuator {
    pub part: usize,
    pub input: usize,
    pub limits: [f64; 2],
    /// Its state and time constant.
    pub lag: Option<(usize, f64)>,
    /// For a brake, its capacity at levels 0 and 1.
    pub brake: Option<[f64; 2]>,
}

impl Actuator {
    fn demand(&self, at: Point) -> f64 {
        at.inputs[self.input].clamp(self.limits[0], self.limits[1])
    }

    /// The torque, or a brake's capacity.
    #[inline]
    pub fn effect(&self, at: Point) -> f64 {
        let level = match self.lag {
            Some((state, _)) => at.state[state],
            None => self.demand(at),
        };
        match self.brake {
            Some([idle, full]) => (idle + (full - idle) * level).max(0.0),
            None => level,
        }
    }

    #[inline]
    pub fn apply(&self, at: Point, parts: &mut [Part], rates: &mut [f64]) {
        if let Some((state, lag)) = self.lag {
            rates[state] = (self.demand(at) - at.state[state]) / lag;
        }
        let now = &mut parts[self.part].now;
        match self.brake {
            Some(_) => now.braking += self.effect(at),
            None => now.torque += self.effect(at),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Feed {
    /// Inputs give the voltages, from this one on.
    Voltages(usize),
    Bridge(Box<Bridge>),
}

/// A machine with what feeds it.
#[derive(Clone, Debug)]
pub struct Drive {
    pub machine: Machine,
    pub feed: Feed,
    pub part: usize,
    pub leg_outputs: [LegOutput; 3],
    /// Whether the switches may have moved since `leg_outputs` was computed.
    pub has_switched: bool,
    /// The current that its bridge takes from the source.
    pub drawn: f64,
}

impl Drive {
    /// Loads its source, whose voltage is not known until all drives have.
    pub fn draw(&mut self, at: Point, sources: &mut [Source]) {
        let machine = &mut self.machine;
        machine.now.currents = machine.currents(at.state);
        let Feed::Bridge(bridge) = &self.feed else {
            return;
        };
        self.drawn = 0.0;
        for leg in 0..machine.phases {
            if bridge.averages(leg) || self.has_switched {
                self.leg_outputs[leg] = bridge.leg_output(leg, at.inputs, machine.halls);
            }
            let leg_output = &self.leg_outputs[leg];
            let share = match machine.paths[leg] {
                Path::Floating => 0.0,
                Path::OneWay(direction) if direction < 0.0 => leg_output.inward,
                _ => leg_output.outward,
            };
            self.drawn += share * machine.now.currents[leg];
        }
        self.has_switched = false;
        sources[bridge.source].drawn += self.drawn;
    }

    pub fn apply(&mut self, at: Point, sources: &[Source], parts: &mut [Part], rates: &mut [f64]) {
        let machine = &mut self.machine;
        for (leg, leg_output) in self.leg_outputs[..machine.phases].iter().enumerate() {
            machine.now.bands[leg] = match &self.feed {
                Feed::Voltages(_) if machine.phases == 2 && leg == 1 => [0.0; 2],
                Feed::Voltages(first) => [at.inputs[first + leg]; 2],
                Feed::Bridge(bridge) => {
                    let rail = sources[bridge.source].voltage;
                    let lost = leg_output.resistance * machine.now.currents[leg];
                    [
                        leg_output.outward * rail - leg_output.drop - lost,
                        leg_output.inward * rail + leg_output.drop - lost,
                    ]
                }
            };
        }
        let rotor = &mut parts[self.part].now;
        machine.evaluate(rotor.angle, rotor.speed, rates);
        rotor.torque += machine.now.torque;
    }

    pub fn settle(
        &mut self,
        time: f64,
        state: &mut [f64],
        inputs: &[f64],
    ) -> Result<(), PlantError> {
        if let Feed::Bridge(bridge) = &mut self.feed {
            self.has_switched = true;
            bridge.settle(time, inputs, self.machine.halls)?;
            for leg in 0..bridge.legs {
                self.machine
                    .connect(leg, bridge.is_bidirectional(leg), state);
            }
        }
        Ok(())
    }

    pub fn bridge(&self) -> Option<&Bridge> {
        match &self.feed {
            Feed::Bridge(bridge) => Some(bridge),
            Feed::Voltages(_) => None,
        }
    }

    /// Takes over the state of the same drive from before a change of parameters.
    pub fn take_state_from(&mut self, old: &Self) {
        self.machine.paths = old.machine.paths;
        if let (Feed::Bridge(new), Some(old)) = (&mut self.feed, old.bridge()) {
            (new.timing, self.has_switched) = (old.timing, true);
        }
    }
}
