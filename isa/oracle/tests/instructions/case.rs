//! One instruction with the state that it starts from, and what came of running it.

use crate::encodings::{Encoding, Standing, Word};
use crate::values;
use fastrand::Rng;
use std::collections::BTreeMap;
use vpil_isa::{Architecture, Class, Features, Instruction, ItState, Registers, decode};

pub const M0: Features = Features {
    architecture: Architecture::V6M,
    fpu: false,
};
pub const M3: Features = Features {
    architecture: Architecture::V7M,
    fpu: false,
};
pub const M4: Features = Features {
    architecture: Architecture::V7EM,
    fpu: false,
};
pub const M4F: Features = Features { fpu: true, ..M4 };
/// The cores that Unicorn has.
pub const CORES: [Features; 3] = [M0, M3, M4F];

/// Where instructions are put.
pub const CODE: std::ops::Range<u32> = 0x0800_0000..0x0800_1000;

/// The SYSm numbers of PSP, MSP, PRIMASK, BASEPRI, FAULTMASK and CONTROL.
pub const SPECIAL: [u8; 6] = [9, 8, 16, 17, 19, 20];

#[derive(Clone, Debug)]
pub struct Case {
    pub word: Word,
    pub regs: Registers,
    /// Values to write to the [`SPECIAL`] registers, in that order, if the instruction concerns them.
    pub special: Option<[u32; 6]>,
    /// Whether the exclusive monitors hold a reservation.
    pub reserved: bool,
    pub memory: Contents,
}

impl Case {
    /// Mostly a valid use of the encoding on a core that has it, and sometimes a near miss.
    pub fn of_encoding(rng: &mut Rng, encoding: &Encoding) -> Self {
        let valid = rng.u8(..8) != 0;
        loop {
            let bits = encoding.sample(rng);
            let features = CORES[rng.usize(..CORES.len())];
            let word = Word {
                bits,
                it: random_it(rng, features),
                features,
            };
            if !valid || encoding.exists_in(features) && encoding.allows(word) {
                return Self::random(rng, word);
            }
        }
    }

    pub fn random(rng: &mut Rng, word: Word) -> Self {
        let mut regs = Registers {
            it: word.it,
            thumb: true,
            ..Registers::default()
        };
        regs.r.fill_with(|| values::integer(rng));
        regs.r[Registers::SP] &= !3;
        regs.r[Registers::PC] = rng.u32(CODE.start..CODE.end - 8) & !1;
        regs.set_nzcv(rng.u32(..));
        regs.saturated = word.features != M0 && rng.u8(..4) == 0;
        regs.greater_equal = if word.features == M4F {
            rng.u8(..16)
        } else {
            0
        };
        let mut case = Self::new(word, regs);
        case.reserved = rng.u8(..4) != 0;
        case.memory.seed = rng.u32(..);
        case.suit_instruction(rng);
        case
    }

    pub fn new(word: Word, regs: Registers) -> Self {
        let bits = match word.standing() {
            Standing::Defined(encoding) => encoding.canonical(word.bits),
            _ => word.bits,
        };
        let memory = Contents {
            seed: 0,
            address: regs.pc(),
            halfwords: halfwords(bits),
        };
        Self {
            word,
            regs,
            special: None,
            reserved: false,
            memory,
        }
    }

    /// Spends randomness where it counts. Only the choice of inputs relies on the decoder.
    fn suit_instruction(&mut self, rng: &mut Rng) {
        let usage = self.instruction().usage();
        if rng.u8(..4) != 0 {
            for number in members(usage.address_reads.into()) {
                self.regs.r[number] &= !3;
            }
        }
        match usage.class {
            Class::Float(_) => {
                let other = values::float(rng, 0);
                self.regs.s.fill_with(|| values::float(rng, other));
                self.regs.fpscr = values::fpscr(rng);
            }
            Class::ReadSpecial | Class::WriteSpecial => {
                let mut special = [(); 6].map(|()| values::integer(rng));
                special[0] &= !3;
                special[1] &= !3;
                self.special = Some(special);
            }
            _ => {}
        }
    }

    pub fn instruction(&self) -> Instruction {
        let [first, second] = halfwords(self.word.bits);
        decode(
            first,
            second,
            self.regs.pc(),
            self.word.it,
            self.word.features,
        )
    }
}

/// Half of the time outside an IT block; else at any place in one, the last most often.
pub fn random_it(rng: &mut Rng, features: Features) -> ItState {
    if features == M0 || rng.bool() {
        return ItState(0);
    }
    let (condition, mask) = (
        rng.u8(..15),
        if rng.bool() { 0b1000 } else { rng.u8(1..16) },
    );
    ItState(
        condition << 4
            | if condition == 14 {
                1 << mask.trailing_zeros()
            } else {
                mask
            },
    )
}

/// The numbers of the bits that are set.
pub fn members(set: u32) -> impl Iterator<Item = usize> {
    (0..32).filter(move |number| set >> number & 1 != 0)
}

const BKPT: u16 = 0xBE00;

/// An instruction in memory order. BKPT follows a narrow one.
fn halfwords(bits: u32) -> [u16; 2] {
    if bits > 0xFFFF {
        [(bits >> 16) as u16, bits as u16]
    } else {
        [bits as u16, BKPT]
    }
}

/// The whole address space: noise, but for the instruction amid BKPTs in [`CODE`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Contents {
    seed: u32,
    address: u32,
    halfwords: [u16; 2],
}

impl Contents {
    /// Puts `word` at `address`, and leaves the instruction out.
    pub fn place(&mut self, address: u32, word: u32) {
        self.address = address;
        self.halfwords = [word as u16, (word >> 16) as u16];
    }

    pub fn byte(&self, address: u32) -> u8 {
        let noise = |seed: u32| Rng::with_seed(u64::from(seed) << 32 | u64::from(address)).u8(..);
        let offset = address.wrapping_sub(self.address) as usize;
        match self.halfwords.get(offset / 2) {
            Some(halfword) => halfword.to_le_bytes()[offset % 2],
            None if !CODE.contains(&address) => noise(self.seed),
            None => (BKPT | u16::from(noise(0))).to_le_bytes()[address as usize % 2],
        }
    }

    pub fn read(&self, address: u32, bytes: u32) -> u32 {
        (0..bytes)
            .map(|index| u32::from(self.byte(address.wrapping_add(index))) << (8 * index))
            .sum()
    }
}

/// The bytes that an instruction stored, by address.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stored(pub BTreeMap<u32, u8>);

impl Stored {
    pub fn write(&mut self, address: u32, bytes: u32, value: u32) {
        let addresses = (0..bytes).map(|index| address.wrapping_add(index));
        self.0.extend(addresses.zip(value.to_le_bytes()));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Completed,
    SupervisorCall,
    Breakpoint,
    Undefined,
    NoCoprocessor,
    Unaligned,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub ending: Ending,
    pub regs: Registers,
    pub special: Option<[u32; 6]>,
    pub stored: Stored,
}
