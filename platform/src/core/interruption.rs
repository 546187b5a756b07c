//! An exception need not wait for a load or store multiple to end (ARMv7-M ARM, B1.5.10).
//!
//! The Cortex-M3 and M4 note the next register in EPSR's ICI bits and go on from there. Inside an
//! IT block, once the base has been loaded, and on ARMv6-M, the instruction starts again.

use vpil_isa::{Instruction, ItState, Multiple, Op, Registers};

use super::{Core, Mode, Setup};
use crate::timing::Disabled;

fn multiple(instruction: &Instruction) -> Option<Multiple> {
    match instruction.op {
        Op::LoadMultiple(multiple) | Op::StoreMultiple(multiple) => Some(multiple),
        _ => None,
    }
}

/// The bytes by which a push moves SP down. It is zero for any other instruction.
fn pushed_bytes(multiple: Multiple) -> u32 {
    let pushes = multiple.descending
        && multiple.writeback
        && usize::from(multiple.rn.number()) == Registers::SP;
    if pushes {
        4 * u32::from(multiple.count)
    } else {
        0
    }
}

fn numbers(list: u16) -> impl Iterator<Item = usize> {
    (0..16).filter(move |number| list >> number & 1 != 0)
}

/// The register at which an interrupted instruction goes on.
pub fn continuation(it: ItState) -> Option<u8> {
    (!it.in_block() && it.0 != 0).then_some(it.0 >> 4)
}

/// Whether `instruction` can be the one that was interrupted before `register`.
pub fn continues_at(instruction: &Instruction, register: u8) -> bool {
    multiple(instruction).is_some_and(|multiple| multiple.list >> register & 1 != 0)
}

impl Core {
    /// Gives up the transfer under way, between two of its beats, if an exception calls for that.
    pub(super) fn interrupt_transfer(&mut self, setup: &Setup, disabled: Disabled) -> bool {
        if self.mode != Mode::Running || !self.exception_recognised() || disabled.interruption {
            return false;
        }
        let (Some(instruction), Some(transfer)) = (&self.unfinished, &self.transfer) else {
            return false;
        };
        let moved = transfer.words_moved();
        let registers = &mut self.cpu.regs;
        match multiple(instruction) {
            Some(multiple @ Multiple { rn, list, .. }) => {
                let done = || numbers(list).take(moved.len());
                let lost_base =
                    !transfer.write && done().any(|number| number == usize::from(rn.number()));
                if !(setup.rules.two_stage() || registers.it.in_block() || lost_base) {
                    for (number, &word) in done().zip(moved).filter(|_| !transfer.write) {
                        registers.r[number] = word;
                    }
                    let next = numbers(list).nth(moved.len()).unwrap_or(0);
                    registers.it = ItState((next as u8) << 4);
                    // The exception's frame must not land on the words that have been pushed.
                    registers.r[Registers::SP] =
                        registers.r[Registers::SP].wrapping_sub(pushed_bytes(multiple));
                }
            }
            // VLDM and VSTM start again here, where the real core goes on.
            None if transfer.words() > 2 => {}
            None => return false,
        }
        (self.unfinished, self.transfer, self.mode) = (None, None, Mode::Sequencing);
        true
    }

    /// Puts the registers back as an interrupted instruction needs them to run again.
    pub(super) fn prepare_resumption(&mut self, instruction: &Instruction) {
        let registers = &mut self.cpu.regs;
        let pushed = multiple(instruction).map_or(0, pushed_bytes);
        registers.r[Registers::SP] = registers.r[Registers::SP].wrapping_add(pushed);
        registers.it = ItState::default();
    }

    /// Leaves out the words that an interrupted instruction has moved already.
    pub(super) fn resume_transfer(&mut self, instruction: &Instruction, register: u8) {
        if let (Some(multiple), Some(transfer)) = (multiple(instruction), &mut self.transfer) {
            for number in numbers(multiple.list).take_while(|&number| number < register.into()) {
                transfer.record(Some(self.cpu.regs.r[number]));
            }
        }
    }
}
