//! The architectural state of one core.

use crate::system::{
    ExceptionSequence, ExceptionSet, FaultRecord, FaultStatus, FloatContext, Mpu, Nvic,
    SpecialRegisters, SystemControl,
};
use crate::{Architecture, CpuConfig, Registers};

/// The addresses from `low` to `low + width`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StackRange {
    /// The first address.
    pub low: u32,
    /// The distance to the last.
    pub width: u32,
}

impl StackRange {
    /// The whole address space.
    pub const ALL: Self = Self {
        low: 0,
        width: u32::MAX,
    };

    /// Whether it holds `address`.
    #[inline(always)]
    pub fn contains(self, address: u32) -> bool {
        address.wrapping_sub(self.low) <= self.width
    }
}

/// One core with its NVIC, system control block and MPU. It holds no heap memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Cpu {
    /// The registers that ordinary instructions change.
    pub regs: Registers,
    /// Whether the local exclusive monitor holds a reservation. The global one checks the address.
    pub exclusive: bool,
    /// The event register, which WFE consumes.
    pub event: bool,
    /// The range that SP has used of its present stack. The platform keeps it, and no instruction
    /// depends on it.
    pub stack_range: StackRange,
    pub(crate) derived: DerivedState,
    pub(crate) config: CpuConfig,
    pub(crate) special: SpecialRegisters,
    /// The exception entry or return under way.
    pub(crate) sequence: ExceptionSequence,
    pub(crate) first_fault: Option<FaultRecord>,
    pub(crate) locked_up: bool,
    pub(crate) control: SystemControl,
    pub(crate) fault_status: FaultStatus,
    pub(crate) float: FloatContext,
    pub(crate) mpu: Mpu,
    pub(crate) nvic: Nvic,
}

/// Derived state that is read in every cycle or access, and seldom changes. [`Cpu::refresh`]
/// computes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct DerivedState {
    pub exception_ready: bool,
    pub wakes_from_wfi: bool,
    pub privileged: bool,
    pub mpu_active: bool,
    /// A floating-point instruction may run with no fault and no work on its context.
    pub float_ready: bool,
    /// The low address bits that must be clear in an ordinary access, as far as its size covers
    /// them.
    pub alignment_mask: u8,
}

impl Cpu {
    /// A core at power-on. It needs [`reset`](Self::reset) before it can run.
    pub fn new(config: CpuConfig) -> Self {
        let mut cpu = Self {
            regs: Registers {
                thumb: true,
                ..Registers::default()
            },
            exclusive: false,
            event: false,
            stack_range: StackRange::ALL,
            derived: DerivedState::default(),
            config,
            special: SpecialRegisters::default(),
            sequence: ExceptionSequence::default(),
            first_fault: None,
            locked_up: false,
            control: SystemControl::new(&config),
            fault_status: FaultStatus::default(),
            float: FloatContext::new(),
            mpu: Mpu::default(),
            nvic: Nvic::new(),
        };
        cpu.refresh();
        cpu
    }

    /// The choices that this core was built with.
    pub fn config(&self) -> &CpuConfig {
        &self.config
    }

    /// Resets the core, given the first two words of the vector table.
    ///
    /// Interrupt lines keep their level, and the debug state that only power-on clears survives.
    pub fn reset(&mut self, stack: u32, entry: u32) {
        let before = std::mem::replace(self, Self::new(self.config));
        self.control.keep_debug_state(&before.control);
        self.fault_status.dfsr = before.fault_status.dfsr;
        self.nvic.lines = before.nvic.lines;
        self.regs.r[Registers::SP] = stack & !3;
        self.regs.r[Registers::LR] = u32::MAX;
        self.branch_exchange(entry);
        self.refresh();
    }

    /// Whether the core executes with privilege.
    #[inline(always)]
    pub fn privileged(&self) -> bool {
        self.derived.privileged
    }

    /// Whether a floating-point instruction may run with no fault and no work on its context.
    #[inline(always)]
    pub fn float_ready(&self) -> bool {
        self.derived.float_ready
    }

    /// Whether every unaligned access faults.
    #[inline(always)]
    pub fn traps_unaligned(&self) -> bool {
        self.derived.alignment_mask != 0
    }

    /// IPSR: the number of the exception being handled, or 0 in Thread mode.
    #[inline(always)]
    pub fn exception_number(&self) -> u16 {
        self.special.ipsr
    }

    /// APSR, EPSR and IPSR as one word.
    pub fn xpsr(&self) -> u32 {
        let it = u32::from(self.regs.it.0);
        self.regs.apsr()
            | (it & 3) << 25
            | u32::from(self.regs.thumb) << 24
            | (it >> 2) << 10
            | u32::from(self.special.ipsr)
    }

    #[inline(always)]
    pub(crate) fn in_handler(&self) -> bool {
        self.special.ipsr != 0
    }

    pub(crate) fn is_v6m(&self) -> bool {
        self.config.features.architecture == Architecture::V6M
    }

    /// Branches to `target`, whose bit 0 is the new Thumb bit.
    #[inline(always)]
    pub(crate) fn branch_exchange(&mut self, target: u32) {
        self.regs.r[Registers::PC] = target & !1;
        self.regs.thumb = target & 1 != 0;
    }

    /// Brings derived state up to date. Every change to system state ends with this.
    pub(crate) fn refresh(&mut self) {
        self.pend_all(self.nvic.lines & !self.nvic.active);
        let handlers = self.nvic.pending | self.nvic.active;
        if !self.locked_up && (handlers & ExceptionSet::FAULT_HANDLERS).is_empty() {
            self.first_fault = None;
        }
        let privileged = self.in_handler() || !self.special.unprivileged;
        let waiting = self.nvic.most_urgent().filter(|_| !self.locked_up);
        let beats = |priority| waiting.is_some_and(|e| self.nvic.group_priority(e) < priority);
        self.derived = DerivedState {
            exception_ready: beats(self.execution_priority()),
            wakes_from_wfi: beats(self.priority_without_primask()),
            privileged,
            mpu_active: self.mpu.applies(self.execution_priority() < 0),
            float_ready: self.float.permits(privileged) && !self.float_context_due(),
            alignment_mask: if self.control.traps_unaligned() { 3 } else { 0 },
        };
    }
}
