//! Times as scenarios write them: exact spans for the platform, and instants for the plant.

mod plant;
mod span;

pub use plant::{Time, Window, has_come, next_of};
pub use span::{Duration, Span, Ticks, Timebase};
