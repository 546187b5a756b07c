//! The six gates of a driver, from its PWM inputs. Pairs are high side first.

use std::ops::Range;

use vpil_platform::{Context, Interest, Port, Value};

use super::{DEAD_TIME, Settings};
use crate::Setup;
use crate::parts::is_high;

/// What a leg's two inputs mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pwm {
    /// Each turns its own gate on, unless both are high.
    #[default]
    Six,
    /// The high one chooses the gate.
    Three,
    /// The same, while the low one is high.
    ThreeWithEnable,
    /// Each turns its own gate on, with no protection.
    Independent,
}

#[derive(Clone, Debug, Default)]
struct Leg {
    inputs: [Port; 2],
    outputs: [Port; 2],
    is_on: [bool; 2],
    /// The nanosecond from which each gate may turn on, a dead time after the other turned off.
    free_from: [u64; 2],
    /// The end of the dead time that a gate waits for.
    awaited: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Bridge {
    legs: [Leg; 3],
    interest: Interest,
}

impl Bridge {
    pub fn new(inputs: [[&str; 2]; 3], gates: [[&str; 2]; 3], setup: &mut Setup) -> Self {
        Self {
            legs: std::array::from_fn(|leg| Leg {
                inputs: setup.ports(inputs[leg]),
                outputs: gates[leg].map(|name| setup.plant_port(name)),
                ..Leg::default()
            }),
            interest: Interest::None,
        }
    }

    pub fn outputs(&self) -> impl Iterator<Item = Port> {
        self.legs.iter().flat_map(|leg| leg.outputs)
    }

    pub fn leg_of(&self, input: Port) -> Option<usize> {
        self.legs.iter().position(|leg| leg.inputs.contains(&input))
    }

    pub fn gates_of(&self, leg: usize) -> [bool; 2] {
        self.legs[leg].is_on
    }

    pub fn listen(&mut self, interest: Interest, context: &mut Context) {
        self.interest = interest;
        let inputs = self.legs.iter().flat_map(|leg| leg.inputs);
        inputs.for_each(|port| context.listen(port, interest));
    }

    /// Brings the gates of some legs into line with their inputs. `clock` counts nanoseconds.
    pub fn switch(
        &mut self,
        legs: Range<usize>,
        settings: &Settings,
        clock: Port,
        context: &mut Context,
    ) {
        let now = context.edges(clock);
        for index in legs {
            let leg = &mut self.legs[index];
            let [high, low] = leg.inputs.map(|port| is_high(port, &context.view()));
            let asked = match settings.pwm {
                Pwm::Six => [high && !low, low && !high],
                Pwm::Three => [high, !high],
                Pwm::ThreeWithEnable => [high && low, !high && low],
                Pwm::Independent => [high, low],
            };
            let wanted = [0, 1].map(|side| asked[side] && !settings.blocked[index][side]);
            for side in [0, 1] {
                if leg.is_on[side] && !wanted[side] {
                    leg.is_on[side] = false;
                    leg.free_from[1 - side] = now + settings.dead_time;
                }
            }
            leg.awaited = None;
            for side in [0, 1] {
                if wanted[side] && !leg.is_on[side] {
                    leg.is_on[side] = leg.free_from[side] <= now;
                    leg.awaited = Some(leg.free_from[side]).filter(|&end| end > now);
                }
                context.drive(leg.outputs[side], Value::Level(leg.is_on[side]));
            }
        }
        if let Some(end) = self.legs.iter().filter_map(|leg| leg.awaited).min() {
            context.schedule_edge(clock, end, DEAD_TIME, self.interest);
        }
    }
}
