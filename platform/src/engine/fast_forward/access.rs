//! The memory access of an instruction in fast-forward mode: where it goes, and the data that it
//! moves.

use vpil_isa::{
    Access, AccessKind, Branch, Class, Cpu, FloatClass, Flow, Memory, Op, Refusal, Registers, Size,
    Trap, execute,
};

use super::automaton::{Automaton, AutomatonNodeId, Beats, Label};
use crate::core::Setup;
use crate::memory::{Action, Bank, Beat, Fabric, Place, Storage};
use crate::timing::{BusInterface, DataRequest, Decoded, Disabled, Rules};

/// What is left to do when the last beat has been answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finish {
    Nothing,
    /// The answer goes into this register as it is.
    Register(u8),
    Float(u8),
    Execute,
    /// The answer is the new PC.
    Jump,
    Table,
}

impl Finish {
    pub fn of(
        Decoded {
            instruction, usage, ..
        }: &Decoded,
    ) -> Self {
        let register = usage.writes.trailing_zeros() as u8;
        let unsigned = matches!(
            instruction.op,
            Op::LoadWord(..)
                | Op::LoadHalf(..)
                | Op::LoadByte(..)
                | Op::LoadLiteral(..)
                | Op::LoadWordIndexed(..)
                | Op::LoadHalfIndexed(..)
                | Op::LoadByteIndexed(..)
        );
        match usage.class {
            _ if usage.branch == Some(Branch::Table) => Self::Table,
            _ if usage.branch.is_some() => Self::Jump,
            _ if usage.writeback != 0 => Self::Execute,
            _ if unsigned && usize::from(register) < Registers::SP => Self::Register(register),
            Class::Float(FloatClass::Load(1)) => {
                Self::Float(usage.float_writes.trailing_zeros() as u8)
            }
            Class::Store(_) | Class::StoreDual | Class::Float(FloatClass::Store(_)) => {
                Self::Nothing
            }
            _ => Self::Execute,
        }
    }
}

/// A memory, or the part of it that one bus interface reaches.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    base: u32,
    size: u32,
    bank: Bank,
    bus: BusInterface,
}

impl Route {
    pub fn all(fabric: &Fabric, setup: &Setup) -> Vec<Self> {
        let system_end = if setup.bit_banding {
            0x2200_0000
        } else {
            0xE000_0000
        };
        let mut routes = Vec::new();
        // RAM is used most.
        for (low, high) in [
            (0x2000_0000, system_end),
            (0, 0x2000_0000),
            (0x4400_0000, 0xE000_0000),
        ] {
            for region in &fabric.map.regions {
                let base = region.base.max(low);
                let end = region.base.saturating_add(region.size).min(high);
                if let Place::Memory(bank) = region.place
                    && base < end
                {
                    routes.push(Self {
                        base,
                        size: end - base,
                        bank: bank.further(base - region.base),
                        bus: setup.rules.bus(base, true),
                    });
                }
            }
        }
        routes
    }
}

/// The access under way. As a [`Memory`] it notes one, and says "retry".
#[derive(Clone, Copy, Debug)]
pub struct PendingAccess {
    /// The address of the next beat.
    address: u32,
    size: Size,
    write: bool,
    exclusive: bool,
    count: u8,
    moved: u8,
    pub bus: BusInterface,
    /// Where the next beat goes, if it is an ordinary one to a memory.
    pub bank: Option<Bank>,
    pub finish: Finish,
    /// The node whose subject is the instruction.
    pub node: AutomatonNodeId,
    pub pc: u32,
    words: [u32; 32],
}

const WRITE: u32 = 1 << 2;
const EXCLUSIVE: u32 = 1 << 3;
const SHARED: u32 = 1 << 4;
const COUNT_SHIFT: u32 = 5;

impl Beats {
    /// All that timing asks about an access that is not exclusive.
    #[inline(always)]
    pub fn label(bus: BusInterface, write: bool, count: u8, shared: bool) -> Label {
        let traits = (u32::from(write) * WRITE) | (u32::from(shared) * SHARED);
        Label::new(u32::from(count) << COUNT_SHIFT | traits | bus as u32, 0)
    }

    pub fn shared(label: Label) -> bool {
        label.number() & SHARED != 0
    }

    /// The beats that a [label](PendingAccess::plan) stands for.
    pub fn planned(label: Label, rules: &Rules, disabled: Disabled) -> Self {
        let has = |bit| label.number() & bit != 0;
        Self {
            request: DataRequest::new(label.bus(), has(WRITE), has(EXCLUSIVE), rules, disabled),
            left: (label.number() >> COUNT_SHIFT) as u8,
            shared: has(SHARED),
        }
    }
}

impl PendingAccess {
    pub const NONE: Self = Self {
        address: 0,
        size: Size::Word,
        write: false,
        exclusive: false,
        count: 0,
        moved: 0,
        bus: BusInterface::System,
        bank: None,
        finish: Finish::Nothing,
        node: 0,
        pc: 0,
        words: [0; 32],
    };

    #[inline(always)]
    pub fn under_way(&self) -> bool {
        self.moved < self.count
    }

    #[inline(always)]
    pub fn drop_access(&mut self) {
        self.count = 0;
    }

    pub fn words_moved(&self) -> &[u32] {
        &self.words[..self.moved.into()]
    }

    /// Whether to make the beats that have been made once more would change nothing.
    pub fn can_restart(&self, storage: &Storage) -> bool {
        let mut made = (1..).zip(self.words_moved().iter().rev());
        !self.under_way()
            || made.all(|(back, &word)| {
                (self.bank).is_some_and(|it| storage.read(it.offset - 4 * back, Size::Word) == word)
            })
    }

    /// Routes the access that has been noted, and returns a label with all that its timing depends
    /// on. Returns `None` if it is unaligned, spans two buses or goes to the core's own registers.
    #[inline(always)]
    pub fn plan(&mut self, routes: &[Route], rules: &Rules) -> Option<Label> {
        let (address, size) = (self.address, self.size.bytes());
        if address & (size - 1) != 0 {
            return None;
        }
        let bytes = size * u32::from(self.count);
        let holds = |route: &&Route| {
            u64::from(address.wrapping_sub(route.base)) + u64::from(bytes) <= route.size.into()
        };
        match routes.iter().find(holds) {
            Some(&Route {
                base, bank, bus, ..
            }) if !self.exclusive && (!self.write || bank.writable && bank.port.is_some()) => {
                (self.bus, self.bank) = (bus, Some(bank.further(address - base)));
            }
            _ => {
                (self.bus, self.bank) = (rules.bus(address, true), None);
                let last_bus = rules.bus(address.checked_add(bytes - 1)?, true);
                if self.bus == BusInterface::Private
                    || last_bus != self.bus
                    || crate::EXTERNAL_PRIVATE_BUS.contains(&address)
                {
                    return None;
                }
            }
        }
        let shared = self
            .bank
            .is_some_and(|bank| bank.port.is_some() && !bank.cached);
        let label = Beats::label(self.bus, self.write, self.count, shared);
        Some(Label::new(
            label.number() | (u32::from(self.exclusive) * EXCLUSIVE),
            0,
        ))
    }

    #[inline(always)]
    pub fn next_beat(&self, bit_banding: bool) -> Beat {
        let value = self.words[usize::from(self.moved & 31)];
        let action = match (self.exclusive, self.write) {
            (true, true) => Action::WriteExclusive(value),
            (true, false) => Action::ReadExclusive,
            (false, true) => Action::Write(value),
            (false, false) => Action::Read,
        };
        Beat::new(self.address, self.size, action, bit_banding)
    }

    /// Where the instruction would jump if the next beat brought `value`; else zero.
    #[inline(always)]
    pub fn target(&self, value: u32, cpu: &mut Cpu, automaton: &Automaton) -> u32 {
        match self.finish {
            Finish::Jump if self.moved + 1 == self.count => value,
            // A table branch changes no register.
            Finish::Table => match run_answered(cpu, &automaton.op(self.node), &[value]) {
                Ok(Flow::Jump(target)) => target,
                _ => 0,
            },
            _ => 0,
        }
    }

    /// Takes the answer to the next beat. After the last, the instruction takes effect.
    #[inline(always)]
    pub fn record(&mut self, value: u32, cpu: &mut Cpu, automaton: &Automaton) {
        if !self.write || self.exclusive {
            self.words[usize::from(self.moved & 31)] = value;
        }
        self.moved += 1;
        match self.finish {
            Finish::Register(number) => cpu.regs.r[usize::from(number & 15)] = value,
            Finish::Float(number) => cpu.regs.s[usize::from(number & 31)] = value,
            _ if self.under_way() => {
                self.address += 4;
                self.bank = self.bank.map(|bank| bank.further(4));
            }
            Finish::Nothing | Finish::Table => {}
            Finish::Execute | Finish::Jump => {
                let result = run_answered(cpu, &automaton.op(self.node), &self.words);
                debug_assert!(result.is_ok());
            }
        }
    }

    #[inline(always)]
    fn note<T>(&mut self, access: Access, write: bool, count: usize) -> Result<T, Refusal> {
        (self.address, self.size, self.write) = (access.address, access.size, write);
        self.exclusive = access.kind == AccessKind::Exclusive;
        (self.count, self.moved) = (count as u8, 0);
        Err(Refusal::Retry)
    }
}

impl Memory for PendingAccess {
    #[inline(always)]
    fn load(&mut self, access: Access) -> Result<u32, Refusal> {
        self.note(access, false, 1)
    }

    #[inline(always)]
    fn store(&mut self, access: Access, value: u32) -> Result<(), Refusal> {
        self.words[0] = value;
        self.note(access, true, 1)
    }

    fn store_exclusive(&mut self, access: Access, value: u32) -> Result<bool, Refusal> {
        self.words[0] = value;
        self.note(access, true, 1)
    }

    #[inline(always)]
    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal> {
        self.note(access, false, words.len())
    }

    #[inline(always)]
    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal> {
        self.words[..words.len()].copy_from_slice(words);
        self.note(access, true, words.len())
    }
}

/// Runs an operation whose beats, if it has any, have brought these answers.
#[inline(never)]
pub fn run_answered(cpu: &mut Cpu, op: &Op, answers: &[u32]) -> Result<Flow, Trap> {
    execute(cpu, op, &mut Answered(answers))
}

struct Answered<'a>(&'a [u32]);

impl Memory for Answered<'_> {
    fn load(&mut self, _: Access) -> Result<u32, Refusal> {
        Ok(self.0[0])
    }

    fn store(&mut self, _: Access, _: u32) -> Result<(), Refusal> {
        Ok(())
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        Ok(self.0[0] != 0)
    }

    fn load_words(&mut self, _: Access, words: &mut [u32]) -> Result<(), Refusal> {
        words.copy_from_slice(&self.0[..words.len()]);
        Ok(())
    }

    fn store_words(&mut self, _: Access, _: &[u32]) -> Result<(), Refusal> {
        Ok(())
    }
}
