//! Loops that only wait, and what ends them.

use crate::assembler::{EQ, NE, NOP, PL};
use crate::instructions::{CORE, OWN};
use crate::platform::{DATA, FLASH, LOCKS, LOW_RAM, MAILBOX, SRAM, TIMER};
use crate::program::Generator;
use crate::system::{DWT, ICSR, SYSTICK};

/// Words that are waited for. The host pokes the first.
pub const FLAGS: [u32; 3] = [SRAM + DATA, SRAM + DATA + 4, LOW_RAM + DATA];
/// Beyond what random instructions reach.
const LOCK_WORD: u32 = SRAM + DATA + 0x17F0;
/// Registers that change with time.
const COUNTERS: [u32; 3] = [TIMER + 8, DWT + 4, SYSTICK + 8];

impl Generator<'_> {
    pub fn wait(&mut self, bytes: u32) {
        match self.below(12) {
            _ if self.in_handler => self.raise_flag(),
            0 | 1 => self.raise_flag(),
            2 if self.platform.thumb2 => self.hold_exclusive_lock(bytes),
            3 => self.hold_hardware_lock(bytes),
            4 => self.wait_for_systick(),
            5 if self.one_in(2) => self.park(),
            6 | 7 => {
                let steady = [TIMER + 0xC, MAILBOX + 4, LOCKS + 0x80, ICSR];
                let register = match self.one_in(3) {
                    true => self.pick(&COUNTERS),
                    false => self.pick(&steady),
                };
                self.wait_for_change(register);
            }
            _ => {
                let flag = self.pick(&FLAGS);
                self.wait_for_change(flag);
            }
        }
    }

    pub fn raise_flag(&mut self) {
        for flag in FLAGS {
            if !self.one_in(4) {
                self.code.constant(4, flag);
                self.code.ldr(0, 4, 0);
                self.code.adds(0, 0x80);
                self.code.str(0, 4, 0);
            }
        }
    }

    /// Instructions that keep R0, R1 and R4, and mostly change nothing when they are repeated.
    fn idle(&mut self) {
        for _ in 0..self.below(4) {
            match self.below(12) {
                0 => self.code.ldr(2, OWN, 0),
                1 => self.code.str(3, OWN, 0),
                2 => self.code.wide(0xF3BF, 0x8F5F),
                3 => {
                    self.code.push(0xC);
                    self.code.pop(0xC);
                }
                4 => {
                    self.code.constant(2, FLASH + 0x100);
                    self.code.ldr(2, 2, 0);
                }
                // Counts in memory, where the registers do not show it.
                5 if self.one_in(2) => {
                    self.code.ldr(2, OWN, 0);
                    self.code.adds(2, 1);
                    self.code.str(2, OWN, 0);
                    self.code.movs(2, 0);
                }
                6 => self.patch_site(),
                _ => self.code.narrow(NOP),
            }
        }
    }

    /// Waits until a word changes, or a counter's upper part does.
    fn wait_for_change(&mut self, address: u32) {
        const CMP_R0_R1: u32 = 0x4288;
        let counts = COUNTERS.contains(&address);
        let read = |this: &mut Self, register| {
            this.code.ldr(register, 4, 0);
            if counts {
                this.code.lsrs(register, register, 9);
            }
        };
        self.code.constant(4, address);
        read(self, 1);
        let top = self.code.here();
        self.idle();
        read(self, 0);
        self.code.narrow(CMP_R0_R1);
        self.code.branch(EQ, top, false);
    }

    /// Polls COUNTFLAG.
    fn wait_for_systick(&mut self) {
        let control = self.pick(&[5, 7]);
        self.start_systick(control);
        let top = self.code.here();
        self.idle();
        self.code.ldr(0, 4, 0);
        self.code.lsls(0, 0, 15);
        self.code.branch(PL, top, false);
    }

    /// Stops one core for good.
    fn park(&mut self) {
        let core = self.below(self.platform.cores);
        self.code.mov(0, CORE);
        self.code.cmp(0, core);
        let top = self.code.here();
        if self.one_in(2) {
            self.patch_site();
        }
        self.code.branch(EQ, top, false);
    }

    fn hold_hardware_lock(&mut self, bytes: u32) {
        let lock = LOCKS + 4 * (2 + self.below(8));
        self.code.constant(4, lock);
        let top = self.code.here();
        self.idle();
        self.code.ldr(0, 4, 0);
        self.code.cmp(0, 0);
        self.code.branch(EQ, top, false);
        self.work_or_wait(bytes);
        self.code.constant(4, lock);
        self.code.str(0, 4, 0);
    }

    /// Any value but one stands for a free lock, since memory starts with random ones.
    fn hold_exclusive_lock(&mut self, bytes: u32) {
        const HELD: u32 = 0x5A;
        self.code.constant(4, LOCK_WORD);
        let top = self.code.here();
        self.idle();
        self.code.wide(0xE854, 0x0F00);
        self.code.cmp(0, HELD);
        self.code.branch(EQ, top, false);
        self.code.movs(0, HELD);
        self.code.wide(0xE844, 0x0100);
        self.code.cmp(1, 0);
        self.code.branch(NE, top, false);
        self.work_or_wait(bytes);
        self.code.constant(4, LOCK_WORD);
        self.code.str(4, 4, 0);
    }

    fn work_or_wait(&mut self, bytes: u32) {
        match self.one_in(2) {
            true => self.instructions(bytes.min(20)),
            false => self.wait_for_change(FLAGS[0]),
        }
    }
}
