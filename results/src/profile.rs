//! What `--profile` finds. `docs/reference/result.md` explains every field.

use std::collections::BTreeMap;
use std::fmt::{self, Formatter};

use schemars::JsonSchema;
use serde::Serialize;
use vpil_base::words::{percent, share};
use vpil_firmware::image::Place;

/// Where the cycles went. Its functions' cycles, its exceptions' and the cores' sleep sum to all.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Profile {
    /// Those with the most cycles first.
    pub functions: Vec<FunctionProfile>,
    /// For each core, the cycles of entering and leaving exceptions.
    pub exception_cycles: Vec<u64>,
    /// The deepest first. They include start-up.
    pub stacks: Vec<StackProfile>,
    /// The buses, memories and devices that masters take turns on, the busiest first.
    pub buses: Vec<BusProfile>,
}

/// A function with what is inlined into it, and without what it calls.
#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
pub struct FunctionProfile {
    /// Its name; without symbols, a range of addresses.
    pub function: String,
    /// Its first instruction.
    pub address: u32,
    /// The source file of that.
    pub file: Option<String>,
    /// The line there.
    pub line: Option<u64>,
    /// On all cores together.
    pub cycles: u64,
    /// The same for each core.
    pub core_cycles: Vec<u64>,
    /// Those of its cycles in which the pipeline waited for memory, a device or the bus.
    pub stall_cycles: u64,
    /// The instructions that it retired.
    pub instructions: u64,
    /// How often it was called, jumped to, or entered as a handler.
    pub calls: u64,
    /// The share of `cycles` that each inlined function has.
    pub inlined: Vec<InlinedProfile>,
}

/// A function within another.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct InlinedProfile {
    /// Its name.
    pub function: String,
    /// Without those of what is inlined into it in turn.
    pub cycles: u64,
}

/// The high-water mark of one stack.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct StackProfile {
    /// `main` for MSP, or `process` for PSP.
    pub pointer: &'static str,
    /// The cores that have run on it.
    pub cores: Vec<usize>,
    /// The highest value of its pointer.
    pub top: u32,
    /// The most bytes that were in use beneath `top`.
    pub bytes: u32,
    /// The variable that holds it, if any does.
    pub variable: Option<String>,
    /// The instruction that took it deepest, or that an exception's frame interrupted.
    pub address: u32,
    /// The function of that.
    pub function: Option<String>,
    /// Its source file.
    pub file: Option<String>,
    /// The line there.
    pub line: Option<u64>,
}

/// The use of something that serves one transfer at a time.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct BusProfile {
    /// `bus`, or on a crossbar the memory's or the device's.
    pub name: String,
    /// The cycles in which a master held it.
    pub busy_cycles: u64,
    /// Their share of all, from 0 to 1.
    pub load: f64,
    /// The same cycles by master.
    pub masters: BTreeMap<String, u64>,
}

impl Profile {
    /// The share of all cycles in which a core was awake.
    pub fn share_of(&self, cycles: u64) -> String {
        let functions = self.functions.iter().map(|function| function.cycles);
        let awake = functions.chain(self.exception_cycles.iter().copied()).sum();
        percent(share(cycles, awake))
    }
}

impl fmt::Display for StackProfile {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let cores: Vec<_> = self.cores.iter().map(usize::to_string).collect();
        let plural = if cores.len() == 1 { "" } else { "s" };
        let (bytes, top, pointer, cores) = (self.bytes, self.top, self.pointer, cores.join(", "));
        write!(out, "{bytes} bytes below {top:#010x}")?;
        if let Some(variable) = &self.variable {
            write!(out, " in {variable}")?;
        }
        let place = Place {
            function: self.function.clone(),
            line: self.file.clone().zip(self.line),
            address: self.address,
        };
        write!(
            out,
            " ({pointer}, core{plural} {cores}), deepest in {place}"
        )
    }
}
