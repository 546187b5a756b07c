//! Single instructions: against Unicorn, against the manual, and against the crate's own contracts.
//!
//! `VPIL_ORACLE_CASES` sets how many instructions are compared with Unicorn, and `VPIL_ORACLE_SEED`
//! which ones. `--nocapture` shows the counts.

mod agreement;
mod case;
mod contracts;
mod encodings;
mod float;
#[path = "../../../src/float/operands.rs"]
mod float_operands;
mod manual;
mod oracle;
mod quirks;
mod subject;
mod values;
