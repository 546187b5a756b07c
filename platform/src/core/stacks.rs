//! Finds the stacks that a core uses, and how deep each has been, in every engine and at next to no cost.
//!
//! Nothing tells the core where a stack lies, so it is found from use. A stack pointer that moves by
//! an exception's frame, or by an instruction that computes it from itself, stays on its stack and
//! may extend it. One that gets any other value goes to the known stack there, or begins a new one.
//!
//! `Cpu::stack_range` is the part of the present stack that has been used so far. The invariant is
//! that only the pipeline takes SP out of that range: every shortcut hands such an instruction over
//! to it. A new depth is rare, so that costs little, and all engines record the same cycle.

use std::sync::Arc;

use vpil_isa::{Class, Instruction, Op, Registers, StackRange};

use super::Core;
use crate::Cycle;

/// Further stacks of one core are not followed.
const MAX_STACKS: usize = 256;

/// The part of one stack that a core has used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StackUse {
    /// The highest value of the stack pointer.
    pub top: u32,
    /// The lowest.
    pub lowest: u32,
    /// The instruction that first took it there, or that was interrupted then.
    pub pc: u32,
    /// The cycle of that.
    pub cycle: Cycle,
}

impl StackUse {
    fn range(&self) -> StackRange {
        StackRange {
            low: self.lowest,
            width: (self.top - self.lowest) | 3,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Stacks {
    /// They are shared, so that a checkpoint need not copy them.
    used: Arc<Vec<StackUse>>,
    /// The stacks that MSP and PSP are on.
    current: [Option<usize>; 2],
}

impl Stacks {
    pub fn used(&self) -> &[StackUse] {
        &self.used
    }

    /// Takes a pointer's new `value`, which it reached along its stack or else by a switch.
    fn follow(&mut self, pointer: usize, value: u32, is_along: bool, pc: u32, cycle: Cycle) {
        match self.current[pointer] {
            Some(index) if self.used[index].range().contains(value) => {}
            Some(index) if is_along => {
                let stack = &mut Arc::make_mut(&mut self.used)[index];
                stack.top = stack.top.max(value);
                if value < stack.lowest {
                    (stack.lowest, stack.pc, stack.cycle) = (value, pc, cycle);
                }
            }
            _ => {
                // A stack that has overflowed covers its neighbour, which has the nearer top.
                let known =
                    (0..self.used.len()).filter(|&it| self.used[it].range().contains(value));
                self.current[pointer] = known.min_by_key(|&it| self.used[it].top);
                if self.current[pointer].is_none() && self.used.len() < MAX_STACKS {
                    self.current[pointer] = Some(self.used.len());
                    let (top, lowest) = (value, value);
                    Arc::make_mut(&mut self.used).push(StackUse {
                        top,
                        lowest,
                        pc,
                        cycle,
                    });
                }
            }
        }
    }
}

impl Core {
    /// Call this once an instruction has taken effect, and before PC moves on.
    #[inline(always)]
    pub(super) fn note_stack(&mut self, instruction: &Instruction) {
        let is_within = (self.cpu.stack_range).contains(self.cpu.regs.r[Registers::SP]);
        if !is_within || matches!(instruction.op, Op::WriteSpecial { .. }) {
            self.note_stack_change(instruction);
        }
    }

    #[inline(never)]
    fn note_stack_change(&mut self, instruction: &Instruction) {
        let usage = instruction.usage();
        if usage.class == Class::WriteSpecial {
            self.follow_stacks(false);
        } else if usage.moves_sp() {
            let computed_from = (usage.reads & !usage.address_reads) | usage.writeback;
            self.follow_stacks(computed_from >> Registers::SP & 1 != 0);
        }
    }

    /// Looks at both stack pointers. `is_along` says whether they have moved along their stacks.
    pub(super) fn follow_stacks(&mut self, is_along: bool) {
        let ((values, active), stacks) = (self.cpu.stack_pointers(), &mut self.meter.stacks);
        for (pointer, value) in values.into_iter().enumerate() {
            stacks.follow(pointer, value, is_along, self.cpu.regs.pc(), self.time);
        }
        let stack = stacks.current[active].map(|index| stacks.used[index]);
        self.cpu.stack_range = stack.map_or(StackRange::ALL, |it| it.range());
    }
}
