//! The parameters of the pipeline: those that the core model fixes, and those that ACTLR sets.

use super::BusInterface;
use crate::PRIVATE_BUS;
use crate::description::{CoreModel, Description};

/// What is fixed about a core's timing.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub model: CoreModel,
    /// Whether fetches and data below 0x2000_0000 have a bus each.
    pub split_code_bus: bool,
    /// ARMv6-M's 32-cycle multiplier.
    pub small_multiplier: bool,
}

impl Rules {
    pub fn of(description: &Description) -> Self {
        Self {
            model: description.core,
            split_code_bus: description.caches().iter().any(Option::is_some)
                || (description.memory.values())
                    .any(|memory| memory.accelerator.is_some_and(|it| it.data_cache.is_some())),
            small_multiplier: description.small_multiplier,
        }
    }

    pub fn two_stage(&self) -> bool {
        matches!(self.model, CoreModel::M0 | CoreModel::M0Plus)
    }

    /// Whether long multiplies and MLA take several cycles.
    pub fn iterative_multiplier(&self) -> bool {
        matches!(self.model, CoreModel::M3R1 | CoreModel::M3)
    }

    /// Whether an address stays on the bus through wait states even if it is no longer wanted, as
    /// AHB-Lite demands. Revision 1 of the Cortex-M3 withdraws it.
    pub fn holds_addresses(&self) -> bool {
        !self.first_revision()
    }

    /// Whether it is a Cortex-M3 before revision 2, whose Decode stage is a little bolder.
    pub fn first_revision(&self) -> bool {
        self.model == CoreModel::M3R1
    }

    /// The bus for an address. ARMv6-M cores have only one.
    #[inline]
    pub fn bus(&self, address: u32, data: bool) -> BusInterface {
        match address {
            _ if data && PRIVATE_BUS.contains(&address) => BusInterface::Private,
            0..0x2000_0000 if !self.two_stage() && data && self.split_code_bus => {
                BusInterface::CodeData
            }
            0..0x2000_0000 if !self.two_stage() => BusInterface::Code,
            _ => BusInterface::System,
        }
    }
}

/// What ACTLR can switch off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Disabled {
    /// The interruption of multi-cycle instructions.
    pub interruption: bool,
    pub write_buffer: bool,
    pub folding: bool,
    pub float_overlap: bool,
}
