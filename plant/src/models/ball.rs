//! The `bouncing-ball` model, after Pelz, Mechatronic Systems.

use crate::numbers::{ANY, FRACTION, NOT_NEGATIVE, Numbers, parameters};
use crate::system::names;
use crate::{Event, InvalidParameter, Layout, PlantError, Point, Solved, SolverOptions, System};

parameters! {
    /// The keys of the model `bouncing-ball`.
    pub struct BouncingBallParameters {
        /// The height at time zero, in m.
        height: f64 = 10.0, NOT_NEGATIVE.fixed();
        /// The speed at time zero, in m/s upwards.
        speed: f64 = 0.0, ANY.fixed();
        /// The acceleration of gravity, in m/s².
        gravity: f64 = 9.81, NOT_NEGATIVE;
        /// The deceleration over the square of the speed.
        drag: f64 = 0.1, NOT_NEGATIVE;
        /// The speed after an impact over the speed before.
        restitution: f64 = 1.0, FRACTION;
        /// A slower rebound leaves the ball at rest.
        rest_speed: f64 = 1e-3, NOT_NEGATIVE;
    }
    and {
        /// The tolerances and the method of integration.
        solver: SolverOptions,
    }
}

/// A ball under gravity and quadratic drag, above a rigid floor.
#[derive(Clone, Debug)]
pub struct BouncingBall {
    parameters: BouncingBallParameters,
    layout: Layout,
    resting: bool,
    impacts: f64,
    impact_time: f64,
}

impl BouncingBall {
    /// The plant at time zero.
    pub fn plant(mut parameters: BouncingBallParameters) -> Result<Solved<Self>, InvalidParameter> {
        parameters.check()?;
        let layout = Layout {
            outputs: names(&["height", "speed", "impacts", "impact_time"]),
            states: vec![
                ("height".into(), parameters.height),
                ("speed".into(), parameters.speed),
            ],
            guards: names(&["the ball's contact with the floor"]),
            ..Layout::default()
        };
        let options = parameters.solver.clone();
        let ball = Self {
            parameters,
            layout,
            resting: false,
            impacts: 0.0,
            impact_time: 0.0,
        };
        Solved::new(ball, options).map(Solved::restorable)
    }
}

impl System for BouncingBall {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        outputs.copy_from_slice(&[at.state[0], at.state[1], self.impacts, self.impact_time]);
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], guards: &mut [f64]) {
        let (height, speed) = (at.state[0], at.state[1]);
        let BouncingBallParameters { gravity, drag, .. } = self.parameters;
        rates[0] = speed;
        rates[1] = match self.resting {
            true => 0.0,
            false => -gravity - drag * speed * speed.abs(),
        };
        guards[0] = height;
    }

    fn cross(&mut self, _guard: usize, event: Event) -> Result<(), PlantError> {
        let rebound = self.parameters.restitution * event.state[1].abs();
        self.resting = rebound < self.parameters.rest_speed || rebound == 0.0;
        event.state[0] = 0.0;
        event.state[1] = if self.resting { 0.0 } else { rebound };
        self.impacts += 1.0;
        self.impact_time = event.time;
        Ok(())
    }

    fn retune(&mut self, name: &str, to: f64, _: &mut [f64]) -> Result<(), InvalidParameter> {
        self.parameters.set(name, to)
    }
}
