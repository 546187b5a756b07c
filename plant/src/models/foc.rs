//! Field-oriented speed control of a permanent-magnet synchronous machine.

use std::f64::consts::{PI, TAU};

use crate::numbers::{NOT_NEGATIVE, Numbers, POSITIVE, REQUIRED, parameters};
use crate::{Controller, InvalidParameter};

parameters! {
    /// The keys of the controller `foc`.
    pub struct FocParameters {
        /// The time between steps, in seconds.
        period: f64 = REQUIRED, POSITIVE;
        /// The machine's pole pairs.
        pole_pairs: f64 = REQUIRED, POSITIVE;
        /// The inverter's supply, in V.
        bus_voltage: f64 = REQUIRED, POSITIVE;
        /// The most q current that is asked for, in A.
        current_limit: f64 = REQUIRED, POSITIVE;
        /// The double pole of the speed estimate, per second.
        tracker_pole: f64 = REQUIRED, POSITIVE;
        /// The speed controller's proportional gain.
        speed_gain: f64 = REQUIRED, NOT_NEGATIVE;
        /// Its integral gain.
        speed_reset: f64 = 0.0, NOT_NEGATIVE;
        /// The current controllers' proportional gain.
        current_gain: f64 = REQUIRED, NOT_NEGATIVE;
        /// Their integral gain.
        current_reset: f64 = 0.0, NOT_NEGATIVE;
    }
    and {
        /// The signal with the wanted speed. By default `setpoint`.
        setpoint: Option<String>,
        /// The machine's component. By default `pmsm`.
        machine: Option<String>,
        /// The inverter's component. By default `inverter`.
        inverter: Option<String>,
    }
}

/// A PI controller whose integral has only the room that the proportional part leaves.
#[derive(Clone, Debug)]
struct Regulator {
    gain: f64,
    gain_of_sum: f64,
    integral: f64,
}

impl Regulator {
    fn step(&mut self, error: f64, limit: f64) -> f64 {
        // Unlike `clamp`, this takes a limit that is NaN.
        let within = |value: f64, limit: f64| value.min(limit).max(-limit);
        let proportional = within(self.gain * error, limit);
        let room = limit - proportional.abs();
        self.integral = within(self.integral + self.gain_of_sum * error, room);
        proportional + self.integral
    }
}

/// An angle tracker, a speed loop, d and q current loops, and space-vector modulation.
#[derive(Clone, Debug)]
pub struct Foc {
    keys: FocParameters,
    inputs: Vec<String>,
    outputs: Vec<String>,
    /// The tracker's estimates.
    angle: f64,
    speed: f64,
    speed_loop: Regulator,
    current_loops: [Regulator; 2],
}

impl Foc {
    /// The controller, for a machine that stands at angle zero.
    pub fn new(mut keys: FocParameters) -> Result<Self, InvalidParameter> {
        keys.check()?;
        let regulator = |gain, reset: f64| Regulator {
            gain,
            gain_of_sum: reset * keys.period,
            integral: 0.0,
        };
        let machine = keys.machine.as_deref().unwrap_or("pmsm");
        let inverter = keys.inverter.as_deref().unwrap_or("inverter");
        let setpoint = keys.setpoint.as_deref().unwrap_or("setpoint").to_owned();
        let measured = ["current_a", "current_b", "angle"].map(|it| format!("{machine}_{it}"));
        Ok(Self {
            inputs: [setpoint].into_iter().chain(measured).collect(),
            outputs: ["a", "b", "c"]
                .map(|it| format!("{inverter}_duty_{it}"))
                .into(),
            angle: 0.0,
            speed: 0.0,
            speed_loop: regulator(keys.speed_gain, keys.speed_reset),
            current_loops: [(); 2].map(|()| regulator(keys.current_gain, keys.current_reset)),
            keys,
        })
    }
}

impl Controller for Foc {
    fn inputs(&self) -> &[String] {
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn step(&mut self, _time: f64, inputs: &[f64], outputs: &mut [f64]) {
        let (keys, setpoint, angle) = (&self.keys, inputs[0], inputs[3]);
        let lag = (angle - self.angle + PI).rem_euclid(TAU) - PI;
        self.speed += keys.period * keys.tracker_pole.powi(2) * lag;
        self.angle += keys.period * (self.speed + 2.0 * keys.tracker_pole * lag);
        let wanted_q = (self.speed_loop).step(setpoint - self.speed, keys.current_limit);

        // Each phase's share of the d and of the q axis.
        let axes = [0.0, 1.0, 2.0].map(|phase| {
            let (sin, cos) = (keys.pole_pairs * angle - phase * TAU / 3.0).sin_cos();
            [cos, -sin]
        });
        let currents = [inputs[1], inputs[2], -inputs[1] - inputs[2]];
        let [d, q] = [0, 1].map(|axis| {
            let shares = (0..3).map(|phase| axes[phase][axis] * currents[phase]);
            shares.sum::<f64>() / 1.5
        });
        let radius = keys.bus_voltage / 3f64.sqrt();
        let v_d = self.current_loops[0].step(-d, radius);
        let room = (radius.powi(2) - v_d.powi(2)).max(0.0).sqrt();
        let v_q = self.current_loops[1].step(wanted_q - q, room);

        let phases = axes.map(|[d, q]| d * v_d + q * v_q);
        let [a, b, c] = phases;
        let middle = f64::midpoint(a.max(b).max(c), a.min(b).min(c));
        for (duty, voltage) in outputs.iter_mut().zip(phases) {
            *duty = 0.5 + (voltage - middle) / keys.bus_voltage;
        }
    }

    fn duplicate(&self) -> Option<Box<dyn Controller>> {
        Some(Box::new(self.clone()))
    }
}
