//! Finds the bits that a polling loop waits for, by trying them on copies of the machine.
//!
//! A hint that is guessed from the register alone is wrong for every flag that must go low.

use std::collections::BTreeSet;

use vpil_platform::{Machine, PinnedBit};

/// Enough for several rounds of a loop that also checks a time-out.
const TRIAL_CYCLES: usize = 600;

/// Each trial copies all memory.
const MAX_MEMORY_BYTES: usize = 64 << 20;

/// The addresses at which a core stands while the bits `flipped` of a word read the other way.
fn visited(
    machine: &Machine,
    core: usize,
    address: u32,
    value: u32,
    flipped: u32,
) -> BTreeSet<u32> {
    let mut trial = machine.clone();
    for bit in (0..32).filter(|bit| flipped >> bit & 1 != 0) {
        let level = PinnedBit::Fixed(value >> bit & 1 == 0);
        trial.pin_bit(8 * u64::from(address) + bit, level);
    }
    let step = |_| {
        trial.run_until(trial.now() + 1);
        trial.cpu(core).regs.pc()
    };
    (0..TRIAL_CYCLES).map(step).collect()
}

/// The fewest bits found whose change lets `core` leave its loop on the word at `address`.
pub(super) fn find(machine: &Machine, core: usize, address: u32, value: u32) -> Option<u32> {
    (machine.memory_bytes() <= MAX_MEMORY_BYTES).then_some(())?;
    let in_loop = visited(machine, core, address, value, 0);
    let frees = |flipped| !visited(machine, core, address, value, flipped).is_subset(&in_loop);
    // One flag, then a small field, then all flags set or all clear.
    let fields = [0b1, 0b11, 0b101, 0b111u32].map(|bits| (0..32).map(move |shift| bits << shift));
    let enough = fields
        .into_iter()
        .flatten()
        .chain([!value, value])
        .find(|&it| frees(it))?;
    let spare = |bits: u32, bit: u32| match bits & 1 << bit != 0 && frees(bits & !(1 << bit)) {
        true => bits & !(1 << bit),
        false => bits,
    };
    Some((0..32).fold(enough, spare))
}
