//! Sums the counts of addresses by function.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use vpil_firmware::image::{self, Frame, Image};
use vpil_results::{FunctionProfile, InlinedProfile};

use super::code::CoreCode;

/// Code with no symbol is summed in stretches of this many bytes.
const UNNAMED_BYTES: u32 = 256;

/// The functions that have run, those with the most cycles first.
pub(super) fn gather(cores: &[CoreCode], images: &[Image]) -> Vec<FunctionProfile> {
    let mut found = BTreeMap::<_, (FunctionProfile, BTreeMap<String, u64>)>::new();
    for (core, code) in cores.iter().enumerate() {
        for (&pc, site) in &code.sites {
            let counts = site.counts;
            if counts.cycles + counts.instructions == 0 {
                continue;
            }
            let start = site.function.ok_or(pc - pc % UNNAMED_BYTES);
            let fresh = || (describe(start, cores.len(), images), BTreeMap::new());
            let (function, inlined) = found.entry(start).or_insert_with(fresh);
            function.cycles += counts.cycles;
            function.core_cycles[core] += counts.cycles;
            function.stall_cycles += counts.stalls;
            function.instructions += counts.instructions;
            function.calls += counts.calls;
            if let [innermost, _, ..] = &image::places(images, Frame::at(pc))[..]
                && let Some(name) = &innermost.function
            {
                *inlined.entry(name.clone()).or_default() += counts.cycles;
            }
        }
    }
    let complete = |(mut function, inlined): (FunctionProfile, BTreeMap<_, _>)| {
        let part = |(function, cycles)| InlinedProfile { function, cycles };
        function.inlined = inlined.into_iter().map(part).collect();
        function.inlined.sort_by_key(|part| Reverse(part.cycles));
        function
    };
    let mut functions: Vec<_> = found.into_values().map(complete).collect();
    functions.sort_by_key(|function| Reverse(function.cycles));
    functions
}

/// `start` is a function's, or else a stretch's.
fn describe(start: Result<u32, u32>, cores: usize, images: &[Image]) -> FunctionProfile {
    let (Ok(address) | Err(address)) = start;
    let place = (start.ok()).and_then(|start| image::places(images, Frame::at(start)).pop());
    let place = place.unwrap_or_default();
    let stretch = || format!("{address:#010x} to {:#010x}", address | (UNNAMED_BYTES - 1));
    let (file, line) = place.line.unzip();
    FunctionProfile {
        function: place.function.unwrap_or_else(stretch),
        address,
        file,
        line,
        core_cycles: vec![0; cores],
        ..FunctionProfile::default()
    }
}
