//! Small built-in plants, and the continuous laws that go with the examples.

mod ball;
mod foc;
mod laws;
mod sampled;
mod servo;

pub use ball::{BouncingBall, BouncingBallParameters};
pub use foc::{Foc, FocParameters};
pub use laws::{PwmServoLaw, TwoMassLaw};
pub use sampled::{DiscreteStateSpace, SixStep, SixStepParameters};
pub use servo::{PwmServo, PwmServoParameters};
