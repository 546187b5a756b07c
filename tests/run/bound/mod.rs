//! Loops bound by name to firmware that knows nothing of vpil.

mod mistakes;
mod names;
mod pacing;
mod timing;

use crate::common::{Core, Folder, repository};
use crate::rig::{Rig, SCENARIO};

/// Lets the compiler find `board.h`.
fn include_flag() -> String {
    format!("-I{}", repository("tests/firmware/bound").display())
}

/// The usual platform and plant with these `loops`, and firmware built from `source`.
pub fn rig_from(core: Core, (name, source): (&str, &str), flags: &[&str], loops: &str) -> Rig {
    let folder = Folder::new();
    let include = include_flag();
    let image = folder.bare(core, name, source, &[&[&*include], flags].concat());
    let (setting, _) = SCENARIO.split_once("[loop.main]").unwrap();
    let setting = setting.replace("m4f", core.name());
    folder.write("scenario.toml", setting.replace("main.elf", &image) + loops);
    Rig(folder)
}

/// The same with a file from `tests/firmware/bound`.
pub fn rig(core: Core, name: &str, flags: &[&str], loops: &str) -> Rig {
    let path = repository("tests/firmware/bound").join(name);
    let source = std::fs::read_to_string(path).unwrap();
    rig_from(core, (name, &source), flags, loops)
}

/// A setting that makes `symbol` the one sensor of loop `main`, with the constant `value`.
fn constant(symbol: &str, value: i64) -> String {
    let offset = -value;
    format!("loop.main.sensors=[{{ signal = 'y', symbol = '{symbol}', offset = {offset} }}]")
}
