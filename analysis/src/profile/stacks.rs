//! Finds the firmware's stacks, and how deep each has been.
//!
//! Nothing tells where a thread's stack lies, so it is found from use. A stack pointer that moves
//! by an exception's frame, or to a value that was computed from it, stays on its stack. One that
//! is loaded from anywhere else goes to another stack, or back to a known one.

use std::ops::RangeInclusive;

use vpil_firmware::image::{self, Frame, Image};
use vpil_isa::{Class, Cpu, FloatClass, Registers, Usage};
use vpil_platform::Machine;
use vpil_platform::observe::ObservedAccess;
use vpil_results::StackProfile;

const SP: u16 = 1 << Registers::SP;
const POINTERS: [&str; 2] = ["main", "process"];
const PROCESS: usize = 1;

const MAX_STACKS: usize = 1024;

/// A scheduler saves at most so many bytes beneath a thread's frame: R4 to R11, S16 to S31, and
/// a few special registers.
const SAVED_CONTEXT: u32 = 128;

pub(super) struct Stacks {
    stacks: Vec<TrackedStack>,
    cores: Vec<PointerTracker>,
    is_full: bool,
}

struct TrackedStack {
    /// An index into [`POINTERS`].
    pointer: usize,
    top: u32,
    lowest: u32,
    /// The instruction that reached the lowest address.
    deepest_at: u32,
    /// Where the pointer was last, which tells stacks apart after one has overflowed into another.
    left_at: u32,
    cores: u16,
}

struct PointerTracker {
    pointers: [u32; 2],
    /// The stack that each pointer is on, once it has moved there.
    stacks: [Option<usize>; 2],
    /// The registers whose values have been computed from SP.
    derived: u16,
    /// The derived registers of each level that a handler has interrupted.
    interrupted: Vec<u16>,
    /// Whether the last instruction moves SP along its stack.
    moves_along: bool,
    /// Whether an exception's frame is being pushed or popped.
    in_stage: bool,
}

impl TrackedStack {
    fn extent(&self) -> RangeInclusive<u32> {
        self.lowest..=self.top
    }

    fn reach(&mut self, address: u32, pc: u32) {
        self.top = self.top.max(address);
        if address < self.lowest {
            (self.lowest, self.deepest_at) = (address, pc);
        }
    }
}

impl Stacks {
    pub fn new(machine: &Machine) -> Self {
        let tracker = |core| PointerTracker {
            pointers: machine.cpu(core).stack_pointers().0,
            stacks: [None; 2],
            derived: SP,
            interrupted: Vec::new(),
            moves_along: false,
            in_stage: false,
        };
        Self {
            stacks: Vec::new(),
            cores: (0..machine.cores()).map(tracker).collect(),
            is_full: false,
        }
    }

    pub fn issue(&mut self, core: usize, usage: &Usage) {
        let tracker = &mut self.cores[core];
        let computes = matches!(usage.class, Class::Move | Class::Alu);
        let derived = match computes && usage.reads & tracker.derived != 0 {
            true => usage.writes,
            false => 0,
        };
        tracker.derived = tracker.derived & !usage.writes | derived | SP;
        tracker.moves_along = (derived | usage.writeback) & SP != 0;
    }

    pub fn enter(&mut self, core: usize) {
        let tracker = &mut self.cores[core];
        super::nest(&mut tracker.interrupted, tracker.derived);
    }

    pub fn leave(&mut self, core: usize) {
        let tracker = &mut self.cores[core];
        tracker.derived = tracker.interrupted.pop().unwrap_or(SP);
    }

    /// Counts the registers that a handler stores beneath PSP without moving it.
    pub fn access(
        &mut self,
        access: &ObservedAccess,
        usage: impl Fn() -> Option<Usage>,
        machine: &Machine,
    ) {
        let tracker = &self.cores[access.core];
        let depth = tracker.pointers[PROCESS].wrapping_sub(access.address);
        let saves = |usage: Usage| {
            let is_multiple = matches!(
                usage.class,
                Class::StoreMultiple(_) | Class::Float(FloatClass::StoreMultiple(_))
            );
            is_multiple && usage.address_reads & tracker.derived == 0
        };
        if let Some(stack) = tracker.stacks[PROCESS]
            && (1..=SAVED_CONTEXT).contains(&depth)
            && machine.cpu(access.core).exception_number() != 0
            && !tracker.in_stage
            && usage().is_some_and(saves)
        {
            self.stacks[stack].reach(access.address, access.pc);
        }
    }

    /// Follows a core's stack pointers at the end of a cycle that was spent at `pc`.
    pub fn follow(&mut self, core: usize, pc: u32, cpu: &Cpu) {
        let tracker = &mut self.cores[core];
        let pointers = cpu.stack_pointers().0;
        let before = std::mem::replace(&mut tracker.pointers, pointers);
        let was_in_stage = std::mem::replace(&mut tracker.in_stage, cpu.stage().is_some());
        let moves_along = was_in_stage || tracker.moves_along;
        for pointer in (0..2).filter(|&it| pointers[it] != before[it]) {
            let known = self.cores[core].stacks[pointer];
            let stack = match moves_along {
                true => known.or_else(|| self.find(pointer, before[pointer], pc)),
                false => None,
            };
            self.cores[core].stacks[pointer] = stack;
            if let Some(stack) = stack.map(|index| &mut self.stacks[index]) {
                stack.reach(pointers[pointer], pc);
                (stack.left_at, stack.cores) = (pointers[pointer], stack.cores | 1 << core);
            }
        }
    }

    /// The stack on which `pointer` begins to move from `address`.
    fn find(&mut self, pointer: usize, address: u32, pc: u32) -> Option<usize> {
        let holds =
            |(_, it): &(_, &TrackedStack)| it.pointer == pointer && it.extent().contains(&address);
        let known = self.stacks.iter().enumerate().filter(holds);
        let known = known.min_by_key(|(_, stack)| (stack.left_at != address, stack.top));
        if let Some((index, _)) = known {
            return Some(index);
        }
        self.is_full |= self.stacks.len() == MAX_STACKS;
        (!self.is_full).then(|| {
            self.stacks.push(TrackedStack {
                pointer,
                top: address,
                lowest: address,
                deepest_at: pc,
                left_at: address,
                cores: 0,
            });
            self.stacks.len() - 1
        })
    }

    pub fn note(&self) -> Option<String> {
        let note = || format!("the profile has only the first {MAX_STACKS} stacks");
        self.is_full.then(note)
    }

    /// Describes the stacks, the deepest first.
    pub fn report(&self, images: &[Image]) -> Vec<StackProfile> {
        let describe = |stack: &TrackedStack| {
            let place = image::places(images, Frame::at(stack.deepest_at)).swap_remove(0);
            let (file, line) = place.line.unzip();
            let variable = |image: &Image| Some(image.variable_at(stack.top.wrapping_sub(1))?.0);
            let cores = (0..self.cores.len()).filter(|core| stack.cores >> core & 1 != 0);
            StackProfile {
                pointer: POINTERS[stack.pointer],
                cores: cores.collect(),
                top: stack.top,
                bytes: stack.top - stack.lowest,
                variable: images.iter().find_map(variable),
                address: stack.deepest_at,
                function: place.function,
                file,
                line,
            }
        };
        let mut stacks: Vec<_> = self.stacks.iter().map(describe).collect();
        stacks.sort_by_key(|stack| std::cmp::Reverse((stack.bytes, stack.top)));
        stacks
    }
}
