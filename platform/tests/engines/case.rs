//! A platform, a program and what the host does meanwhile, and the record of running them.

use fastrand::Rng;
use vpil_isa::Cpu;
use vpil_platform::observe::{CycleRecord, Observer};
use vpil_platform::{
    Context, CoreActivity, Cycle, Description, DeviceId, Engine, Eviction, Machine, Stop,
    Tracepoint, Watcher,
};

use crate::assembler::Code;
use crate::mover::Mover;
use crate::platform::{DATA, DATA_BYTES, FLASH, LOW_RAM, Platform, SRAM, STACK_BYTES, TIMER, pick};
use crate::program::Program;
use crate::system::{DWT, ISPR, SYSTICK};

/// A run that stops this often has nothing more to show.
const MAX_STOPS: usize = 150;

/// These programs are short, so their blocks are translated early.
const HOT: u32 = 12;

/// What the host does at an agreed cycle, after looking at the machine.
#[derive(Clone, Copy, Debug)]
pub enum Act {
    Nothing,
    Poke {
        core: usize,
        address: u32,
        half: u16,
    },
    Load {
        address: u32,
        half: u16,
    },
    StopAt(u32),
    Watch(Tracepoint),
    Unwatch,
    Evict(Eviction),
    /// From then on, sleep is no deadlock.
    ExpectHost,
}

#[derive(Debug, PartialEq)]
pub struct CoreView {
    pub instructions: u64,
    activity: CoreActivity,
    pub cpu: Cpu,
    pub usage: vpil_platform::CoreUsage,
    dwt: Vec<u8>,
    systick: Vec<u8>,
}

/// Everything that the host can see at a stop.
#[derive(Debug, PartialEq)]
pub struct View {
    pub now: Cycle,
    pub stop: Stop,
    pub cores: Vec<CoreView>,
    timer: Vec<u8>,
    /// Each range of memory with its address. All of it is read only at agreed cycles.
    memory: Vec<(u32, Vec<u8>)>,
}

pub struct Case {
    pub platform: Platform,
    pub sections: Vec<Code>,
    pub script: Vec<(Cycle, Act)>,
}

/// Checks that it is told of each cycle once, from the one that it holds.
struct Onlooker(Cycle);

impl Observer for Onlooker {
    fn on_cycle(&mut self, record: &CycleRecord, machine: &Machine) {
        assert_eq!(
            (record.cycle, record.cores.len()),
            (self.0, machine.cores())
        );
        self.0 += record.cycles;
        assert_eq!(self.0, machine.now());
    }
}

fn peek(machine: &Machine, core: usize, address: u32, length: u32) -> Vec<u8> {
    let mut bytes = vec![0; length as usize];
    machine.peek(core, address, &mut bytes).unwrap();
    bytes
}

impl Case {
    pub fn random(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let platform = Platform::random(random);
        Self::on(platform, false, random)
    }

    /// Cores that contend for one memory, and mostly compute.
    pub fn contended(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        Self::on(Platform::contended(random), true, random)
    }

    fn on(platform: Platform, calm: bool, random: &mut Rng) -> Self {
        let program = Program::random(random, &platform, calm);
        let span = pick(random, &[10_000, 20_000, 60_000]) / u64::from(platform.cores.isqrt());
        let mut now = 0;
        let script = (0..3)
            .map(|_| {
                now += random.u64(1..span);
                let core = random.usize(..platform.cores as usize);
                let poke = |address, half| Act::Poke {
                    core,
                    address,
                    half,
                };
                let act = match random.u32(..12) {
                    0 | 1 => poke(pick(random, &program.patch_sites), 0x3207),
                    2 => poke(SRAM + DATA, random.u16(..)),
                    3 => poke(ISPR, 3),
                    4 => Act::StopAt(pick(random, &program.functions)),
                    5 => Act::Evict(Eviction {
                        share: 0.5,
                        dirty: random.bool(),
                        seed: now,
                    }),
                    _ => Act::Nothing,
                };
                (now, act)
            })
            .collect();
        Self {
            platform,
            sections: program.sections,
            script,
        }
    }

    pub fn machine(&self, engine: Engine) -> Machine {
        let description: Description = toml::from_str(&self.platform.text).unwrap();
        let mut devices = vpil_devices::build(&description).unwrap();
        let place = description.device.keys().position(|name| name == "mover");
        let mover = place.zip(self.platform.mover);
        if let Some((place, mover)) = mover {
            devices.list[place] = Box::new(mover);
        }
        let mut machine = Machine::new(&description, devices, engine).unwrap();
        if let Some((place, Mover { period, .. })) = mover {
            let start = |_: &mut Mover, context: &mut Context| context.schedule(period, 0);
            machine.with_device(DeviceId(place), start).unwrap();
        }
        for section in &self.sections {
            machine.load(section.base, &section.bytes).unwrap();
        }
        machine.translate_after(Some(HOT));
        machine.reset().unwrap();
        machine
    }

    /// Runs the script, up to cycle `end` at most. With `cuts`, the run is made of random pieces,
    /// and now and then a clone takes over, or the observed engine does until then.
    pub fn run(&self, engine: Engine, end: Cycle, mut cuts: Option<Rng>) -> (Vec<View>, Machine) {
        let mut machine = self.machine(engine);
        let mut views = Vec::new();
        for &(cycle, act) in &self.script {
            let goal = cycle.min(end);
            while views.len() < MAX_STOPS {
                let mut until = goal;
                if let Some(random) = &mut cuts {
                    let longest = pick(random, &[2, 10, 100, 1000, 5000]);
                    until = goal.min(machine.now() + random.u64(..longest));
                    if random.u32(..40) == 0 {
                        machine = machine.clone();
                    } else if random.u32(..200) == 0 {
                        machine.observe(Onlooker(machine.now()));
                    }
                }
                let stop = machine.run_until(until);
                if stop != Stop::Reached {
                    views.push(self.view(&machine, stop.clone()));
                    answer(&mut machine, &stop, views.len());
                } else if until == goal {
                    break;
                }
            }
            views.push(self.view(&machine, Stop::Reached));
            match act {
                _ if cycle >= end => break,
                Act::Nothing => {}
                Act::Poke {
                    core,
                    address,
                    half,
                } => machine.poke(core, address, &half.to_le_bytes()).unwrap(),
                Act::Load { address, half } => machine.load(address, &half.to_le_bytes()).unwrap(),
                Act::StopAt(address) => machine.stop_at(address),
                Act::Watch(point) => machine.watch(Watcher::Debugger, point),
                Act::Unwatch => machine.unwatch(Watcher::Debugger, |_| true),
                Act::Evict(eviction) => machine.evict(eviction),
                Act::ExpectHost => machine.expect_host(true),
            }
        }
        (views, machine)
    }

    pub fn view(&self, machine: &Machine, stop: Stop) -> View {
        let mut ranges = vec![(SRAM + DATA, 64)];
        if stop == Stop::Reached {
            let stacks = STACK_BYTES * self.platform.cores;
            ranges.push((FLASH + DATA, DATA_BYTES));
            ranges.extend([SRAM, LOW_RAM].map(|base| (base + DATA, DATA_BYTES + stacks)));
            ranges.extend((self.sections.iter()).map(|code| (code.base, code.bytes.len() as u32)));
        }
        let core_view = |core| CoreView {
            instructions: machine.instructions(core),
            activity: machine.activity(core),
            cpu: machine.cpu(core).clone(),
            usage: machine.usage(core),
            dwt: peek(machine, core, DWT, 0x1C),
            systick: peek(machine, core, SYSTICK, 12),
        };
        View {
            now: machine.now(),
            stop,
            cores: (0..machine.cores()).map(core_view).collect(),
            timer: peek(machine, 0, TIMER, 0x14),
            memory: (ranges.into_iter())
                .map(|(address, length)| (address, peek(machine, 0, address, length)))
                .collect(),
        }
    }
}

/// Lets the machine go on after its `count`-th stop.
pub fn answer(machine: &mut Machine, stop: &Stop, count: usize) {
    match *stop {
        Stop::Semihosting { core } => machine.finish_semihosting(core, count as u32),
        Stop::Deadlock if !count.is_multiple_of(4) => {
            let core = count % machine.cores();
            machine.poke(core, ISPR, &[1]).unwrap();
        }
        Stop::Deadlock | Stop::Lockup { .. } | Stop::UnhandledFault { .. } => {
            machine.reset().unwrap();
        }
        _ => {}
    }
}

impl View {
    pub fn instructions(&self) -> u64 {
        self.cores.iter().map(|core| core.instructions).sum()
    }

    /// Words of the memory that it holds.
    pub fn words(&self, address: u32, count: u32) -> Vec<u32> {
        let bytes = self.memory.iter().find_map(|(base, bytes)| {
            let start = address.checked_sub(*base)? as usize;
            bytes.get(start..start + 4 * count as usize)
        });
        let (words, _) = bytes.unwrap().as_chunks();
        words.iter().copied().map(u32::from_le_bytes).collect()
    }

    /// What differs, as `self` and `other` have it.
    pub fn difference(&self, other: &Self) -> String {
        let mut text = format!(
            "{:?} at {} against {:?} at {}\n",
            self.stop, self.now, other.stop, other.now
        );
        for (core, (ours, theirs)) in self.cores.iter().zip(&other.cores).enumerate() {
            text += &format!("core {core} at {:#x}\n", ours.cpu.regs.pc());
            let (ours, theirs) = (format!("{ours:#x?}"), format!("{theirs:#x?}"));
            let mut field = "";
            for (ours, theirs) in ours.lines().zip(theirs.lines()) {
                field = ours.split_once(':').map_or(field, |(name, _)| name.trim());
                if ours != theirs {
                    text += &format!("  {field}: {} against {}\n", ours.trim(), theirs.trim());
                }
            }
        }
        for ((base, ours), (_, theirs)) in self.memory.iter().zip(&other.memory) {
            if let Some(at) = ours.iter().zip(theirs).position(|(a, b)| a != b) {
                text += &format!("memory at {:#x}\n", *base as usize + at);
            }
        }
        text
    }
}
