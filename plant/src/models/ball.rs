//! The `bouncing-ball` model, after Pelz, Mechatronic Systems.

use crate::numbers::{ANY, FRACTION, NOT_NEGATIVE, Numbers, parameters};
use crate::system::names;
use crate::{Event, InvalidParameter, Layout, PlantError, Point, Solved, SolverOptions, System};

parameters! {
    /// The keys of the model `bouncing-ball`.
    pub struct BouncingBallParameters {
        height: f64 = 10.0, NOT_NEGATIVE.fixed();
        speed: f64 = 0.0, ANY.fixed();
        gravity: f64 = 9.81, NOT_NEGATIVE;
        drag: f64 = 0.1, NOT_NEGATIVE;
        restitution: f64 = 1.0, FRACTION;
        rest_speed: f64 = 1e-3, NOT_NEGATIVE;
    }
    and {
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
