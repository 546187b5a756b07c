//! Helper functions, which compiled code calls to have the interpreter compute a rare result.

use vpil_isa::{Access, Class, Cpu, Memory, Refusal, execute};

use super::frame::{set_sticky, sticky_of};
use crate::timing::{Decoded, Rules, latency};

pub struct Helpers {
    /// A scratch core that holds the operands of one instruction.
    cpu: Cpu,
    rules: Rules,
    instructions: Vec<Decoded>,
}

impl Helpers {
    pub fn new(cpu: &Cpu, rules: Rules) -> Self {
        Self {
            cpu: cpu.clone(),
            rules,
            instructions: Vec::new(),
        }
    }

    /// Stores an instruction, and returns the number by which compiled code names it.
    pub fn register(&mut self, decoded: &Decoded) -> u32 {
        self.instructions.push(*decoded);
        self.instructions.len() as u32 - 1
    }

    /// The cycles of a division or a long multiply.
    pub extern "C" fn latency(&mut self, number: u32, n: u32, m: u32) -> u64 {
        let usage = &self.instructions[number as usize].usage;
        let regs = &mut self.cpu.regs;
        if let Class::Divide { rn, rm, .. } | Class::LongMultiply { rn, rm, .. } = usage.class {
            (regs.r[usize::from(rn)], regs.r[usize::from(rm)]) = (n, m);
        }
        latency::cycles(&self.rules, usage, regs).into()
    }

    /// Runs an instruction that writes one register, given those that it reads, lowest first.
    /// Returns that register, with Q and GE in the upper word.
    pub extern "C" fn compute(&mut self, number: u32, sticky: u32, a: u32, b: u32, c: u32) -> u64 {
        let decoded = &self.instructions[number as usize];
        let mut reads = decoded.usage.reads;
        for value in [a, b, c] {
            self.cpu.regs.r[reads.trailing_zeros().min(15) as usize] = value;
            reads &= reads.wrapping_sub(1);
        }
        set_sticky(&mut self.cpu.regs, sticky);
        let outcome = execute(&mut self.cpu, &decoded.instruction.op, &mut NoMemory);
        debug_assert!(outcome.is_ok());
        let result = self.cpu.regs.r[decoded.usage.writes.trailing_zeros() as usize];
        u64::from(sticky_of(&self.cpu.regs)) << 32 | u64::from(result)
    }
}

struct NoMemory;

impl Memory for NoMemory {
    fn load(&mut self, _: Access) -> Result<u32, Refusal> {
        Err(Refusal::Retry)
    }

    fn store(&mut self, _: Access, _: u32) -> Result<(), Refusal> {
        Err(Refusal::Retry)
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        Err(Refusal::Retry)
    }

    fn load_words(&mut self, _: Access, _: &mut [u32]) -> Result<(), Refusal> {
        Err(Refusal::Retry)
    }

    fn store_words(&mut self, _: Access, _: &[u32]) -> Result<(), Refusal> {
        Err(Refusal::Retry)
    }
}
