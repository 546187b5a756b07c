//! What users have stored, or script against, keeps working.
//!
//! The files in `version-1/` are frozen. If one no longer opens, mend the code; a new version of a
//! format gets a folder of its own.

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code, reason = "it serves the tests of FMI in full")]
#[path = "../fmi/rig.rs"]
mod fmu;

mod files;
mod names;
