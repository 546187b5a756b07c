//! What a stranger relies on: the packages, the help, the schemas, and that no result is lost or false.

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code)]
#[path = "../fmi/rig.rs"]
mod fmu;
#[allow(dead_code)]
#[path = "../run/rig.rs"]
mod rig;

mod crashes;
mod full_disk;
mod help;
mod outputs;
mod packages;
mod process;
mod release;
mod schemas;
mod signals;
