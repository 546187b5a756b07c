//! Runs a scenario: the firmware on its platform, the plant, and the control loops between them.
//!
//! | Module | Job |
//! | --- | --- |
//! | `run` | The [`Simulation`]: its main loop, its limits, access to signals and variables, snapshots |
//! | `observer` | The [`Observer`] trait, through which analyses, reports and GDB watch it |
//! | `emulator` | The machine with its images, console, semihosting and serial ports; all of `vpil exec` |
//! | `checks` | The checks on resets, faults, stacks and limits, and the judgement of all findings |
//! | `loops` | Releases, steps, deadlines, and the comparison with references |
//! | `messages` | A scenario's messages to the ports, and its assertions on replies |
//! | `plant` | The plant with its stimuli, sensor models and assertions |
//! | `sampler` | Recordings, timed writes, assertions on variables, and the part of a run that is judged |
//! | `wires` | A chip's pins on the plant's signals |
//! | `disturbance` | Cache evictions and the aggressor |
//! | `variables` | Reads and writes of the firmware's variables |
//! | `plant_only` | The plant without firmware, for `vpil simulate` |

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

pub mod checks;
mod disturbance;
pub mod emulator;
mod loops;
mod messages;
mod observer;
mod plant;
pub mod plant_only;
mod rows;
mod run;
mod sampler;
mod tasks;
mod variables;
mod wires;

pub use observer::{EndedStep, LoopStatus, Observer, Status};
pub use rows::RowWriter;
pub use run::{Options, Signals, Simulation, Snapshot};
