//! Small built-in plants, and the continuous laws that go with the examples.

mod ball;
mod laws;
mod servo;

pub use ball::{BouncingBall, BouncingBallParameters};
pub use laws::{PwmServoLaw, TwoMassLaw};
pub use servo::{PwmServo, PwmServoParameters};
