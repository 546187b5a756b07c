//! Random control flow, and accesses whose addresses are computed.

use crate::assembler::{ALWAYS, BX_LR, LR, NE, NOP, PC};
use crate::instructions::{CORE, OWN, SHARED};
use crate::platform::{DATA, FLASH, LOW_RAM, SRAM, SRAM_ALIAS};
use crate::program::{Generator, Trait};

impl Generator<'_> {
    fn condition(&mut self) -> u32 {
        self.below(14)
    }

    /// A register whose low bits decide something. The loop counter is sure to change.
    fn selector(&mut self) -> u32 {
        self.pick(&[0, 1, 2, 3, 5, 5, 5, 5])
    }

    /// Often sets the flags anew, since other instructions tend to set them the same way each time.
    fn stir_flags(&mut self) {
        if self.one_in(2) {
            let by = 29 + self.below(3);
            self.code.lsls(0, 5, by);
        }
    }

    /// Pieces of code until about `bytes` are filled.
    pub fn body(&mut self, bytes: u32) {
        let end = self.code.here() + 1 + self.below(bytes);
        while self.code.here() < end {
            let chosen = self.pick(Trait::ALL);
            let rarity = self.rarity[chosen as usize];
            if rarity > 0 && self.one_in(rarity) {
                self.piece(chosen, bytes / 3);
            } else if self.one_in(3) {
                self.instruction();
            }
        }
    }

    pub fn counted_loop(&mut self, bytes: u32) {
        let most = self.pick(&[3, 8, 40]);
        let count = 1 + self.below(most);
        self.code.push(1 << 5);
        self.code.movs(5, count);
        let top = self.code.here();
        self.body(bytes);
        self.code.subs(5, 1);
        let wide = self.platform.thumb2 && self.one_in(4);
        self.code.branch(NE, top, wide);
        self.code.pop(1 << 5);
    }

    /// Longer than one predecoded block.
    pub fn long_run(&mut self) {
        for _ in 0..20 + self.below(25) {
            if self.one_in(8) {
                self.stir_flags();
            }
            if self.platform.thumb2 && self.one_in(3) {
                let condition = self.condition();
                self.code.it(condition);
                if self.one_in(2) {
                    // Whether this load waits for its address depends on its condition.
                    let (at, second) = (self.code.here() - 2, (condition & 1) << 3 | 4);
                    self.code.patch(at, NOP | condition << 4 | second);
                    self.code.mov(OWN, OWN);
                    self.code.ldr(0, OWN, 0);
                    continue;
                }
            }
            self.instruction();
            let bits = self.narrow_arithmetic();
            self.code.narrow(bits);
        }
    }

    pub fn if_then(&mut self) {
        self.stir_flags();
        let (condition, length) = (self.condition(), 1 + self.below(4));
        let mask = (self.below(8) << 1 | 1) << (4 - length) & 0xF;
        self.code.narrow(NOP | condition << 4 | mask);
        for _ in 1..length {
            self.instruction();
        }
        if self.one_in(5) {
            let over = self.code.forward(ALWAYS);
            self.instructions(2);
            self.code.bind(over);
        } else {
            self.instruction();
        }
    }

    pub fn skip(&mut self) {
        self.stir_flags();
        if self.platform.thumb2 && self.one_in(3) {
            let at = self.code.here();
            self.code.wide(NOP, NOP);
            self.instructions(3);
            let compare = 0xB100 | self.below(2) << 11 | self.low();
            let distance = self.code.here() - (at + 4);
            return self.code.patch(at, compare | (distance / 2) << 3);
        }
        // Branches that follow each other meet in the pipeline.
        let branches: Vec<_> = (0..self.pick(&[1, 1, 1, 2, 3]))
            .map(|_| {
                let condition = self.below(15);
                self.code.forward(condition)
            })
            .collect();
        for branch in branches {
            self.instructions(3);
            self.code.bind(branch);
        }
    }

    /// TBB, TBH or ADD PC to one of four cases, each of which runs into the next.
    pub fn switch(&mut self) {
        let selector = self.selector();
        self.code.movs(4, 3);
        self.code.ands(4, selector);
        if !self.platform.thumb2 || self.one_in(3) {
            self.code.lsls(4, 4, 1);
            self.code.add(PC, 4);
            for _ in 0..5 {
                let bits = self.narrow_arithmetic();
                self.code.narrow(bits);
            }
            return;
        }
        let entry_bytes = self.pick(&[1, 2]);
        self.code.wide(0xE8DF, 0xF004 | (entry_bytes - 1) << 4);
        let table = self.code.bytes.len();
        self.code.bytes.resize(table + 4 * entry_bytes as usize, 0);
        for case in 0..4 {
            let halfwords = (self.code.bytes.len() - table) / 2;
            self.code.bytes[table + case * entry_bytes as usize] = halfwords as u8;
            self.instructions(3);
        }
    }

    pub fn call(&mut self) {
        let Some(&target) = self.random.choice(&self.functions) else {
            return;
        };
        if target.abs_diff(self.code.here()) < 1 << 20 && !self.one_in(4) {
            return self.code.call(target);
        }
        self.code.constant(4, target | 1);
        let register = self.pick(&[4, 4, LR]);
        self.code.mov(register, 4);
        self.instructions(1);
        self.code.blx(register);
    }

    /// A function that calls nothing and leaves LR where it is.
    pub fn leaf(&mut self) {
        self.instructions(4);
        if self.one_in(2) {
            let condition = self.condition();
            let stays = self.code.forward(condition);
            self.code.narrow(BX_LR);
            self.code.bind(stays);
        }
        while self.platform.thumb2 && self.one_in(2) {
            let condition = self.condition();
            self.code.it(condition);
            self.code.narrow(BX_LR);
            self.instructions(2);
        }
        match self.one_in(4) {
            true => self.code.mov(PC, LR),
            false => self.code.narrow(BX_LR),
        }
    }

    /// Returns from a function or handler that began with `push {r4, lr}`.
    pub fn epilogue(&mut self) {
        let thumb2 = self.platform.thumb2;
        if thumb2 && self.one_in(3) {
            let condition = self.condition();
            self.code.it(condition);
            self.code.pop(1 << 4 | 1 << PC);
            self.instructions(2);
        }
        match self.below(5) {
            0 => {
                self.code.pop(1 << 4);
                self.code.pop(1 << 3);
                self.code.mov(LR, 3);
            }
            1 if thumb2 => self.code.wide(0xE8BD, 1 << 4 | 1 << LR),
            2 if thumb2 => {
                self.code.pop(1 << 4);
                return self.code.wide(0xF85D, PC << 12 | 0xB04);
            }
            _ => return self.code.pop(1 << 4 | 1 << PC),
        }
        self.instructions(2);
        if thumb2 && self.one_in(2) {
            let condition = self.condition();
            self.code.it(condition);
            self.code.narrow(BX_LR);
        }
        self.code.narrow(BX_LR);
    }

    /// A conditional return through an LR that differs from one time to the next.
    pub fn computed_return(&mut self) {
        let (selector, condition) = (self.selector(), self.condition());
        self.code.movs(4, 6);
        self.code.ands(4, selector);
        // PC reads as 6 bytes short of the instruction after the return.
        self.code.adds(4, 7);
        self.code.add(4, PC);
        self.code.mov(LR, 4);
        let before = self.narrow_arithmetic();
        self.code.narrow(before);
        self.code.it(condition);
        self.code.narrow(BX_LR);
        for _ in 0..4 {
            let bits = self.narrow_arithmetic();
            self.code.narrow(bits);
        }
    }

    pub fn data_area(&mut self) -> u32 {
        let memory = match self.below(8) {
            0 | 2 | 3 if self.calm && !self.one_in(8) => SRAM,
            0 if self.platform.flash_writable || self.has(Trait::Faults) => FLASH,
            1 => SRAM_ALIAS,
            2 | 3 => LOW_RAM,
            _ => SRAM,
        };
        memory + DATA
    }

    pub fn point_at_shared(&mut self) {
        let address = self.data_area() + 4 * self.below(8);
        self.code.constant(4, address);
        self.code.mov(SHARED, 4);
    }

    /// Small strides make cores share lines, though not words.
    pub fn point_at_own(&mut self) {
        let stride_bits = match self.has(Trait::Sharing) {
            true => self.pick(&[2, 4, 5, 8]),
            false => 8,
        };
        let address = self.data_area() + 0x400;
        self.code.mov(0, CORE);
        self.code.lsls(0, 0, stride_bits);
        self.code.constant(4, address);
        self.code.add(4, 0);
        self.code.mov(OWN, 4);
    }

    /// An access at an address that depends on data.
    pub fn indexed(&mut self) {
        let mask = match self.has(Trait::Unaligned) {
            true => self.pick(&[0x03, 0x1F, 0x7E]),
            false => self.pick(&[0x04, 0x3C, 0xFC]),
        };
        let (index, rt, rn) = (self.selector(), self.low(), self.pointer());
        self.code.movs(4, mask);
        self.code.ands(4, index);
        self.instructions(1);
        let opcode = 0x5000 | self.below(8) << 9;
        self.code.narrow(opcode | 4 << 6 | rn << 3 | rt);
    }

    /// Reads a table in flash.
    pub fn look_up(&mut self) {
        let (index, rt, skew) = (self.selector(), self.low(), self.below(4));
        self.code.movs(4, 0x7C);
        self.code.ands(4, index);
        self.code.constant(0, FLASH + 0x100);
        self.code.add(4, 0);
        match self.below(4) {
            0 => self.code.narrow(0xCC0E),
            1 if self.platform.thumb2 => self.code.wide(0xF8D4, rt << 12 | skew),
            _ => self.code.ldr(rt, 4, 0),
        }
    }

    /// Accesses that write their base back, or go to one of two memories as data decides.
    pub fn walk(&mut self) {
        let (pointer, selector) = (self.pointer(), self.selector());
        if self.one_in(3) {
            self.code.lsls(0, selector, 31);
            self.code.lsrs(0, 0, 3);
            self.code.constant(4, LOW_RAM + DATA + 0x200);
            self.code.add(4, 0);
        } else {
            self.code.mov(4, pointer);
        }
        for _ in 0..1 + self.below(3) {
            let (load, list, rt) = (self.below(2), 1 + self.below(15), self.low());
            if self.platform.thumb2 && self.one_in(2) {
                let indexing = self.pick(&[0xB04, 0xF04]);
                self.code.wide(0xF844 | load << 4, rt << 12 | indexing);
            } else {
                self.code.narrow(0xC400 | load << 11 | list);
            }
            self.instructions(1);
        }
    }

    pub fn use_stack(&mut self, bytes: u32) {
        let list = 1 + self.below(15);
        let floats = self.has(Trait::Float) && self.platform.fpu && self.one_in(2);
        match floats {
            true => self.code.wide(0xED2D, 0xA00 | list),
            false => self.code.push(list),
        }
        self.body(bytes);
        match floats {
            true => self.code.wide(0xECBD, 0xA00 | list),
            false => self.code.pop(list),
        }
    }

    pub fn bit_band(&mut self) {
        let (bit, rt) = (self.below(256), self.low());
        self.code.constant(4, 0x2200_0000 + 32 * DATA + 4 * bit);
        match self.one_in(2) {
            true => self.code.ldr(rt, 4, 0),
            false => self.code.str(rt, 4, 0),
        }
    }

    /// LDREX and STREX, perhaps repeated until they succeed.
    pub fn exclusive(&mut self) {
        let (words, rn) = (self.below(self.spread), self.pick(&[SHARED, SHARED, OWN]));
        let top = self.code.here();
        self.code.wide(0xE850 | rn, 0x0F00 | words);
        match self.one_in(3) {
            true => self.instructions(12),
            false => self.code.adds(0, 1),
        }
        // Sometimes the reservation is left standing.
        if !self.one_in(6) {
            self.code.wide(0xE840 | rn, 0x0100 | words);
            if self.one_in(2) {
                self.code.cmp(1, 0);
                self.code.branch(NE, top, false);
            }
        }
    }

    /// An instruction that [`Self::rewrite_code`] may replace.
    pub fn patch_site(&mut self) {
        self.patch_sites.push(self.code.here());
        self.code.narrow(NOP);
    }

    /// Writes over an instruction: one in code that any core may run, or one just ahead.
    pub fn rewrite_code(&mut self) {
        if self.one_in(2) {
            // The same bits for a few rounds, so that the store gets memoised, and then others.
            self.code.movs(4, 8);
            self.code.ands(4, 5);
            self.code.constant(0, 0x3100);
            self.code.orrs(0, 4);
        } else {
            let (arithmetic, load, jump) = (self.narrow_arithmetic(), 0x6838, 0xE7FF);
            let bits = self.pick(&[arithmetic, arithmetic, load, jump]);
            self.code.constant(0, bits);
        }
        match self.random.choice(&self.patch_sites) {
            Some(&site) if self.random.bool() => {
                self.code.constant(4, site);
                self.code.strh(0, 4);
            }
            _ => {
                let gap = self.below(8);
                self.code.mov(4, PC);
                self.code.narrow(0x8000 | (1 + gap) << 6 | 4 << 3);
                for _ in 0..2 + gap {
                    self.code.narrow(NOP);
                }
            }
        }
    }
}
