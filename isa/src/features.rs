//! What a core implements.

/// An M-profile architecture. Each includes the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Architecture {
    /// ARMv6-M: Cortex-M0 and M0+.
    V6M,
    /// ARMv7-M: Cortex-M3.
    V7M,
    /// ARMv7E-M, which adds the DSP instructions: Cortex-M4.
    V7EM,
}

/// The instruction set of a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Features {
    /// The base architecture.
    pub architecture: Architecture,
    /// Whether FPv4-SP is present.
    pub fpu: bool,
}

/// The choices that Arm leaves to the chip's maker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CpuConfig {
    /// The instruction set.
    pub features: Features,
    /// The value of the CPUID register.
    pub cpuid: u32,
    /// External interrupt lines: 1 to 240, at most 32 on ARMv6-M.
    pub interrupts: u16,
    /// Implemented bits of each priority: 3 to 8, and 2 on ARMv6-M.
    pub priority_bits: u8,
    /// MPU regions: 0 or 8.
    pub mpu_regions: u8,
    /// Whether VTOR and unprivileged Thread mode exist. Only the Cortex-M0 lacks them.
    pub vtor_and_privilege: bool,
    /// The vector table's address at reset.
    pub vector_table: u32,
}

impl CpuConfig {
    /// The major revision: 2 for r2p1.
    pub(crate) fn revision(&self) -> u32 {
        self.cpuid >> 20 & 0xF
    }
}
