//! Makes cores access memory at chosen cycles, and measures how long the bus takes.
//!
//! What the pipeline adds is measured on a memory that answers in one cycle and taken off, so
//! the figures are the interconnect's alone. Every measurement is made on both engines.

use vpil_platform::{Cycle, Description, Engine, Machine, Stop};

use crate::assembler::Code;

pub const RAM: u32 = 0x2000_0000;
pub const OTHER_RAM: u32 = 0x2001_0000;
pub const TIMER: u32 = 0x5F11_0000;
const IDEAL_RAM: u32 = 0x2008_0000;
const TIMER_CYCLES: u32 = TIMER + 0x20;

const BASE: &str = "
    version = 1
    clock = '100 MHz'
    memory.code = { base = 0, size = '64 KiB', path = 'direct' }
    memory.ideal = { base = 0x2008_0000, size = '4 KiB', path = 'direct' }
    memory.ram.base = 0x2000_0000
    memory.ram.size = '64 KiB'
    memory.other.base = 0x2001_0000
    memory.other.size = '64 KiB'
    device.timer.kind = 'timer'
    device.timer.base = 0x5F11_0000
";

const SEMIHOSTING: u32 = 0xBEAB;
const BX_R0: u32 = 0x4700;
const ACTLR: u32 = 0xE000_E008;
const NO_WRITE_BUFFER: u32 = 2;

/// `movs r2, #0; bx lr`. Add to it for another result.
pub const FUNCTION: u32 = 0x4770_2200;

#[derive(Clone, Copy, Debug)]
pub enum Access {
    Read(u32),
    ReadByte(u32),
    /// An LDM of four words.
    ReadFour(u32),
    Write(u32),
    Store(u32, u32),
    ReadExclusive(u32),
    WriteExclusive(u32),
    /// Calls a [`FUNCTION`]; what is measured is its fetch.
    Call(u32),
}

impl Access {
    fn address(self) -> u32 {
        match self {
            Self::Read(address)
            | Self::ReadByte(address)
            | Self::ReadFour(address)
            | Self::Write(address)
            | Self::Store(address, _)
            | Self::ReadExclusive(address)
            | Self::WriteExclusive(address)
            | Self::Call(address) => address,
        }
    }

    /// Code that makes this kind of access at `address`, and then calls the host.
    fn routine(self, base: u32, address: u32) -> Code {
        let mut code = Code::new(base, false);
        // R1 and R2 come from the literals below. The BKPT has one place in every routine, since a
        // core goes on from there, and the filling keeps the access clear of these loads.
        code.wide(0x4904, 0x4A05);
        let wide = matches!(
            self,
            Self::ReadExclusive(_) | Self::WriteExclusive(_) | Self::Call(_)
        );
        for _ in 0..3 - u32::from(wide) {
            code.movs(3, 0);
        }
        match self {
            Self::Read(_) => code.ldr(2, 1, 0),
            Self::ReadByte(_) => code.narrow(0x780A),
            Self::ReadFour(_) => code.narrow(0xC93C),
            Self::Write(_) | Self::Store(..) => code.str(2, 1, 0),
            Self::ReadExclusive(_) => code.wide(0xE851, 0x2F00),
            Self::WriteExclusive(_) => code.wide(0xE841, 0x3200),
            Self::Call(_) => {
                code.adds(1, 1);
                code.blx(1);
            }
        }
        code.wide(SEMIHOSTING, BX_R0);
        code.bytes.resize(20, 0);
        code.word(address);
        code.word(match self {
            Self::Store(_, value) => value,
            _ => 1,
        });
        code
    }
}

struct Rig {
    machine: Machine,
}

impl Rig {
    fn new(text: &str, engine: Engine) -> Self {
        let description: Description = toml::from_str(text).unwrap();
        let devices = vpil_devices::build(&description).unwrap();
        let mut machine = Machine::new(&description, devices, engine).unwrap();
        let mut start = Code::new(0, false);
        start.word(IDEAL_RAM + 0x1000);
        start.word(9);
        start.wide(SEMIHOSTING, BX_R0);
        machine.load(0, &start.bytes).unwrap();
        machine.load(IDEAL_RAM, &FUNCTION.to_le_bytes()).unwrap();
        machine.reset().unwrap();
        machine.expect_host(true);
        for core in 0..machine.cores() {
            let setting = NO_WRITE_BUFFER.to_le_bytes();
            machine.poke(core, ACTLR, &setting).unwrap();
        }
        while machine.run_until(100) != Stop::Reached {}
        Self { machine }
    }

    /// Starts each routine at its cycle, and says how long each took.
    fn run(&mut self, routines: &[(Cycle, usize, Code)]) -> Vec<Cycle> {
        let machine = &mut self.machine;
        let mut took = vec![None; routines.len()];
        while took.contains(&None) {
            for (start, core, code) in routines {
                if *start == machine.now() {
                    machine.load(code.base, &code.bytes).unwrap();
                    machine.finish_semihosting(*core, code.base | 1);
                }
            }
            let starts = routines.iter().map(|(start, ..)| *start);
            let next = starts.filter(|&start| start > machine.now()).min();
            match machine.run_until(next.unwrap_or(machine.now() + 10_000)) {
                Stop::Semihosting { core } => {
                    let index = routines.iter().position(|it| it.1 == core).unwrap();
                    took[index] = Some(machine.now() - routines[index].0);
                }
                stop => assert!(stop == Stop::Reached && next.is_some(), "{stop:?}"),
            }
        }
        took.into_iter().flatten().collect()
    }

    fn run_alone(&mut self, access: Access, address: u32) -> Cycle {
        self.run(&[(self.machine.now(), 0, access.routine(0x100, address))])[0]
    }
}

pub struct Bench {
    rigs: [Rig; 2],
    /// The same core with nothing in its way.
    ideal: Rig,
    /// Cycles from the start of a routine to the first in which its data phase could be.
    lead: Cycle,
}

impl Bench {
    /// Cortex-M3 cores that wait for their writes, on a platform with these further keys.
    pub fn new(cores: usize, keys: &str) -> Self {
        Self::with_core("cortex-m3", cores, keys)
    }

    pub fn with_core(model: &str, cores: usize, keys: &str) -> Self {
        let plain = format!("core = '{model}'\ncores = {cores}\n{BASE}");
        let text = format!("{plain}\n{keys}");
        let mut ideal = Rig::new(&plain, Engine::Lockstep);
        let start = ideal.machine.now();
        ideal.run_alone(Access::Read(0), TIMER_CYCLES);
        Self {
            rigs: [Engine::Lockstep, Engine::Blocks].map(|engine| Rig::new(&text, engine)),
            lead: Cycle::from(ideal.machine.cpu(0).regs.r[2]) - start,
            ideal,
        }
    }

    /// What the pipeline adds to the cycles on the bus.
    fn overhead(&mut self, access: Access) -> Cycle {
        if let Access::WriteExclusive(_) = access {
            self.ideal
                .run_alone(Access::ReadExclusive(0), IDEAL_RAM + 16);
        }
        match access {
            Access::Call(_) => self.ideal.run_alone(access, IDEAL_RAM) - 1,
            Access::ReadFour(_) => self.ideal.run_alone(access, IDEAL_RAM + 16) - 4,
            _ => self.ideal.run_alone(access, IDEAL_RAM + 16) - 1,
        }
    }

    /// Each access is ready for its data phase in the given cycle. Returns the cycles from then
    /// to the end of that phase.
    pub fn at(&mut self, accesses: &[(Cycle, usize, Access)]) -> Vec<Cycle> {
        let routines: Vec<_> = (accesses.iter())
            .map(|&(cycle, core, access)| {
                let code = access.routine(0x100 + 0x40 * core as u32, access.address());
                (cycle - self.lead, core, code)
            })
            .collect();
        let [lockstep, blocks] = self.rigs.each_mut().map(|rig| rig.run(&routines));
        assert_eq!(lockstep, blocks, "the engines differ");
        (lockstep.into_iter().zip(accesses))
            .map(|(took, &(.., access))| took - self.overhead(access))
            .collect()
    }

    /// The first cycle for which an access can still be planned.
    pub fn soon(&self) -> Cycle {
        self.rigs[0].machine.now() + self.lead
    }

    /// Accesses by several cores in one cycle.
    pub fn together(&mut self, accesses: &[(usize, Access)]) -> Vec<Cycle> {
        let cycle = self.soon();
        let timed = accesses.iter().map(|&(core, access)| (cycle, core, access));
        self.at(&timed.collect::<Vec<_>>())
    }

    /// Accesses one after another, each on an idle bus.
    pub fn in_turn(&mut self, accesses: &[(usize, Access)]) -> Vec<Cycle> {
        accesses.iter().map(|&it| self.together(&[it])[0]).collect()
    }

    /// The same, all by core 0.
    pub fn alone(&mut self, accesses: &[Access]) -> Vec<Cycle> {
        self.in_turn(&accesses.iter().map(|&it| (0, it)).collect::<Vec<_>>())
    }

    /// What the core's last read, call or STREX gave.
    pub fn result(&self, core: usize) -> u32 {
        let [lockstep, blocks] = (self.rigs.each_ref()).map(|rig| rig.machine.cpu(core).regs.r[2]);
        assert_eq!(lockstep, blocks, "the engines differ");
        lockstep
    }
}
