//! Runs a case on this crate.

use crate::case::{Case, Contents, Ending, M0, Outcome, SPECIAL, Stored};
use vpil_isa::{
    Access, Cpu, CpuConfig, Fault, Features, Flow, Memory, Op, Refusal, Reg, Trap, execute,
};

/// Memory that notes what it is asked, and can refuse.
#[derive(Default)]
pub struct Recorder {
    pub contents: Contents,
    pub refusal: Option<Refusal>,
    pub reservation_lost: bool,
    pub accesses: Vec<Access>,
    pub stored: Stored,
}

impl Recorder {
    fn begin(&mut self, access: Access) -> Result<(), Refusal> {
        self.accesses.push(access);
        self.refusal.map_or(Ok(()), Err)
    }
}

fn word_addresses(access: Access) -> impl Iterator<Item = u32> {
    (0..).map(move |index| access.address.wrapping_add(4 * index))
}

impl Memory for Recorder {
    fn load(&mut self, access: Access) -> Result<u32, Refusal> {
        self.begin(access)?;
        Ok(self.contents.read(access.address, access.size.bytes()))
    }

    fn store(&mut self, access: Access, value: u32) -> Result<(), Refusal> {
        self.begin(access)?;
        self.stored
            .write(access.address, access.size.bytes(), value);
        Ok(())
    }

    fn store_exclusive(&mut self, access: Access, value: u32) -> Result<bool, Refusal> {
        if self.reservation_lost {
            self.begin(access).map(|()| false)
        } else {
            self.store(access, value).map(|()| true)
        }
    }

    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal> {
        // A refused load may leave anything in the buffer.
        for (word, address) in words.iter_mut().zip(word_addresses(access)) {
            *word = self.contents.read(address, 4);
        }
        self.begin(access)
    }

    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal> {
        self.begin(access)?;
        for (word, address) in words.iter().zip(word_addresses(access)) {
            self.stored.write(address, 4, *word);
        }
        Ok(())
    }
}

pub struct Subject {
    pub cpu: Cpu,
    pub memory: Recorder,
}

impl Subject {
    pub fn new(case: &Case) -> Self {
        let memory = Recorder {
            contents: case.memory,
            ..Recorder::default()
        };
        let mut subject = Self {
            cpu: new_cpu(case.word.features),
            memory,
        };
        subject.cpu.regs = case.regs;
        subject.cpu.exclusive = case.reserved;
        for (sysm, value) in SPECIAL.into_iter().zip(case.special.into_iter().flatten()) {
            subject.through_r0(
                Op::WriteSpecial {
                    rn: Reg::R0,
                    sysm,
                    mask: 0b10,
                },
                value,
            );
        }
        subject
    }

    pub fn execute(&mut self, op: &Op) -> Result<Flow, Trap> {
        execute(&mut self.cpu, op, &mut self.memory)
    }

    /// Runs MRS or MSR with `value` in R0, and gives R0 afterwards without changing it.
    fn through_r0(&mut self, op: Op, value: u32) -> u32 {
        let saved = std::mem::replace(&mut self.cpu.regs.r[0], value);
        assert_eq!(self.execute(&op), Ok(Flow::Next));
        std::mem::replace(&mut self.cpu.regs.r[0], saved)
    }

    /// Tests the condition, executes and retires, as an engine would.
    pub fn step(&mut self, case: &Case) -> Outcome {
        let instruction = case.instruction();
        let passes = self.cpu.regs.passes(instruction.condition);
        let result = if passes {
            self.execute(&instruction.op)
        } else {
            Ok(Flow::Next)
        };
        let ending = match result {
            Ok(Flow::SupervisorCall) => Ending::SupervisorCall,
            Ok(_) => Ending::Completed,
            Err(Trap::Breakpoint(_)) => Ending::Breakpoint,
            Err(Trap::Fault(Fault::Undefined)) => Ending::Undefined,
            Err(Trap::Fault(Fault::NoCoprocessor)) => Ending::NoCoprocessor,
            Err(Trap::Fault(Fault::Unaligned(_))) => Ending::Unaligned,
            Err(trap) => panic!("{trap:x?} from {case:x?}"),
        };
        if let Ok(flow) = result {
            self.cpu.retire(&instruction, flow);
        }
        let read = |sysm| self.through_r0(Op::ReadSpecial { rd: Reg::R0, sysm }, 0);
        let special = case
            .special
            .and(Some(SPECIAL))
            .map(|numbers| numbers.map(read));
        Outcome {
            ending,
            regs: self.cpu.regs,
            special,
            stored: self.memory.stored.clone(),
        }
    }
}

/// A core in privileged Thread mode, with its FPU on and a floating-point context in place.
fn new_cpu(features: Features) -> Cpu {
    const CPACR: u32 = 0xD88;
    let mut cpu = Cpu::new(CpuConfig {
        features,
        cpuid: 0,
        interrupts: 32,
        priority_bits: if features == M0 { 2 } else { 8 },
        mpu_regions: 0,
        vtor_and_privilege: features != M0,
        vector_table: 0,
    });
    if features.fpu {
        cpu.write_system(CPACR, 0xF << 20, u32::MAX).unwrap();
        cpu.prepare_float_context();
    }
    cpu
}
