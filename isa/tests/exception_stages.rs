//! What the platform relies on when it steps a core through exception entry and return.

use std::collections::{BTreeMap, HashSet};

use vpil_isa::{
    Access, Architecture, Cpu, CpuConfig, Fault, FaultRecord, Features, Flow, ItState, Memory,
    Refusal, Registers, Retry, Stage, SystemError, decode,
};

const ISER: u32 = 0x100;
const ISPR: u32 = 0x200;
const IPR: u32 = 0x400;
const VTOR: u32 = 0xD08;
const AIRCR: u32 = 0xD0C;
const SHCSR: u32 = 0xD24;
const CFSR: u32 = 0xD28;
const HFSR: u32 = 0xD2C;
const CPACR: u32 = 0xD88;
const FPCCR: u32 = 0xF34;
const STACK: u32 = 0x2000_1000;
const THREAD: u32 = 0x800;

/// RAM below 0x4000_0000 that makes every access wait once. Vector n leads to 0x1000 + 4n.
#[derive(Default)]
struct SlowMemory {
    words: BTreeMap<u32, u32>,
    waiting: Option<Access>,
}

impl SlowMemory {
    fn admit(&mut self, access: Access) -> Result<(), Refusal> {
        let Some(asked) = self.waiting.take() else {
            self.waiting = Some(access);
            return Err(Refusal::Retry);
        };
        assert_eq!(access, asked);
        match access.address {
            ..0x4000_0000 => Ok(()),
            address => Err(Refusal::BusError(address)),
        }
    }
}

impl Memory for SlowMemory {
    fn load(&mut self, access: Access) -> Result<u32, Refusal> {
        self.admit(access).map(|()| 0x1001 + access.address)
    }

    fn store(&mut self, _: Access, _: u32) -> Result<(), Refusal> {
        unreachable!("frames are stored whole")
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        unreachable!("no stage is exclusive")
    }

    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal> {
        self.admit(access)?;
        for (word, address) in words.iter_mut().zip((access.address..).step_by(4)) {
            *word = self.words.get(&address).copied().unwrap_or(!address);
        }
        Ok(())
    }

    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal> {
        self.admit(access)?;
        let addresses = (access.address..).step_by(4);
        self.words.extend(addresses.zip(words.iter().copied()));
        Ok(())
    }
}

fn config(architecture: Architecture) -> CpuConfig {
    let v6m = architecture == Architecture::V6M;
    CpuConfig {
        features: Features {
            architecture,
            fpu: architecture == Architecture::V7EM,
        },
        cpuid: 0,
        interrupts: if v6m { 32 } else { 240 },
        priority_bits: if v6m { 2 } else { 4 },
        mpu_regions: 8,
        vtor_and_privilege: true,
        vector_table: 0,
    }
}

struct Bench {
    cpu: Cpu,
    memory: SlowMemory,
}

impl Bench {
    /// Every interrupt is enabled, and IRQ 0 is less urgent than the rest.
    fn new(config: CpuConfig) -> Self {
        let mut bench = Self {
            cpu: Cpu::new(config),
            memory: SlowMemory::default(),
        };
        bench.cpu.reset(STACK, THREAD | 1);
        (0..8).for_each(|word| bench.write(ISER + 4 * word, u32::MAX));
        bench.write(IPR, 0x80);
        bench
    }

    fn m4f() -> Self {
        Self::new(config(Architecture::V7EM))
    }

    fn write(&mut self, offset: u32, value: u32) {
        self.cpu.write_system(offset, value, u32::MAX).unwrap();
    }

    /// Advances until `until` or the end, and returns the stages done.
    fn run(&mut self, until: Option<Stage>) -> Vec<Stage> {
        let mut done = Vec::new();
        while let Some(stage) = self.cpu.stage().filter(|&stage| Some(stage) != until) {
            let before = self.cpu.clone();
            match self.cpu.advance(&mut self.memory) {
                Ok(()) => done.push(stage),
                Err(Retry) => assert_eq!(self.cpu, before),
            }
            assert!(done.len() < 10, "no end in sight: {done:?}");
        }
        done
    }

    fn begin(&mut self, irq: u16) {
        self.cpu.pulse_irq(irq);
        assert!(self.cpu.exception_ready());
        self.cpu.begin_entry();
    }

    fn enter(&mut self) -> Vec<Stage> {
        self.cpu.begin_entry();
        self.run(None)
    }

    fn begin_return(&mut self) {
        let features = self.cpu.config().features;
        let bx_lr = decode(0x4770, 0, self.cpu.regs.pc(), ItState::default(), features);
        let flow = Flow::ExceptionReturn(self.cpu.regs.r[Registers::LR]);
        self.cpu.retire(&bx_lr, flow);
    }
}

#[test]
fn an_extended_frame_goes_out_and_comes_back_in_stages() {
    use Stage::*;
    let mut bench = Bench::m4f();
    bench.write(CPACR, 0xF << 20);
    bench.write(FPCCR, 1 << 31);
    bench.cpu.prepare_float_context();
    bench.cpu.regs.s[15] = 7;
    let before = bench.cpu.regs;

    bench.begin(239);
    let entry = [PushFrame, PushFloatFrame, Activate, FetchVector];
    assert_eq!(bench.run(None), entry);
    assert_eq!(bench.cpu.regs.pc(), 0x1000 + 4 * 255);
    assert_eq!(bench.memory.words[&(STACK - 0x68 + 0x5C)], 7);

    bench.cpu.regs.s[15] = 0;
    bench.begin_return();
    assert_eq!(bench.run(None), [Return, PopFrame, PopFloatFrame]);
    assert_eq!(bench.cpu.regs, before);
}

#[test]
fn a_late_arrival_takes_the_frame_and_the_first_comer_is_chained() {
    let mut bench = Bench::m4f();
    bench.begin(0);
    assert_eq!(bench.cpu.advance(&mut bench.memory), Err(Retry));
    bench.cpu.pulse_irq(100);
    bench.run(None);
    assert_eq!(bench.cpu.exception_number(), 116);

    bench.begin_return();
    let chain = [Stage::Return, Stage::Activate, Stage::FetchVector];
    assert_eq!(bench.run(None), chain);
    assert_eq!(bench.cpu.exception_number(), 16);
    assert_eq!(bench.cpu.regs.r[Registers::SP], STACK - 32);
}

#[test]
fn a_pop_can_be_abandoned_for_a_new_interrupt() {
    let mut bench = Bench::m4f();
    bench.begin(1);
    bench.run(None);
    bench.begin_return();
    bench.run(Some(Stage::PopFrame));
    assert!(!bench.cpu.can_tail_chain());

    bench.cpu.pulse_irq(0);
    assert!(bench.cpu.can_tail_chain());
    bench.cpu.tail_chain();
    assert_eq!(bench.run(None), [Stage::Activate, Stage::FetchVector]);
    assert_eq!(bench.cpu.regs.r[Registers::LR], 0xFFFF_FFF9);
}

#[test]
fn an_entry_whose_exception_is_withdrawn_undoes_itself() {
    let mut bench = Bench::m4f();
    let before = bench.cpu.clone();
    bench.begin(0);
    bench.write(ISPR + 0x80, 1);
    bench.run(None);
    assert_eq!(bench.cpu, before);
}

#[test]
fn the_first_fault_is_remembered_until_its_handler_returns() {
    let mut bench = Bench::m4f();
    bench.cpu.raise(Fault::Undefined);
    bench.cpu.raise(Fault::ImpreciseBusError(0));
    bench.enter();
    let first = FaultRecord {
        fault: Fault::Undefined,
        pc: THREAD,
        lr: u32::MAX,
    };
    assert_eq!(bench.cpu.fault_in_progress(), Some(first));
    bench.begin_return();
    bench.run(None);
    assert_eq!(bench.cpu.fault_in_progress(), None);
}

#[test]
fn an_imprecise_bus_error_waits_for_its_turn_and_escalates_only_if_disabled() {
    const BUSFAULTENA: u32 = 1 << 17;
    for (shcsr, exception, hfsr) in [(BUSFAULTENA, 5, 0), (0, 3, 1 << 30)] {
        let mut bench = Bench::m4f();
        bench.write(SHCSR, shcsr);
        bench.begin(1);
        bench.run(None);
        bench.cpu.raise(Fault::ImpreciseBusError(0x7000_0000));
        if shcsr == BUSFAULTENA {
            assert!(!bench.cpu.exception_ready());
            bench.begin_return();
            bench.run(None);
        } else {
            bench.enter();
        }
        assert_eq!(bench.cpu.exception_number(), exception);
        assert_eq!(bench.cpu.read_system(CFSR), Ok(1 << 10));
        assert_eq!(bench.cpu.read_system(HFSR), Ok(hfsr));
    }
}

#[test]
fn a_line_that_is_high_through_a_reset_is_pending_after_it() {
    let mut bench = Bench::m4f();
    bench.cpu.set_irq_level(33, true);
    bench.cpu.pulse_irq(34);
    let request = bench.cpu.write_system(AIRCR, 0x05FA_0004, u32::MAX);
    assert_eq!(request, Err(SystemError::ResetRequested));
    bench.cpu.reset(STACK, THREAD | 1);
    assert_eq!(bench.cpu.read_system(ISPR + 4), Ok(0b10));
    assert!(!bench.cpu.exception_ready());
}

#[test]
fn a_cortex_m0_has_neither_vtor_nor_mpu() {
    let mut bench = Bench::new(CpuConfig {
        vtor_and_privilege: false,
        mpu_regions: 0,
        ..config(Architecture::V6M)
    });
    for offset in [VTOR, 0xD90, 0xD94, 0xD9C] {
        bench.write(offset, u32::MAX);
        assert_eq!(bench.cpu.read_system(offset), Ok(0));
    }
    assert_eq!(bench.cpu.vector_table(), 0);
    assert!(!bench.cpu.mpu_active());
}

#[test]
fn every_sequence_ends_whatever_firmware_has_written() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut stages_met = HashSet::new();
    for architecture in [Architecture::V6M, Architecture::V7M, Architecture::V7EM].repeat(300) {
        let mut bench = Bench::new(config(architecture));
        for _ in 0..100 {
            let cpu = &mut bench.cpu;
            match random.u8(..8) {
                _ if cpu.locked_up() => break,
                _ if cpu.exception_ready() => cpu.begin_entry(),
                0 => cpu.regs.r[Registers::SP] = random.u32(..0x5000_0000),
                1 => cpu.regs.r[Registers::LR] = random.u32(0xFFFF_FFE0..),
                2 if cpu.exception_number() != 0 => bench.begin_return(),
                3 => cpu.pulse_irq(random.u16(..300)),
                4 => _ = cpu.write_system(random.u32(..0x1000), random.u32(..), u32::MAX),
                5 if cpu.config().features.fpu => cpu.prepare_float_context(),
                6 => {
                    bench.write(CPACR, random.u32(..));
                    bench.write(FPCCR, random.u32(..));
                }
                _ => _ = cpu.write_system(random.u32(0xD0C..0xDC0), random.u32(..), u32::MAX),
            }
            stages_met.extend(bench.run(None));
        }
    }
    assert_eq!(stages_met.len(), 8, "{stages_met:?}");
}
