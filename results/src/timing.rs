//! How far a run's cycle counts can be trusted. `docs/reference/accuracy.md` has the evidence.

use std::fmt::{self, Display, Formatter};

use schemars::JsonSchema;
use serde::Serialize;
use vpil_platform::description::CoreModel;

/// Where a part's timing comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Basis {
    /// It has been checked against measurements of real chips.
    Silicon,
    /// It follows the makers' manuals.
    Manuals,
    /// It follows the platform's description, which is that of no chip that has been checked.
    Generic,
}

/// The basis of each part of a platform's timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Timing {
    /// The integer pipeline and exceptions.
    pub core: Basis,
    /// The floating-point unit, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fpu: Option<Basis>,
    /// Memories, caches and the interconnect.
    pub memory: Basis,
}

impl Timing {
    /// The timing of a platform with this core, whose memories have the basis `memory`.
    pub fn new(core: CoreModel, memory: Basis) -> Self {
        Self {
            core: match core {
                CoreModel::M0 | CoreModel::M0Plus => Basis::Manuals,
                CoreModel::M3R1 | CoreModel::M3 | CoreModel::M4 | CoreModel::M4F => Basis::Silicon,
            },
            fpu: (core == CoreModel::M4F).then_some(Basis::Manuals),
            memory,
        }
    }
}

impl Display for Basis {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Silicon => "checked against silicon",
            Self::Manuals => "taken from manuals",
            Self::Generic => "generic",
        })
    }
}

impl Display for Timing {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(out, "Timing: core {}", self.core)?;
        if let Some(fpu) = self.fpu {
            write!(out, ", FPU {fpu}")?;
        }
        write!(out, ", memory system {}.", self.memory)
    }
}
