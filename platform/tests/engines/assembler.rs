//! Just enough of a Thumb assembler (ARMv7-M ARM, A7.7).

pub const SP: u32 = 13;
pub const LR: u32 = 14;
pub const PC: u32 = 15;

pub const EQ: u32 = 0;
pub const NE: u32 = 1;
pub const LO: u32 = 3;
pub const MI: u32 = 4;
pub const PL: u32 = 5;
pub const HI: u32 = 8;
pub const ALWAYS: u32 = 14;

pub const NOP: u32 = 0xBF00;
pub const WFE: u32 = 0xBF20;
pub const WFI: u32 = 0xBF30;
pub const SEV: u32 = 0xBF40;
pub const BX_LR: u32 = 0x4770;

/// A branch whose target is not known yet.
pub struct Forward {
    at: u32,
    condition: u32,
}

/// Code for one address.
pub struct Code {
    pub base: u32,
    pub bytes: Vec<u8>,
    thumb2: bool,
}

impl Code {
    pub fn new(base: u32, thumb2: bool) -> Self {
        Self {
            base,
            bytes: Vec::new(),
            thumb2,
        }
    }

    pub fn here(&self) -> u32 {
        self.base + self.bytes.len() as u32
    }

    pub fn narrow(&mut self, bits: u32) {
        self.bytes
            .extend(u16::try_from(bits).unwrap().to_le_bytes());
    }

    pub fn wide(&mut self, first: u32, second: u32) {
        self.narrow(first);
        self.narrow(second);
    }

    pub fn word(&mut self, value: u32) {
        self.bytes.extend(value.to_le_bytes());
    }

    pub fn align(&mut self, bytes: u32) {
        while !self.here().is_multiple_of(bytes) {
            self.narrow(NOP);
        }
    }

    pub fn patch(&mut self, address: u32, bits: u32) {
        let at = (address - self.base) as usize;
        self.bytes[at..at + 2].copy_from_slice(&(bits as u16).to_le_bytes());
    }

    pub fn movs(&mut self, rd: u32, value: u32) {
        self.narrow(0x2000 | rd << 8 | value);
    }

    pub fn adds(&mut self, rd: u32, value: u32) {
        self.narrow(0x3000 | rd << 8 | value);
    }

    pub fn subs(&mut self, rd: u32, value: u32) {
        self.narrow(0x3800 | rd << 8 | value);
    }

    pub fn cmp(&mut self, rn: u32, value: u32) {
        self.narrow(0x2800 | rn << 8 | value);
    }

    pub fn lsls(&mut self, rd: u32, rm: u32, by: u32) {
        self.narrow(by << 6 | rm << 3 | rd);
    }

    pub fn lsrs(&mut self, rd: u32, rm: u32, by: u32) {
        self.narrow(0x0800 | by << 6 | rm << 3 | rd);
    }

    pub fn ands(&mut self, rd: u32, rm: u32) {
        self.narrow(0x4000 | rm << 3 | rd);
    }

    pub fn orrs(&mut self, rd: u32, rm: u32) {
        self.narrow(0x4300 | rm << 3 | rd);
    }

    pub fn add(&mut self, rd: u32, rm: u32) {
        self.narrow(0x4400 | rd >> 3 << 7 | rm << 3 | rd & 7);
    }

    pub fn mov(&mut self, rd: u32, rm: u32) {
        self.narrow(0x4600 | rd >> 3 << 7 | rm << 3 | rd & 7);
    }

    pub fn ldr(&mut self, rt: u32, rn: u32, offset: u32) {
        self.narrow(0x6800 | (offset / 4) << 6 | rn << 3 | rt);
    }

    pub fn str(&mut self, rt: u32, rn: u32, offset: u32) {
        self.narrow(0x6000 | (offset / 4) << 6 | rn << 3 | rt);
    }

    pub fn load_literal(&mut self, rt: u32, address: u32) {
        let words = (address - ((self.here() + 4) & !3)) / 4;
        self.narrow(0x4800 | rt << 8 | words);
    }

    pub fn ldrh(&mut self, rt: u32, rn: u32) {
        self.narrow(0x8800 | rn << 3 | rt);
    }

    pub fn strh(&mut self, rt: u32, rn: u32) {
        self.narrow(0x8000 | rn << 3 | rt);
    }

    /// `list` has a bit for each register.
    pub fn push(&mut self, list: u32) {
        self.narrow(0xB400 | list >> LR << 8 | list & 0xFF);
    }

    pub fn pop(&mut self, list: u32) {
        self.narrow(0xBC00 | list >> PC << 8 | list & 0xFF);
    }

    pub fn bx(&mut self, rm: u32) {
        self.narrow(0x4700 | rm << 3);
    }

    pub fn blx(&mut self, rm: u32) {
        self.narrow(0x4780 | rm << 3);
    }

    pub fn mrs(&mut self, rd: u32, special: u32) {
        self.wide(0xF3EF, 0x8000 | rd << 8 | special);
    }

    pub fn msr(&mut self, special: u32, rn: u32) {
        self.wide(0xF380 | rn, 0x8800 | special);
    }

    pub fn set_fpscr(&mut self, rt: u32) {
        self.wide(0xEEE1, rt << 12 | 0xA10);
    }

    /// An IT for one instruction.
    pub fn it(&mut self, condition: u32) {
        self.narrow(0xBF08 | condition << 4);
    }

    /// Loads a low register without touching memory. On ARMv6-M it changes the flags.
    pub fn constant(&mut self, rd: u32, value: u32) {
        if value < 256 {
            self.movs(rd, value);
        } else if self.thumb2 {
            for (opcode, half) in [(0xF240, value & 0xFFFF), (0xF2C0, value >> 16)] {
                self.wide(
                    opcode | (half >> 11 & 1) << 10 | half >> 12,
                    (half >> 8 & 7) << 12 | rd << 8 | half & 0xFF,
                );
            }
        } else {
            self.constant(rd, value >> 8);
            self.lsls(rd, rd, 8);
            self.adds(rd, value & 0xFF);
        }
    }

    /// The bits of a 16-bit branch, if it reaches.
    fn narrow_branch(from: u32, condition: u32, target: u32) -> Option<u32> {
        let halfwords = (target.wrapping_sub(from + 4) as i32) >> 1;
        let (opcode, reach) = match condition {
            ALWAYS => (0xE000, 1024),
            _ => (0xD000 | condition << 8, 128),
        };
        let field = (halfwords & (2 * reach - 1)) as u32;
        (-reach..reach)
            .contains(&halfwords)
            .then_some(opcode | field)
    }

    /// A branch back by at most 2 KiB.
    pub fn branch(&mut self, condition: u32, target: u32, wide: bool) {
        let offset = target.wrapping_sub(self.here() + 4);
        match Self::narrow_branch(self.here(), condition, target) {
            _ if wide && condition == ALWAYS => self.wide(0xF7FF, 0xB800 | offset >> 1 & 0x7FF),
            _ if wide => self.wide(0xF43F | condition << 6, 0xA800 | offset >> 1 & 0x7FF),
            Some(bits) => self.narrow(bits),
            None => {
                assert_ne!(condition, ALWAYS, "the branch does not reach");
                let over = self.forward(condition ^ 1);
                self.branch(ALWAYS, target, false);
                self.bind(over);
            }
        }
    }

    /// A 16-bit branch to where [`Self::bind`] will say.
    pub fn forward(&mut self, condition: u32) -> Forward {
        let at = self.here();
        self.narrow(NOP);
        Forward { at, condition }
    }

    pub fn bind(&mut self, Forward { at, condition }: Forward) {
        let bits = Self::narrow_branch(at, condition, self.here());
        self.patch(at, bits.expect("the branch does not reach"));
    }

    /// A branch to the next instruction.
    pub fn end_block(&mut self) {
        let next = self.forward(ALWAYS);
        self.bind(next);
    }

    /// BL, within 4 MiB.
    pub fn call(&mut self, target: u32) {
        let offset = target.wrapping_sub(self.here() + 4);
        self.wide(0xF000 | offset >> 12 & 0x7FF, 0xF800 | offset >> 1 & 0x7FF);
    }
}
