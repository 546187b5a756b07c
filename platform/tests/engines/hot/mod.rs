//! Fixed programs in which something happens to a loop that runs as compiled code.

mod edges;
mod exits;
mod flash;
mod float;
mod interrupts;
mod protection;
mod rewriting;
mod sharing;
mod tracepoints;

use vpil_platform::{Cycle, Engine};

use crate::assembler::{ALWAYS, BX_LR, Code, NE, SP, WFI};
use crate::case::{Act, Case, View};
use crate::compare;
use crate::instructions::{CORE, OWN};
use crate::platform::{CORE_NUMBER, DATA, FLASH, IRQS, Platform, SRAM, STACK_BYTES, STACKS};
use crate::system::{CPACR, ISER};

const HANDLER: u32 = FLASH + 0x100;
const MAIN: u32 = FLASH + 0x400;
/// The data of core 0. Those of each further core follow.
const OWN_DATA: u32 = SRAM + DATA + OWN_BYTES;
const OWN_BYTES: u32 = 0x400;

const SEMIHOSTING: u32 = 0xBEAB;
const STACKED_PC: u32 = 24;

/// The ways in which cores come to run compiled code.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Setting {
    Alone,
    /// Two cores that run ahead of each other.
    Cached,
    /// Two cores in decoupled execution.
    Contending,
}

impl Setting {
    const ALL: [Self; 3] = [Self::Alone, Self::Cached, Self::Contending];

    fn platform(self) -> Platform {
        let cache = |name| format!("[{name}]\nsize = 4096\nline = 32\nways = 4\n");
        match self {
            Self::Alone => Platform::fixed(1, "path = 'direct'"),
            Self::Cached => Platform::fixed(2, &(cache("icache") + &cache("dcache"))),
            Self::Contending => Platform::fixed(2, "path = 'direct'"),
        }
    }
}

/// A program with one handler for all exceptions.
struct Firmware {
    main: Code,
    handler: Code,
    others: Vec<Code>,
    script: Vec<(Cycle, Act)>,
}

impl Firmware {
    fn new() -> Self {
        Self::at(MAIN)
    }

    /// It starts by giving each core its number, its data, a stack, the FPU and all interrupts.
    fn at(address: u32) -> Self {
        let mut main = Code::new(address, true);
        main.set_word(CPACR, 0xF << 20);
        main.set_word(ISER, (1 << IRQS) - 1);
        main.constant(0, CORE_NUMBER);
        main.ldr(0, 0, 0);
        main.mov(CORE, 0);
        for (register, first, bytes) in [
            (OWN, OWN_DATA, OWN_BYTES),
            (SP, SRAM + STACKS + STACK_BYTES, STACK_BYTES),
        ] {
            main.lsls(1, 0, bytes.ilog2());
            main.constant(2, first);
            main.add(1, 2);
            main.mov(register, 1);
        }
        (0..4).for_each(|register| main.movs(register, 0));
        Self {
            main,
            handler: Code::new(HANDLER, true),
            others: Vec::new(),
            script: vec![(0, Act::ExpectHost)],
        }
    }

    /// Cores that come to the end of the program sleep through the rest of the `cycles`.
    fn into_case(mut self, platform: Platform, cycles: Cycle) -> Case {
        self.main.sleep_for_good();
        self.handler.narrow(BX_LR);
        let mut vectors = Code::new(FLASH, true);
        vectors.word(SRAM + STACKS + STACK_BYTES);
        vectors.word(self.main.base | 1);
        (2..16 + IRQS).for_each(|_| vectors.word(HANDLER | 1));
        self.others.extend([vectors, self.handler, self.main]);
        self.script.push((cycles, Act::Nothing));
        Case {
            platform,
            sections: self.others,
            script: self.script,
        }
    }
}

impl Code {
    fn sleep_for_good(&mut self) {
        let top = self.here();
        self.narrow(WFI);
        self.branch(ALWAYS, top, false);
    }

    /// A loop that counts R5 down.
    fn repeat(&mut self, iterations: u32, body: impl FnOnce(&mut Self)) {
        self.constant(5, iterations);
        let top = self.here();
        body(self);
        self.subs(5, 1);
        self.branch(NE, top, false);
    }

    /// Code that only one core runs. It changes R0.
    fn on_core(&mut self, core: u32, body: impl FnOnce(&mut Self)) {
        self.mov(0, CORE);
        self.cmp(0, core);
        let others = self.forward(NE);
        body(self);
        self.bind(others);
    }

    /// Counts in the core's own data, by way of R1.
    fn work(&mut self) {
        self.ldr(1, OWN, 0);
        self.adds(1, 1);
        self.str(1, OWN, 0);
    }

    /// It changes R0 and R1.
    fn set_word(&mut self, address: u32, value: u32) {
        self.constant(0, address);
        self.constant(1, value);
        self.str(1, 0, 0);
    }

    /// Adds a value to a digest that it rotates, so that a wrong one shows at the end.
    fn fold(&mut self, digest: u32, value: u32) {
        self.wide(0xEB00 | value, 0x1070 | digest << 8 | digest);
    }
}

/// Compares the engines, and requires so many percent of the instructions to have been compiled.
#[track_caller]
fn compare_hot(case: &Case, percent: u64) -> Vec<View> {
    let (views, savings) = compare(case, 0);
    let all = views.last().unwrap().instructions();
    assert!(
        100 * savings.jit_instructions >= percent * all,
        "{savings:?} of {all} instructions"
    );
    views
}

/// The core registers of core 0 at the end.
fn registers(views: &[View]) -> [u32; 16] {
    views.last().unwrap().cores[0].cpu.regs.r
}

#[test]
fn a_host_without_a_back_end_takes_the_other_shortcuts() {
    for setting in Setting::ALL {
        let mut firmware = Firmware::new();
        firmware.main.repeat(2000, Code::work);
        let case = firmware.into_case(setting.platform(), 30_000);
        let expected = compare_hot(&case, 70).pop().unwrap();
        let mut machine = case.machine(Engine::Blocks);
        machine.forgo_back_end();
        machine.expect_host(true);
        let stop = machine.run_until(expected.now);
        assert!(case.view(&machine, stop) == expected, "{setting:?}");
        let savings = machine.savings();
        let saved = savings.memoised_instructions + savings.decoupled_instructions;
        assert!(10 * saved > 7 * expected.instructions(), "{savings:?}");
        assert_eq!(savings.jit_instructions, 0);
    }
}
