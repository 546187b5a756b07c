//! What devices have found wrong with the firmware, without stopping the run.

use crate::{Cycle, Machine};

/// Beyond this many different messages, a check's further ones only add to its last count.
const MAX_MESSAGES: usize = 16;

/// Something that a device has [reported](crate::Context::report).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceFinding {
    /// The name of the check that it belongs to.
    pub check: &'static str,
    /// What is wrong.
    pub message: String,
    /// When it first happened.
    pub cycle: Cycle,
    /// The core and the instruction whose access caused it then, if one did.
    pub cause: Option<(usize, u32)>,
    /// How often it has happened.
    pub count: u64,
}

impl Machine {
    /// What devices have reported so far, in the order of first occurrence.
    pub fn device_findings(&self) -> &[DeviceFinding] {
        &self.findings
    }

    /// Moves the reports of the latest call, which was at `cycle`, to the findings.
    pub(super) fn collect_findings(&mut self, cycle: Cycle) {
        for (check, message) in self.effects.findings.drain(..) {
            let of_check = || {
                (0..)
                    .zip(&self.findings)
                    .filter(|(_, it)| it.check == check)
            };
            let same = of_check().find(|(_, it)| it.message == message);
            match same.or(of_check().nth(MAX_MESSAGES - 1)) {
                Some((index, _)) => self.findings[index].count += 1,
                None => self.findings.push(DeviceFinding {
                    check,
                    message,
                    cycle,
                    cause: self.accessor.filter(|_| cycle == self.now),
                    count: 1,
                }),
            }
        }
    }
}
