//! The plant as it runs, in three layers.
//!
//! - `assembly` joins the plant's model with the stimuli and the continuous controller that are
//!   solved along with it.
//! - `harness` adds held stimuli, parameter changes, sensor models and assertions.
//! - `schedule` converts the control loops' exact times, and keeps the input changes that lie ahead.

mod assembly;
mod assertion;
mod findings;
mod harness;
mod ports;
mod schedule;
mod sensor;

pub(crate) use assertion::Judge;
pub(crate) use harness::Harness;
pub(crate) use ports::{Ports, connect};
pub(crate) use schedule::ScheduledPlant;
