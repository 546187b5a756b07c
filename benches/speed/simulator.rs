//! One run of a workload on each simulator. Only the run is timed, with its decoding and
//! translation; building the machine is not.

use std::time::{Duration, Instant};

use unicorn_engine::{Arch, ArmCpuModel, HookType, Mode, Prot, RegisterARM, Unicorn};
use vpil_platform::description::PRESETS;
use vpil_platform::{Description, Engine, Machine, Stop};

use crate::workload::Workload;

#[derive(Clone, Copy)]
pub enum Simulator {
    Vpil {
        engine: Engine,
        preset: &'static str,
        cores: u32,
    },
    Unicorn {
        hooked: bool,
    },
}

pub struct Run {
    pub time: Duration,
    /// Each core's result.
    pub checksums: Vec<u32>,
    /// On all cores together, if the simulator counts them.
    pub instructions: Option<u64>,
}

impl Simulator {
    pub fn run(self, workload: &Workload) -> Run {
        match self {
            Self::Vpil {
                engine,
                preset,
                cores,
            } => run_vpil(workload, engine, preset, cores),
            Self::Unicorn { hooked } => run_unicorn(workload, hooked),
        }
    }
}

fn run_vpil(workload: &Workload, engine: Engine, preset: &str, cores: u32) -> Run {
    let (_, text) = PRESETS.iter().find(|(name, _)| *name == preset).unwrap();
    let mut description: Description = toml::from_str(text).unwrap();
    description.cores = cores;
    let devices = vpil_devices::build(&description).unwrap();
    let mut machine = Machine::new(&description, devices, engine).unwrap();
    machine.load(0, &workload.image).unwrap();
    machine.reset().unwrap();
    machine.stop_at(workload.end());
    if preset == "stm32f405" {
        // FLASH_ACR as for 168 MHz: five wait states, prefetching and both caches.
        machine
            .poke(0, 0x4002_3C00, &0x705u32.to_le_bytes())
            .unwrap();
    }

    let start = Instant::now();
    for _ in 0..cores {
        let stop = machine.run_until(1 << 32);
        assert!(matches!(stop, Stop::Address { .. }), "{stop:?}");
    }
    let cores = 0..machine.cores();
    Run {
        time: start.elapsed(),
        checksums: (cores.clone().map(|core| machine.cpu(core).regs.r[0])).collect(),
        instructions: Some(cores.map(|core| machine.instructions(core)).sum()),
    }
}

/// The hooks only count their calls, which is less than any timing model would have to do.
fn run_unicorn(workload: &Workload, hooked: bool) -> Run {
    // Mode::MCLASS would force a Cortex-M33.
    let mut unicorn = Unicorn::new_with_data(Arch::ARM, Mode::THUMB, [0u64; 2]).unwrap();
    let model = ArmCpuModel::CORTEX_M4 as i32;
    unicorn.ctl_set_cpu_model(model).unwrap();
    let data = Prot::READ | Prot::WRITE;
    for (base, size, rights) in [
        (0, 0x1_0000, Prot::READ | Prot::EXEC),
        (0x2000_0000, 0x2_0000, data),
        // Plain memory stands in for the two registers that the start-up code touches.
        (0x5F00_0000, 0x1000, data),
        (0xE000_E000, 0x1000, data),
    ] {
        unicorn.mem_map(base, size, rights).unwrap();
    }
    unicorn.mem_write(0, &workload.image).unwrap();
    if hooked {
        // A range that ends before it begins means every address.
        unicorn
            .add_code_hook(1, 0, |unicorn, _, _| unicorn.get_data_mut()[0] += 1)
            .unwrap();
        let accesses = HookType::MEM_READ | HookType::MEM_WRITE;
        unicorn
            .add_mem_hook(accesses, 1, 0, |unicorn, _, _, _, _| {
                unicorn.get_data_mut()[1] += 1;
                true
            })
            .unwrap();
    }

    let start = Instant::now();
    let (entry, end) = (workload.entry().into(), workload.end().into());
    unicorn.emu_start(entry, end, 0, 0).unwrap();
    let time = start.elapsed();
    assert!(
        unicorn
            .get_data()
            .iter()
            .all(|&calls| (calls > 0) == hooked)
    );
    Run {
        time,
        checksums: vec![unicorn.reg_read(RegisterARM::R0).unwrap() as u32],
        instructions: None,
    }
}
