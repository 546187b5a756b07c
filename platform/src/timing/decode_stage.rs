//! The Decode stage of the Cortex-M3 and M4: address generation, branch forwarding and IT folding.

use vpil_isa::Branch;

use super::shape::Shape;
use super::{Decoded, Executor, Pipeline, Spent, Traits, is_if_then};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct InDecode {
    pub decoded: Decoded,
    pub progress: DecodeProgress,
    /// The IT that will enter Execute with it.
    pub folded: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum DecodeProgress {
    /// The instruction waits for a register that its address needs.
    Address,
    /// A conditional branch that waits for a multiply's flags.
    Flags,
    /// A conditional branch whose target is being fetched on speculation.
    Guessed(u32),
    /// A branch that has already sent the fetch unit to its target.
    Taken,
    Ready,
}

impl Pipeline {
    /// Settles last cycle's speculation: by now the flags are known.
    #[inline]
    pub(super) fn resolve_guess(&mut self, executor: &impl Executor) {
        let Some(stage) = &mut self.decode else {
            return;
        };
        let DecodeProgress::Guessed(target) = stage.progress else {
            return;
        };
        if executor.passes(stage.decoded.instruction.condition) {
            stage.progress = DecodeProgress::Taken;
            self.prefetch.adopt_guess(target);
            self.three_stage.branching = true;
        } else {
            stage.progress = DecodeProgress::Ready;
            self.prefetch.drop_guess();
        }
    }

    /// Spends a cycle in Decode while `executing`, if anything, is in Execute. Says whether it
    /// used the fetch port.
    #[inline]
    pub(super) fn step_decode(
        &mut self,
        executing: Option<Shape>,
        spent: Spent,
        executor: &mut impl Executor,
    ) -> bool {
        let arrived = self.decode.is_none();
        if arrived {
            if !self.flowing || self.three_stage.branching {
                return false;
            }
            self.decode = self
                .decode_head(executor.decoder())
                .map(|decoded| InDecode {
                    progress: match decoded.usage.address_reads {
                        0 => DecodeProgress::Flags,
                        _ => DecodeProgress::Address,
                    },
                    decoded,
                    folded: None,
                });
        }
        let unready = self.unready_registers(executing, spent == Spent::Issue);
        let Some(stage) = &mut self.decode else {
            return false;
        };
        let decoded = &stage.decoded;
        if decoded.shape.is(Traits::FOLDS) && !self.disabled.folding {
            // Cortex-M4 TRM, 3.3.1: IT folds onto a preceding 16-bit instruction.
            stage.folded = self.prefetch.halfword(1).filter(|&next| is_if_then(next));
        }
        let executing_is = |traits| executing.is_some_and(|shape| shape.is(traits));
        match stage.progress {
            DecodeProgress::Address => {
                // A skipped access needs no address, but whether it is skipped is known in time
                // only if its condition is not being computed in this very cycle (measured).
                let undecided =
                    arrived && (spent == Spent::IssuePair || executing_is(Traits::FLAGS));
                if decoded.usage.address_reads & unready == 0
                    || !undecided && !executor.passes(decoded.instruction.condition)
                {
                    stage.progress = DecodeProgress::Ready;
                }
                false
            }
            DecodeProgress::Flags => {
                // Cortex-M3 TRM, "Branch status interface": immediate branches, and returns
                // through an LR that is not being written, are taken in Decode.
                let target = match decoded.usage.branch {
                    Some(Branch::Direct(target) | Branch::Call(target)) => Some(target),
                    _ if decoded.returns() && !self.three_stage.link_written => {
                        Some(executor.link() & !1).filter(|&link| link < EXC_RETURN)
                    }
                    _ => None,
                };
                match target {
                    None => stage.progress = DecodeProgress::Ready,
                    Some(_) if decoded.conditional() && executing_is(Traits::LATE_FLAGS) => {}
                    Some(target) if decoded.conditional() => {
                        stage.progress = DecodeProgress::Guessed(target);
                        self.prefetch.guess(target);
                        return true;
                    }
                    Some(target) => {
                        stage.progress = DecodeProgress::Taken;
                        self.prefetch.restart(target);
                        self.three_stage.branching = true;
                    }
                }
                false
            }
            _ => false,
        }
    }

    /// The registers that the address generator cannot read in this cycle. A result from the ALU
    /// comes a cycle too late for it (Cortex-M4 TRM, 3.3.2); loaded data is forwarded.
    #[inline]
    fn unready_registers(&self, executing: Option<Shape>, first_cycle: bool) -> u16 {
        let from_execute = executing.map_or(0, |shape| {
            shape.last_writes | if first_cycle { shape.writeback } else { 0 }
        });
        let from_bus = self.data_phase.map_or(0, |data_phase| {
            let forwards = data_phase.shape.is(Traits::FORWARDS) || data_phase.overlapped;
            if forwards && self.ports.data_ready() {
                0
            } else {
                data_phase.shape.last_writes
            }
        });
        from_execute | from_bus
    }
}

/// The lowest value that returns from an exception when it is written to PC.
const EXC_RETURN: u32 = 0xF000_0000;
