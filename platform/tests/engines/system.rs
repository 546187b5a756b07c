//! Random use of exceptions, sleep, system registers and devices.

use crate::assembler::{ALWAYS, BX_LR, EQ, LO, LR, MI, NE, NOP, PL, WFE, WFI};
use crate::instructions::CORE;
use crate::platform::{FLASH_ACR, IRQS, LOCKS, MAILBOX, SRAM, TIMER, UART, UNMODELLED, VIMS_CTL};
use crate::program::{Generator, Trait};

pub const MSP: u32 = 8;
pub const PSP: u32 = 9;
pub const CONTROL: u32 = 20;
const BASEPRI: u32 = 17;

pub const DWT: u32 = 0xE000_1000;
pub const SYSTICK: u32 = 0xE000_E010;
pub const ISPR: u32 = 0xE000_E200;
const ACTLR: u32 = 0xE000_E008;
pub const ISER: u32 = 0xE000_E100;
const IPR: u32 = 0xE000_E400;
pub const ICSR: u32 = 0xE000_ED04;
const AIRCR: u32 = 0xE000_ED0C;
const SCR: u32 = 0xE000_ED10;
pub const CCR: u32 = 0xE000_ED14;
const SHPR3: u32 = 0xE000_ED20;
const SHCSR: u32 = 0xE000_ED24;
const CFSR: u32 = 0xE000_ED28;
pub const CPACR: u32 = 0xE000_ED88;
pub const MPU_CTRL: u32 = 0xE000_ED94;
pub const MPU_RBAR: u32 = 0xE000_ED9C;
const DEMCR: u32 = 0xE000_EDFC;
const FPCCR: u32 = 0xE000_EF34;

const UNMAPPED: u32 = 0x7000_0000;

impl Generator<'_> {
    fn write(&mut self, address: u32, value: u32) {
        self.code.constant(4, address);
        self.code.constant(0, value);
        self.code.str(0, 4, 0);
    }

    fn write_one_of(&mut self, address: u32, values: &[u32]) {
        let value = self.pick(values);
        self.write(address, value);
    }

    fn read_one_of(&mut self, addresses: &[u32]) {
        let (address, rt) = (self.pick(addresses), self.low());
        self.code.constant(4, address);
        self.code.ldr(rt, 4, 0);
    }

    fn period(&mut self) -> u32 {
        let least = self.pick(&[100, 400, 2000]);
        least + self.below(2 * least)
    }

    fn some_cores(&mut self) -> u32 {
        1 + self.below((1 << self.platform.cores) - 1)
    }

    pub fn start_up(&mut self) {
        if self.platform.fpu {
            self.write(CPACR, 0xF << 20);
            self.write_one_of(FPCCR, &[0xC000_0000, 0xC000_0000, 0x8000_0000, 0]);
        }
        if self.platform.thumb2 {
            self.write(DEMCR, 1 << 24);
            self.write(DWT, 0x003E_0001);
            self.write_one_of(SHCSR, &[0, 0x7_0000]);
        }
        if self.platform.text.contains("accelerator") && self.one_in(2) {
            self.set_flash_mode();
        }
        for priorities in [IPR, IPR + 4, SHPR3] {
            let value = self.random.u32(..) | 0x4040_4040;
            self.write(priorities, value);
        }
        self.write(ISER, (1 << IRQS) - 1);
        if self.has(Trait::SysTick)
            || (self.has(Trait::Sleep) || self.has(Trait::Waits)) && !self.one_in(8)
        {
            self.start_systick(7);
        }
        if self.has(Trait::Timer) {
            self.start_timer();
        }
    }

    pub fn start_systick(&mut self, control: u32) {
        let period = self.period();
        self.write(SYSTICK + 4, period);
        self.write(SYSTICK, control);
    }

    pub fn systick(&mut self) {
        match self.below(6) {
            0 => self.write(SYSTICK + 8, 0),
            1 => {
                let control = self.pick(&[7, 7, 5]);
                self.start_systick(control);
            }
            _ => self.read_one_of(&[SYSTICK, SYSTICK + 8]),
        }
    }

    fn start_timer(&mut self) {
        let (period, cores) = (self.period(), self.some_cores());
        self.write(TIMER + 4, period);
        self.write(TIMER + 0x10, cores);
        self.write_one_of(TIMER, &[3, 3, 3, 7]);
    }

    pub fn timer(&mut self) {
        match self.one_in(6) {
            true => self.start_timer(),
            false => self.read_one_of(&[TIMER + 8, TIMER + 0x20]),
        }
    }

    pub fn acknowledge_timer(&mut self) {
        self.write(TIMER + 0xC, 1);
    }

    pub fn send_mail(&mut self) {
        let (core, cores) = (self.below(self.platform.cores), self.some_cores());
        match self.one_in(2) {
            true => self.write(MAILBOX + 0x10 * core, cores),
            false => self.write(MAILBOX + 0x100, cores),
        }
    }

    pub fn take_mail(&mut self) {
        self.code.mov(0, CORE);
        self.code.lsls(0, 0, 4);
        self.code.constant(4, MAILBOX);
        self.code.add(4, 0);
        self.code.ldr(1, 4, 0);
    }

    pub fn try_lock(&mut self) {
        let lock = LOCKS + 4 * self.below(2);
        self.code.constant(4, lock);
        self.code.ldr(0, 4, 0);
        self.code.cmp(0, 0);
        let lost = self.code.forward(EQ);
        self.instructions(10);
        self.code.str(0, 4, 0);
        self.code.bind(lost);
    }

    /// Whatever makes the machine stop for the host.
    pub fn call_host(&mut self) {
        match self.below(5) {
            0 => self.write(UART, b'\n'.into()),
            1 => self.write(LOCKS + 0x7C, 0),
            2 => self.read_one_of(&[UNMODELLED, 0xE000_2000]),
            _ => self.code.narrow(0xBEAB),
        }
    }

    pub fn sleep(&mut self) {
        match self.below(6) {
            // SLEEPONEXIT and SEVONPEND.
            0 => self.write_one_of(SCR, &[0, 2, 0x10, 0x10]),
            _ if self.in_handler => self.write(SCR, 0),
            1 | 2 => self.code.narrow(WFI),
            _ => self.code.narrow(WFE),
        }
    }

    pub fn pend(&mut self) {
        const SVC: u32 = 0xDF00;
        match self.below(4) {
            _ if self.in_handler && !self.one_in(4) => {}
            0 if !self.in_handler => self.code.wide(SVC, NOP),
            // PendSV, SysTick and NMI.
            1 => self.write_one_of(ICSR, &[1 << 28, 1 << 26, 1 << 31]),
            _ => self.write_one_of(ISPR, &[1, 2, 4, 8, 15]),
        }
    }

    pub fn mask_interrupts(&mut self, bytes: u32) {
        if self.platform.thumb2 && self.one_in(2) {
            let level = self.pick(&[0x80, 0xC0]);
            self.code.movs(0, level);
            self.code.msr(BASEPRI, 0);
            self.body(bytes);
            self.code.movs(0, 0);
            self.code.msr(BASEPRI, 0);
        } else {
            self.code.narrow(0xB672);
            self.body(bytes);
            self.code.narrow(0xB662);
        }
    }

    /// Until the next SVC or fault.
    pub fn drop_privilege(&mut self) {
        self.code.mrs(0, CONTROL);
        self.code.movs(4, 1);
        self.code.orrs(0, 4);
        self.code.msr(CONTROL, 0);
    }

    pub fn restore_privilege(&mut self) {
        self.code.mrs(0, CONTROL);
        self.code.lsrs(0, 0, 1);
        self.code.lsls(0, 0, 1);
        self.code.msr(CONTROL, 0);
    }

    /// DSB, DMB, ISB, CLREX or a read of APSR.
    pub fn barrier(&mut self) {
        match self.pick(&[0x8F4F, 0x8F5F, 0x8F6F, 0x8F2F]) {
            0x8F2F if !self.platform.thumb2 || self.random.bool() => self.code.mrs(1, 0),
            second => self.code.wide(0xF3BF, second),
        }
    }

    fn set_flash_mode(&mut self) {
        match self.one_in(2) {
            true => self.write_one_of(FLASH_ACR, &[0x705, 0x705, 0x602, 0x103, 0x1801]),
            false => self.write_one_of(VIMS_CTL, &[0, 1, 5, 5, 0x21, 0x23]),
        }
    }

    pub fn configure(&mut self) {
        match self.below(4) {
            // UNALIGN_TRP and DIV_0_TRP.
            0 if self.has(Trait::Faults) => self.write_one_of(CCR, &[0x200, 0x208, 0x210]),
            1 => self.write_one_of(ACTLR, &[0, 0, 2, 4, 0x200, 0x206]),
            2 if self.one_in(4) => self.set_flash_mode(),
            _ => self.read_one_of(&[DWT + 4, DWT + 4, DWT + 8, DWT + 0x14, DWT + 0x18]),
        }
    }

    pub fn request_reset(&mut self) {
        // Only when a counter happens to allow it, or the program would never get further.
        self.read_one_of(&[TIMER + 0x20]);
        self.code.ldr(0, 4, 0);
        self.code.lsls(0, 0, 28);
        let not_now = self.code.forward(NE);
        self.write(AIRCR, 0x05FA_0004);
        self.code.bind(not_now);
    }

    /// Lays a small region with random rights over data or code, on one that allows everything.
    pub fn protect(&mut self) {
        let target = match self.random.choice(&self.functions).copied() {
            Some(function) if self.random.bool() => function + 32 * self.below(3),
            _ if self.one_in(3) => self.code.here() + 64 + self.below(64),
            _ => self.data_area() + self.pick(&[0, 32, 0x400, 0x420]),
        };
        let size_bits = if self.platform.thumb2 { 5 } else { 8 };
        let rights = self.below(2) << 28 | self.pick(&[0, 1, 3, 3, 6]) << 24;
        for (base, attributes) in [
            (0x10, 3 << 24 | 31 << 1 | 1),
            (
                target >> size_bits << size_bits | 0x11,
                rights | (size_bits - 1) << 1 | 1,
            ),
        ] {
            self.write(MPU_RBAR, base);
            self.write(MPU_RBAR + 4, attributes);
        }
        self.write_one_of(MPU_CTRL, &[0, 1, 5, 5]);
    }

    pub fn fault(&mut self) {
        let rt = self.low();
        match self.below(6) {
            0 => self.code.narrow(0xDE00),
            1 => self.code.narrow(0xBE01),
            2 => self.read_one_of(&[UNMAPPED, TIMER + 0x800]),
            3 => self.write(UNMAPPED, 0),
            4 => {
                let address = self.pick(&[TIMER + 0x800, SRAM + 0x1_FFFC]);
                self.code.constant(4, address);
                self.code.narrow(0xC400 | 0x3 << rt & 0xF);
            }
            _ => {
                // Nothing there, execute-never, or no Thumb bit.
                let even = self.code.here();
                let target = self.pick(&[UNMAPPED | 1, UART | 1, even]);
                self.code.constant(4, target);
                self.code.blx(4);
            }
        }
    }

    /// Keeps the program going: lifts protection if there is any, else skips what faulted.
    pub fn fault_handler(&mut self) {
        const STACKED_LR: u32 = 20;
        const STACKED_PC: u32 = 24;
        const STACKED_XPSR: u32 = 28;
        self.restore_privilege();
        let code = &mut self.code;
        code.constant(1, MPU_CTRL);
        code.ldr(2, 1, 0);
        code.movs(3, 0);
        code.str(3, 1, 0);
        code.cmp(2, 0);
        let protected = code.forward(NE);
        let imprecise = self.platform.thumb2.then(|| {
            code.constant(1, CFSR);
            code.ldr(2, 1, 0);
            code.str(2, 1, 0);
            code.lsls(2, 2, 21);
            code.forward(MI)
        });

        code.mov(0, LR);
        code.lsls(0, 0, 29);
        code.mrs(0, MSP);
        let on_main_stack = code.forward(PL);
        code.mrs(0, PSP);
        code.bind(on_main_stack);

        code.ldr(1, 0, STACKED_XPSR);
        code.ldr(2, 0, STACKED_PC);
        code.lsls(3, 1, 7);
        let not_thumb = code.forward(PL);
        code.lsrs(3, 2, 30);
        let not_code = code.forward(NE);
        code.ldrh(3, 2);
        code.adds(2, 2);
        code.lsrs(3, 3, 11);
        code.cmp(3, 0x1D);
        let narrow = code.forward(LO);
        code.adds(2, 2);
        let wide = code.forward(ALWAYS);

        code.bind(not_thumb);
        code.bind(not_code);
        code.ldr(2, 0, STACKED_LR);
        code.subs(2, 1);

        code.bind(narrow);
        code.bind(wide);
        code.str(2, 0, STACKED_PC);
        code.constant(3, 0xF800_03FF);
        code.ands(1, 3);
        code.constant(3, 1 << 24);
        code.orrs(1, 3);
        code.str(1, 0, STACKED_XPSR);
        code.bind(protected);
        if let Some(imprecise) = imprecise {
            code.bind(imprecise);
        }
        code.narrow(BX_LR);
    }
}
