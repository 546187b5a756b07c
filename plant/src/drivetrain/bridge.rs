//! The switches of an H-bridge or an inverter: gates, carrier and dead time.

use super::parameters::{self, Alignment, Modulation, Switching};
use crate::{PlantError, PlantFinding};

pub const PHASES: [char; 3] = ['a', 'b', 'c'];

/// What conducts in a leg, diodes aside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Switch {
    #[default]
    Neither,
    High,
    Low,
    /// Each switch conducts for its share of the time.
    Averaged,
    /// A short circuit.
    Both,
}

#[derive(Clone, Copy, Debug, Default)]
struct Leg {
    wanted: Switch,
    /// When the dead time before that switch ends.
    due: f64,
    closed: Switch,
    /// The switch that was closed last, and when it opened.
    opened: (Switch, f64),
}

/// The turns of a bridge's switches that had too little dead time.
#[derive(Clone, Copy, Debug)]
struct ShortDeadTimes {
    /// The time and the phase of the first.
    first: (f64, char),
    shortest: f64,
    count: u64,
}

/// The voltage that a leg applies to its phase. It depends on the current's sign while a diode may carry it.
#[derive(Clone, Copy, Debug, Default)]
pub struct LegOutput {
    /// The share of time on the upper rail for a current out of the leg, and for one into it.
    pub outward: f64,
    pub inward: f64,
    /// The mean voltage lost in diodes.
    pub drop: f64,
    pub resistance: f64,
}

/// The state of the carrier and the gates, which survives a change of parameters.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    legs: [Leg; 3],
    /// How many periods of the carrier have begun, and the duty inputs as the latest did.
    periods: f64,
    latched: [f64; 3],
    time: f64,
    pub next_stop: f64,
    short_dead_times: Option<ShortDeadTimes>,
}

#[derive(Clone, Debug)]
pub struct Bridge {
    pub name: String,
    pub table: parameters::Bridge,
    pub modulation: Modulation,
    pub legs: usize,
    pub source: usize,
    pub first_input: usize,
    pub timing: Timing,
}

impl Bridge {
    /// The suffixes of its inputs' names.
    pub fn input_names(&self) -> Vec<String> {
        let each = |role: &'static str| {
            let phases = PHASES[..self.legs].iter();
            phases.map(move |phase| format!("{role}_{phase}"))
        };
        match (self.table.switching, self.modulation) {
            (Switching::Gates, _) => each("high").chain(each("low")).collect(),
            (_, Modulation::Legs) => each("duty").chain(each("off")).collect(),
            _ => vec!["duty".into(), "off".into()],
        }
    }

    fn duty_inputs(&self) -> usize {
        match self.modulation {
            Modulation::Legs => self.legs,
            _ => 1,
        }
    }

    /// The share of each period for which a leg is to be high, or nothing if it is to float.
    fn duty(&self, leg: usize, duties: &[f64], inputs: &[f64], halls: [bool; 3]) -> Option<f64> {
        let count = self.duty_inputs();
        let own = leg.min(count - 1);
        if inputs[self.first_input + count + own] > 0.5 {
            return None;
        }
        let duty = duties[own];
        let share = match self.modulation {
            Modulation::Legs => duty,
            Modulation::SixStep => match (halls[leg], halls[(leg + 1) % 3]) {
                (true, false) => duty,
                (false, true) => -duty,
                _ => return None,
            },
            _ if leg == 0 => (1.0 + duty) / 2.0,
            _ => (1.0 - duty) / 2.0,
        };
        Some(share.clamp(0.0, 1.0))
    }

    /// When a leg's pulse begins and ends in this period, and whether the pulse is the low one.
    fn pulse(&self, leg: usize, duty: f64) -> ([f64; 2], bool) {
        let inverted = self.modulation == Modulation::Bipolar && leg == 1;
        let width = if inverted { 1.0 - duty } else { duty };
        let start = match self.table.alignment {
            Alignment::Centre => (1.0 - width) / 2.0,
            Alignment::Edge => 0.0,
        };
        let time = |share| (self.timing.periods - 1.0 + share) / self.table.frequency;
        ([time(start), time(start + width)], inverted)
    }

    /// The switch that is asked for, as of the latest [`settle`](Self::settle), and until when.
    #[inline(always)]
    fn wanted(&self, leg: usize, inputs: &[f64], halls: [bool; 3]) -> (Switch, f64) {
        let own = &inputs[self.first_input..];
        let switch = match self.table.switching {
            Switching::Gates => match (own[leg] > 0.5, own[self.legs + leg] > 0.5) {
                (false, false) => Switch::Neither,
                (true, false) => Switch::High,
                (false, true) => Switch::Low,
                (true, true) => Switch::Both,
            },
            Switching::Averaged => match self.duty(leg, own, inputs, halls) {
                Some(_) => Switch::Averaged,
                None => Switch::Neither,
            },
            Switching::Pwm => {
                let Some(duty) = self.duty(leg, &self.timing.latched, inputs, halls) else {
                    return (Switch::Neither, f64::INFINITY);
                };
                let (edges, inverted) = self.pulse(leg, duty);
                let passed = edges.partition_point(|&edge| edge <= self.timing.time);
                let next = edges.get(passed).copied().unwrap_or(f64::INFINITY);
                return match (passed == 1) != inverted {
                    true => (Switch::High, next),
                    false => (Switch::Low, next),
                };
            }
        };
        (switch, f64::INFINITY)
    }

    /// Returns a guard that is negative once inputs that vary continuously ask for other switches.
    pub fn guard(&self, inputs: &[f64], halls: [bool; 3]) -> f64 {
        let obeyed = |leg| self.wanted(leg, inputs, halls).0 == self.timing.legs[leg].wanted;
        if (0..self.legs).all(obeyed) {
            1.0
        } else {
            -1.0
        }
    }

    pub fn settle(
        &mut self,
        time: f64,
        inputs: &[f64],
        halls: [bool; 3],
    ) -> Result<(), PlantError> {
        self.timing.time = time;
        let mut next_stop = f64::INFINITY;
        if self.table.switching == Switching::Pwm {
            if time >= self.timing.periods / self.table.frequency {
                let duties = &inputs[self.first_input..][..self.duty_inputs()];
                self.timing.latched[..duties.len()].copy_from_slice(duties);
                self.timing.periods += 1.0;
            }
            next_stop = self.timing.periods / self.table.frequency;
        }
        for (index, phase) in PHASES[..self.legs].iter().enumerate() {
            let (wanted, until) = self.wanted(index, inputs, halls);
            if wanted == Switch::Both {
                return Err(PlantError::new(format!(
                    "shoot-through at {time} s: \"{0}_high_{phase}\" and \"{0}_low_{phase}\" are both on",
                    self.name
                )));
            }
            let leg = &mut self.timing.legs[index];
            if wanted != leg.wanted {
                let delayed = matches!(wanted, Switch::High | Switch::Low);
                leg.due = time + self.table.dead_time * f64::from(delayed);
                leg.wanted = wanted;
            }
            let was_closed = std::mem::replace(&mut leg.closed, wanted);
            if time < leg.due {
                leg.closed = Switch::Neither;
                next_stop = next_stop.min(leg.due);
            }
            if leg.closed != was_closed {
                self.check_dead_time(index, was_closed, time);
            }
            next_stop = next_stop.min(until);
        }
        self.timing.next_stop = next_stop;
        Ok(())
    }

    /// Follows a change of a leg's switches.
    fn check_dead_time(&mut self, index: usize, was_closed: Switch, time: f64) {
        let leg = &mut self.timing.legs[index];
        if was_closed != Switch::Neither {
            leg.opened = (was_closed, time);
        }
        let ((Switch::High, (Switch::Low, opened)) | (Switch::Low, (Switch::High, opened))) =
            (leg.closed, leg.opened)
        else {
            return;
        };
        let (dead_time, rounding) = (time - opened, 8.0 * f64::EPSILON * time);
        // A carrier of the bridge's own with no dead time is a choice of model, and no mistake.
        let has_none = dead_time <= rounding && self.table.switching == Switching::Gates;
        if has_none || dead_time + rounding < self.table.min_dead_time {
            let found = self.timing.short_dead_times.get_or_insert(ShortDeadTimes {
                first: (time, PHASES[index]),
                shortest: dead_time,
                count: 0,
            });
            (found.shortest, found.count) = (found.shortest.min(dead_time), found.count + 1);
        }
    }

    pub fn finding(&self) -> Option<PlantFinding> {
        let ShortDeadTimes {
            first: (time, phase),
            shortest,
            count,
        } = self.timing.short_dead_times?;
        let (name, least) = (&self.name, self.table.min_dead_time);
        let message = match least > 0.0 {
            true => format!(
                "`{name}` has a dead time of only {:.1} ns, first in leg {phase}, and its `min_dead_time` is {:.1} ns",
                shortest * 1e9,
                least * 1e9
            ),
            false => format!(
                "`{name}` has no dead time, first in leg {phase}: one switch closes as the other opens. \
                 If the gate driver adds one, give it as the bridge's `dead_time`"
            ),
        };
        Some(PlantFinding {
            check: "dead-time",
            breaks_limit: least > 0.0,
            message,
            time,
            count,
        })
    }

    /// Whether a leg conducts both ways alike.
    pub fn is_bidirectional(&self, leg: usize) -> bool {
        match self.timing.legs[leg].closed {
            Switch::Neither => false,
            Switch::Averaged => self.table.dead_time == 0.0,
            _ => true,
        }
    }

    /// Whether a leg's output follows the inputs, and not only its switches.
    pub fn averages(&self, leg: usize) -> bool {
        self.timing.legs[leg].closed == Switch::Averaged
    }

    pub fn leg_output(&self, leg: usize, inputs: &[f64], halls: [bool; 3]) -> LegOutput {
        let (outward, inward) = match self.timing.legs[leg].closed {
            Switch::High => (1.0, 1.0),
            Switch::Low => (0.0, 0.0),
            Switch::Averaged => match self.duty(leg, &inputs[self.first_input..], inputs, halls) {
                // A leg that does not switch has no dead time.
                Some(duty) if duty == 0.0 || duty == 1.0 => (duty, duty),
                Some(duty) => {
                    let dead = self.table.dead_time * self.table.frequency;
                    ((duty - dead).max(0.0), (duty + dead).min(1.0))
                }
                None => (0.0, 1.0),
            },
            _ => (0.0, 1.0),
        };
        let in_diodes = inward - outward;
        LegOutput {
            outward,
            inward,
            drop: self.table.diode_drop * in_diodes,
            resistance: self.table.switch_resistance * (1.0 - in_diodes),
        }
    }
}
