//! Issue and fetch control of the Cortex-M0+, and of the Cortex-M0, whose third stage shows only
//! as one more cycle after each branch. Fetch and data share one bus (Cortex-M0+ TRM, 3.3).

use vpil_isa::is_wide;

use super::{Executor, Gate, Pipeline, Rules, Spent, Then};
use crate::description::CoreModel;

impl Pipeline {
    #[inline]
    pub(super) fn step_two_stage(
        &mut self,
        rules: &Rules,
        gate: Gate,
        executor: &mut impl Executor,
    ) -> (Spent, Option<u32>) {
        let mut spent = Spent::Other;
        if self.flowing && self.executed() && gate != Gate::Closed {
            if !self.first_half_done && self.prefetch.halfword(0).is_some_and(is_wide) {
                self.first_half_done = true;
            } else if let Some(decoded) = self.decode_head(executor.decoder())
                && self.admits(gate, &decoded.shape)
            {
                spent = Spent::Issue;
                self.first_half_done = false;
                self.prefetch.consume(decoded.halfwords());
                let redirect = match rules.model {
                    CoreModel::M0 => Then::FetchLate,
                    _ => Then::Fetch,
                };
                self.occupy(&decoded, executor.start(&decoded), redirect);
            }
        }
        let late_target = self.compute(executor);

        // The core fetches when it is down to its last halfword, and data goes first.
        let expected: u32 = self
            .prefetch
            .expected()
            .map(|address| if address & 2 == 0 { 2 } else { 1 })
            .sum();
        let left = u32::from(self.prefetch.count()) + expected - u32::from(self.first_half_done);
        if left <= 1 && !self.ports.data_asked() {
            self.prefetch.ask_next();
        }
        (spent, late_target)
    }
}
