//! An instruction as the pipeline sees it.

use std::hash::{Hash, Hasher};

use bitflags::bitflags;
use vpil_isa::{
    Addressing, Branch, Class, Condition, Features, FloatClass, Instruction, ItState, Registers,
    Usage, decode, is_wide,
};

use super::Rules;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Traits: u32 {
        /// Goes through the load/store unit.
        const MEMORY = 1;
        /// Moves one register, so its data phase can overlap a neighbour.
        const SINGLE = 1 << 1;
        const STORE = 1 << 2;
        const REGISTER_OFFSET = 1 << 3;
        /// Loads or stores SP, or loads PC.
        const MOVES_POINTER = 1 << 4;
        /// Its loaded value reaches the address generator in the cycle that it arrives.
        const FORWARDS = 1 << 5;
        /// Decode takes it for a multi-cycle instruction.
        const LONG = 1 << 6;
        /// An IT right behind it can be folded into it.
        const FOLDS = 1 << 7;
        /// Sets the flags, or would outside an IT block.
        const FLAGS = 1 << 8;
        /// Writes LR, other than by calling.
        const WRITES_LINK = 1 << 9;
        /// A 16-bit multiply, whose flags come too late for a branch in Decode.
        const LATE_FLAGS = 1 << 10;
        const NOP = 1 << 11;
        const FLOAT = 1 << 12;
        /// Waits until buffered writes have ended.
        const DRAINS = 1 << 13;
        /// Lets an exception that is already pending go first.
        const SERIALISES = 1 << 14;
        const TABLE_BRANCH = 1 << 15;
/// UMULL or SMULL.
const LONG_PRODUCT = 1 << 16;
    }
}

/// What the pipeline remembers of an instruction once it has left Decode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shape {
    pub traits: Traits,
    /// The registers that it writes in its last cycle.
    pub last_writes: u16,
    pub writeback: u16,
}

impl Shape {
    pub fn is(&self, traits: Traits) -> bool {
        self.traits.contains(traits)
    }
}

/// A decoded instruction with everything that timing asks about it.
#[derive(Clone, Copy, Debug)]
pub struct Decoded {
    pub instruction: Instruction,
    pub usage: Usage,
    pub shape: Shape,
    pub address: u32,
    /// The first halfword, with a wide instruction's second above it.
    pub bits: u32,
    pub it: ItState,
    /// Whether a bus error stands in place of its bytes.
    pub fetch_failed: bool,
}

impl Decoded {
    fn new(address: u32, bits: u32, it: ItState, features: Features, rules: &Rules) -> Self {
        let instruction = decode(bits as u16, (bits >> 16) as u16, address, it, features);
        let mut usage = instruction.usage();
        if usage.branch == Some(Branch::Add) {
            // Measured (CMEmu, `add_pc_uses_r0_in_agu`): it waits for R0 as if that were a base.
            usage.address_reads = 1;
        }
        Self {
            instruction,
            usage,
            shape: shape_of(&usage, bits, it, rules),
            address,
            bits,
            it,
            fetch_failed: false,
        }
    }

    pub fn halfwords(&self) -> u8 {
        self.instruction.size / 2
    }

    pub fn following(&self) -> u32 {
        self.address.wrapping_add(self.instruction.size.into())
    }

    pub fn conditional(&self) -> bool {
        self.instruction.condition != Condition::ALWAYS
    }

    /// Whether it branches to LR, which Decode can do by itself.
    pub fn returns(&self) -> bool {
        matches!(
            self.usage.branch,
            Some(Branch::Exchange(LR) | Branch::CallExchange(LR) | Branch::Move(LR))
        )
    }

    /// All the other fields follow from these.
    fn identity(&self) -> (u32, u32, ItState, bool) {
        (self.address, self.bits, self.it, self.fetch_failed)
    }
}

impl PartialEq for Decoded {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Decoded {}

impl Hash for Decoded {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

const LR: u8 = Registers::LR as u8;
const SP_BIT: u16 = 1 << Registers::SP;

pub fn is_if_then(halfword: u16) -> bool {
    halfword & 0xFF00 == 0xBF00 && halfword & 0xF != 0
}

fn shape_of(usage: &Usage, bits: u32, it: ItState, rules: &Rules) -> Shape {
    let (first, second) = (bits as u16, (bits >> 16) as u16);
    let wide = is_wide(first);
    let iterative_multiplier = rules.iterative_multiplier();
    let mut traits = class_traits(usage.class);
    if iterative_multiplier
        && matches!(
            usage.class,
            Class::MultiplyAccumulate | Class::LongMultiply { .. }
        )
    {
        traits |= Traits::LONG;
    }
    let memory = traits.contains(Traits::MEMORY);
    let calls = matches!(
        usage.branch,
        Some(Branch::Call(_) | Branch::CallExchange(_))
    );
    let written = usage.writes | usage.writeback;

    let core_single = matches!(usage.class, Class::Load(_) | Class::Store(_));
    let moves_pointer =
        core_single && wide && second >> 12 == 13 || memory && usage.branch.is_some();
    traits.set(Traits::MOVES_POINTER, moves_pointer);
    // A 16-bit LDM always updates its base, by write-back or by loading it.
    let narrow_multiple = !wide && matches!(usage.class, Class::LoadMultiple(_));
    traits.set(Traits::FORWARDS, usage.writeback == 0 && !narrow_multiple);
    traits.set(Traits::WRITES_LINK, written >> LR & 1 != 0 && !calls);
    traits.set(Traits::LATE_FLAGS, !wide && usage.class == Class::Multiply);
    traits.set(Traits::TABLE_BRANCH, usage.branch == Some(Branch::Table));
    if matches!(usage.branch, Some(Branch::CompareZero(_))) && !rules.first_revision() {
        traits |= Traits::LONG;
    }
    // The 16-bit shifts and arithmetic lie below 0x4400.
    traits.set(Traits::FLAGS, usage.sets_flags || first < 0x4400);
    let compares_sp = first & 0xFF87 == 0x4585;
    traits.set(
        Traits::FOLDS,
        !wide
            && !it.in_block()
            && !memory
            && usage.branch.is_none()
            && !matches!(
                usage.class,
                Class::WriteSpecial | Class::System | Class::IfThen
            )
            && (rules.first_revision() || written & SP_BIT == 0 && !compares_sp),
    );

    // RdHi of a long multiply and Rt2 of LDRD share a field.
    let second_destination = 1 << (second >> 8 & 0xF);
    let last_writes = match usage.class {
        Class::LongMultiply { .. } if iterative_multiplier => second_destination,
        Class::LoadDual(_) => second_destination,
        Class::LoadMultiple(_) => usage.writes.checked_ilog2().map_or(0, |last| 1 << last),
        _ => usage.writes,
    };
    Shape {
        traits,
        last_writes,
        writeback: usage.writeback,
    }
}

fn class_traits(class: Class) -> Traits {
    let memory = Traits::MEMORY | Traits::LONG;
    let offset = |addressing| match addressing {
        Addressing::Register => Traits::REGISTER_OFFSET,
        _ => Traits::empty(),
    };
    match class {
        Class::Load(addressing) => memory | Traits::SINGLE | offset(addressing),
        Class::Store(addressing) => memory | Traits::SINGLE | Traits::STORE | offset(addressing),
        Class::LoadExclusive => memory | Traits::SINGLE,
        Class::LoadDual(_) | Class::LoadMultiple(_) => memory,
        Class::StoreExclusive | Class::StoreDual | Class::StoreMultiple(_) => {
            memory | Traits::STORE
        }
        Class::Divide { .. } => Traits::LONG,
        Class::LongMultiply {
            accumulate: false, ..
        } => Traits::LONG_PRODUCT,
        Class::Nop => Traits::NOP,
        Class::WriteSpecial => Traits::SERIALISES,
        Class::DataBarrier | Class::InstructionBarrier => Traits::DRAINS | Traits::SERIALISES,
        Class::System => Traits::SERIALISES,
        Class::Float(float) => {
            Traits::FLOAT
                | match float {
                    FloatClass::Load(1) => memory | Traits::SINGLE,
                    FloatClass::Store(1) => memory | Traits::SINGLE | Traits::STORE,
                    FloatClass::Load(_) | FloatClass::LoadMultiple(_) => memory,
                    FloatClass::Store(_) | FloatClass::StoreMultiple(_) => memory | Traits::STORE,
                    FloatClass::MultiplyAccumulate | FloatClass::TransferPair => Traits::LONG,
                    _ => Traits::empty(),
                }
        }
        _ => Traits::empty(),
    }
}

/// Remembers recent decodings. They depend on nothing but their key, so none ever goes stale.
#[derive(Clone, Debug)]
pub struct Decoder {
    features: Features,
    rules: Rules,
    recent: Vec<Option<Decoded>>,
}

impl Decoder {
    const ENTRIES: usize = 2048;

    pub fn new(features: Features, rules: Rules) -> Self {
        Self {
            rules,
            features,
            recent: vec![None; Self::ENTRIES],
        }
    }

    /// Returns a decoder for the same core that takes no memory, and cannot decode.
    pub fn placeholder(&self) -> Self {
        Self {
            recent: Vec::new(),
            ..*self
        }
    }

    /// Returns a decoder for the same core with an empty cache.
    pub fn afresh(&self) -> Self {
        Self::new(self.features, self.rules)
    }

    /// Stands for an instruction whose fetch failed. It faults whatever the IT state says.
    pub fn unfetched(&self, address: u32) -> Decoded {
        const UDF: u32 = 0xDE00;
        Decoded {
            fetch_failed: true,
            ..Decoded::new(address, UDF, ItState(0), self.features, &self.rules)
        }
    }

    #[inline]
    pub fn decode(&mut self, address: u32, bits: u32, it: ItState) -> Decoded {
        let entry = &mut self.recent[(address as usize / 2) % Self::ENTRIES];
        match entry {
            Some(known) if known.identity() == (address, bits, it, false) => *known,
            _ => *entry.insert(Decoded::new(address, bits, it, self.features, &self.rules)),
        }
    }
}
