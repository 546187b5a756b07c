//! The `pwm-servo` model: a double integrator behind a three-level pulse-width modulator.

use crate::numbers::{ANY, Numbers, POSITIVE, Rule, parameters};
use crate::system::names;
use crate::{Event, InvalidParameter, Layout, PlantError, Point, Solved, SolverOptions, System};

const PERIOD: Rule = Rule::new(|x| x >= 1e-7, "at least 1e-7 s");

parameters! {
    /// The keys of the model `pwm-servo`.
    pub struct PwmServoParameters {
        /// The acceleration during a pulse, in rad/s².
        acceleration: f64 = 100.0, ANY;
        /// Seconds of pulse for a command of 1.
        pulse_gain: f64 = 0.1, POSITIVE;
        /// The sawtooth's period, in seconds.
        period: f64 = 0.1, PERIOD.fixed();
        /// The angle at time zero.
        angle: f64 = 0.0, ANY.fixed();
        /// The speed at time zero.
        speed: f64 = 0.0, ANY.fixed();
    }
    and {
        /// Allows at most one pulse in a period, from its start.
        latch: bool,
        /// The tolerances and the method of integration.
        solver: SolverOptions,
    }
}

/// A servo that accelerates while `pulse_gain` × |`command`| is above a sawtooth.
#[derive(Clone, Debug)]
pub struct PwmServo {
    parameters: PwmServoParameters,
    layout: Layout,
    /// How many periods have begun.
    periods: f64,
    /// −1, 0 or 1.
    pulse: f64,
}

impl PwmServo {
    /// The plant at time zero.
    pub fn plant(mut parameters: PwmServoParameters) -> Result<Solved<Self>, InvalidParameter> {
        parameters.check()?;
        let layout = Layout {
            inputs: names(&["command"]),
            outputs: names(&["angle", "speed", "pulse"]),
            direct: vec![2],
            states: vec![
                ("angle".into(), parameters.angle),
                ("speed".into(), parameters.speed),
            ],
            guards: names(&[
                "the modulator, which `latch = true` would limit to one pulse a period,",
            ]),
        };
        let options = parameters.solver.clone();
        let servo = Self {
            parameters,
            layout,
            periods: 0.0,
            pulse: 0.0,
        };
        Solved::new(servo, options).map(Solved::restorable)
    }

    fn sawtooth(&self, time: f64) -> f64 {
        time - (self.periods - 1.0) * self.parameters.period
    }

    fn compare(&self, time: f64, command: f64) -> f64 {
        match self.parameters.pulse_gain * command.abs() > self.sawtooth(time) {
            true => command.signum(),
            false => 0.0,
        }
    }
}

impl System for PwmServo {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        outputs.copy_from_slice(&[at.state[0], at.state[1], self.pulse]);
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], guards: &mut [f64]) {
        rates[0] = at.state[1];
        rates[1] = self.parameters.acceleration * self.pulse;
        let width = self.parameters.pulse_gain * at.inputs[0];
        guards[0] = if self.pulse != 0.0 {
            self.pulse * width - self.sawtooth(at.time)
        } else if self.parameters.latch {
            1.0
        } else {
            self.sawtooth(at.time) - width.abs()
        };
    }

    fn next_stop(&self) -> f64 {
        self.periods * self.parameters.period
    }

    fn settle(&mut self, event: Event) -> Result<(), PlantError> {
        if event.time >= self.next_stop() {
            self.periods += 1.0;
            self.pulse = self.compare(event.time, event.inputs[0]);
        }
        Ok(())
    }

    fn cross(&mut self, _guard: usize, event: Event) -> Result<(), PlantError> {
        self.pulse = match self.parameters.latch {
            true => 0.0,
            false => self.compare(event.time, event.inputs[0]),
        };
        Ok(())
    }

    fn retune(&mut self, name: &str, to: f64, _: &mut [f64]) -> Result<(), InvalidParameter> {
        self.parameters.set(name, to)
    }
}
