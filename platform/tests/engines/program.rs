//! A whole random program: functions, handlers, and an endless thread for each core.

use fastrand::Rng;

use crate::assembler::{ALWAYS, Code, LR, SEV, SP};
use crate::instructions::CORE;
use crate::platform::{
    CORE_NUMBER, DATA, FLASH, IRQS, LOW_RAM, MAILBOX_IRQ, Platform, SRAM, STACK_BYTES, STACKS,
    TIMER_IRQ, pick,
};
use crate::system::{CONTROL, PSP};

macro_rules! traits {
    ($($name:ident: $percent:literal,)*) => {
        /// Something that a program may do. Each program has only some, because many of them keep
        /// the default engine from taking the shortcuts that the others are to test.
        #[derive(Clone, Copy, Debug)]
        pub enum Trait { $($name),* }

        impl Trait {
            pub const ALL: &[Self] = &[$(Self::$name),*];
            /// The share of programs that have each.
            const PERCENT: &[u32] = &[$($percent),*];
        }
    };
}

traits! {
    Loops: 95, Calls: 85, Skips: 80, IfThen: 80, Switches: 50, ComputedReturns: 40, LongRuns: 25,
    Transfers: 90, Indexed: 60, Walks: 60, Tables: 50, Stack: 50, Unaligned: 35, BitBand: 25, Pointers: 50,
    Multiplies: 60, Float: 80, Barriers: 35, Configures: 35,
    Sharing: 65, Exclusives: 40, Locks: 25, Mail: 30, Events: 35,
    SysTick: 40, Timer: 35, Pends: 30, Masks: 30, Sleep: 35, Waits: 30,
    CodeInRam: 40, Rewrites: 20, Faults: 20, Protects: 20, Unprivileged: 10, Host: 15, Resets: 4,
}

pub struct Program {
    pub sections: Vec<Code>,
    pub functions: Vec<u32>,
    /// Halfwords that can be replaced by any 16-bit arithmetic.
    pub patch_sites: Vec<u32>,
}

pub struct Generator<'a> {
    pub random: &'a mut Rng,
    pub platform: &'a Platform,
    pub code: Code,
    /// For each trait, one in how many chances it takes; zero if the program lacks it.
    pub rarity: Vec<u32>,
    /// How many words of data each pointer reaches.
    pub spread: u32,
    pub calm: bool,
    pub in_handler: bool,
    pub functions: Vec<u32>,
    pub patch_sites: Vec<u32>,
}

impl Program {
    /// A `calm` one seldom does what takes more than the core and SRAM.
    pub fn random(random: &mut Rng, platform: &Platform, calm: bool) -> Self {
        use Trait::{Barriers, BitBand, SysTick, Timer, Unaligned};
        let percent = |(&name, &percent): (&Trait, &u32)| match name {
            SysTick | Timer => percent,
            _ if name as u8 > Barriers as u8 || matches!(name, BitBand | Unaligned) => {
                percent / if calm { 6 } else { 1 }
            }
            _ => percent,
        };
        let rarity = (Trait::ALL.iter().zip(Trait::PERCENT).map(percent))
            .map(|percent| match random.u32(..100) < percent {
                true if percent >= 60 => 1,
                true => pick(random, &[1, 2, 6]),
                false => 0,
            })
            .collect();
        let mut generator = Generator {
            spread: pick(random, &[2, 8, 32]),
            random,
            platform,
            code: Code::new(SRAM, platform.thumb2),
            rarity,
            calm,
            in_handler: false,
            functions: Vec::new(),
            patch_sites: Vec::new(),
        };
        let mut sections = Vec::new();
        for next in [LOW_RAM, FLASH + 0x100] {
            if generator.has(Trait::CodeInRam) {
                generator.add_functions();
            }
            let next = Code::new(next, platform.thumb2);
            sections.push(std::mem::replace(&mut generator.code, next));
        }
        generator.add_functions();
        sections.push(generator.vector_table());
        assert!(generator.code.here() <= FLASH + DATA);
        sections.push(generator.code);
        Self {
            sections,
            functions: generator.functions,
            patch_sites: generator.patch_sites,
        }
    }
}

impl Generator<'_> {
    pub fn below(&mut self, limit: u32) -> u32 {
        self.random.u32(..limit)
    }

    pub fn one_in(&mut self, chances: u32) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(self.random, choices)
    }

    pub fn has(&self, wanted: Trait) -> bool {
        self.rarity[wanted as usize] > 0
    }

    /// Code that shows a trait. What it nests takes about `bytes`.
    pub fn piece(&mut self, chosen: Trait, bytes: u32) {
        let (thumb2, nests) = (self.platform.thumb2, bytes >= 4);
        match chosen {
            Trait::Loops | Trait::Transfers if nests && !self.in_handler => {
                self.counted_loop(bytes);
            }
            Trait::Calls if !self.in_handler || self.one_in(4) => self.call(),
            Trait::Skips => self.skip(),
            Trait::IfThen | Trait::Multiplies if thumb2 => self.if_then(),
            Trait::Switches => self.switch(),
            Trait::ComputedReturns if thumb2 => self.computed_return(),
            Trait::LongRuns if nests => self.long_run(),
            Trait::Indexed => self.indexed(),
            Trait::Tables => self.look_up(),
            Trait::Walks => self.walk(),
            Trait::Stack if nests => self.use_stack(bytes),
            Trait::BitBand if thumb2 => self.bit_band(),
            Trait::Pointers if self.one_in(2) => self.point_at_own(),
            Trait::Pointers => self.point_at_shared(),
            Trait::Barriers => self.barrier(),
            Trait::Configures => self.configure(),
            Trait::Exclusives if thumb2 => self.exclusive(),
            Trait::Locks => self.try_lock(),
            Trait::Mail if !self.in_handler => self.send_mail(),
            Trait::Events => self.code.narrow(SEV),
            Trait::SysTick => self.systick(),
            Trait::Timer => self.timer(),
            Trait::Pends => self.pend(),
            Trait::Masks if nests => self.mask_interrupts(bytes),
            Trait::Sleep => self.sleep(),
            Trait::Waits => self.wait(bytes),
            Trait::Rewrites if self.one_in(3) => self.rewrite_code(),
            Trait::Rewrites | Trait::CodeInRam => self.patch_site(),
            Trait::Faults => self.fault(),
            Trait::Protects => self.protect(),
            Trait::Unprivileged => self.drop_privilege(),
            Trait::Host => self.call_host(),
            Trait::Resets => self.request_reset(),
            _ => self.instruction(),
        }
    }

    fn add_functions(&mut self) {
        for _ in 0..1 + self.below(4) {
            let address = self.code.here();
            if self.one_in(2) {
                self.leaf();
            } else {
                self.code.push(1 << 4 | 1 << LR);
                self.body(80);
                self.epilogue();
            }
            self.functions.push(address);
            // The prefetcher reads this, and never runs it.
            self.patch_site();
        }
    }

    fn handler(&mut self, exception: u32) -> u32 {
        const SVCALL: u32 = 11;
        let address = self.code.here();
        self.code.push(1 << 4 | 1 << LR);
        match exception.checked_sub(16) {
            Some(TIMER_IRQ) => self.acknowledge_timer(),
            Some(MAILBOX_IRQ) => self.take_mail(),
            _ if exception == SVCALL => self.restore_privilege(),
            _ => {}
        }
        if self.has(Trait::Waits) && self.one_in(2) {
            self.raise_flag();
        }
        self.body(30);
        self.epilogue();
        address
    }

    fn thread(&mut self) -> u32 {
        let address = self.code.here();
        for register in 0..4 {
            let value = self.random.u32(..);
            self.code.constant(register, value);
            self.code.add(register, CORE);
        }
        self.point_at_shared();
        self.point_at_own();
        self.start_up();
        let top = self.code.here();
        let bytes = self.pick(&[40, 150, 400]);
        self.body(bytes);
        if self.has(Trait::Waits) && !self.one_in(4) {
            self.wait(bytes);
        }
        // Data must keep changing, or all paths would soon be the same.
        self.code.constant(4, 0x9E37_79B9);
        self.code.add(4, 11);
        self.code.mov(11, 4);
        self.code.lsrs(0, 4, 13);
        self.code.add(1, 4);
        self.code.adds(5, 1);
        if self.code.here() - top < 2000 {
            self.code.branch(ALWAYS, top, false);
        } else {
            self.code.call(top);
        }
        address
    }

    /// Gives each core its stacks and one of four threads.
    fn reset_handler(&mut self) -> u32 {
        let distinct: Vec<_> = (0..1 + self.below(4)).map(|_| self.thread()).collect();
        self.code.align(4);
        let threads = self.code.here();
        for &thread in distinct.iter().cycle().take(4) {
            self.code.word(thread | 1);
        }
        let other = if self.calm { SRAM } else { LOW_RAM };
        let stacks = self.pick(&[SRAM, SRAM, other]) + STACKS + STACK_BYTES;
        let process_stack = self.one_in(3);
        let code = &mut self.code;
        let address = code.here();
        code.constant(0, CORE_NUMBER);
        code.ldr(0, 0, 0);
        code.mov(CORE, 0);
        code.lsls(1, 0, STACK_BYTES.ilog2());
        code.constant(2, stacks - 16);
        code.add(2, 1);
        code.mov(SP, 2);
        if process_stack {
            code.constant(1, (3 * STACK_BYTES / 4).wrapping_neg());
            code.add(2, 1);
            code.msr(PSP, 2);
            code.movs(1, 2);
            code.msr(CONTROL, 1);
        }
        code.lsls(0, 0, 30);
        code.lsrs(0, 0, 28);
        code.constant(1, threads);
        code.add(1, 0);
        code.ldr(1, 1, 0);
        code.bx(1);
        address
    }

    fn vector_table(&mut self) -> Code {
        let mut table = Code::new(FLASH, false);
        table.word(SRAM + STACKS + STACK_BYTES);
        table.word(self.reset_handler() | 1);
        let faults = self.code.here();
        if self.one_in(12) {
            self.code.branch(ALWAYS, faults, false);
        }
        self.fault_handler();
        self.in_handler = true;
        for exception in 2..16 + IRQS {
            let handler = match exception {
                3..=10 | 12 | 13 => faults,
                _ => self.handler(exception),
            };
            table.word(handler | 1);
        }
        table
    }
}
