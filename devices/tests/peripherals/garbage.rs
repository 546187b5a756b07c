//! Firmware that has run wild may write anything anywhere.

use vpil_isa::Size;
use vpil_platform::{Description, Engine, NetChange, Stop};

use crate::bench::*;

/// Devices that act on each other. Random writes get them going only if they are not spread thin.
const TEAMS: [&[&str]; 4] = [
    &["TIM1", "TIM2", "GPIOA"],
    &["TIM1", "TIM8", "ADC", "DMA2"],
    &["TIM2", "TIM3", "TIM5", "DMA1"],
    &["ADC", "DMA2"],
];
const INPUTS: [&str; 6] = [
    "PA0",
    "PA6",
    "TIM1_CH1",
    "TIM1_ETR",
    "TIM2_CH2",
    "TIM8_BKIN",
];
const OUTPUTS: [&str; 4] = ["PA8", "TIM1_CH2N", "TIM2_CH1", "TIM3_TRGO"];

/// The addresses of a device's registers. A large device is tried in its first 1 KiB.
fn registers(bench: &Bench, description: &Description, name: &str) -> Vec<u32> {
    let device = description.device.get(name).unwrap();
    let size = device.size.0.min(0x400) as u32;
    let addresses = (device.base.iter()).flat_map(|&base| (base..base + size).step_by(4));
    addresses
        .filter(|&address| bench.machine.peek(0, address, &mut [0; 4]).is_ok())
        .collect()
}

/// All that can be seen of a run.
#[derive(Debug, Default, PartialEq)]
struct History {
    stops: Vec<Stop>,
    reads: Vec<String>,
    edges: Vec<NetChange>,
    findings: String,
}

impl History {
    fn run(&mut self, bench: &mut Bench, until: u64, step: u64) {
        let mut stops_in_place = 0;
        while bench.machine.now() < until && stops_in_place < 10 {
            let now = bench.machine.now();
            match bench.machine.run_until(until.min(now.saturating_add(step))) {
                Stop::Reached | Stop::Device(_) => {}
                stop if self.stops.last() == Some(&stop) => {}
                stop => self.stops.push(stop),
            }
            stops_in_place = if bench.machine.now() == now {
                stops_in_place + 1
            } else {
                0
            };
            bench.machine.drain_probes(&mut self.edges, &mut Vec::new());
        }
    }
}

fn history(
    description: &Description,
    team: &[&str],
    seed: u64,
    engine: Engine,
    step: u64,
) -> History {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut bench = Bench::at_reset(description, SLEEP, engine).with_all_clocks();
    OUTPUTS.iter().for_each(|net| _ = bench.watch(net));
    let devices = team.iter().map(|name| registers(&bench, description, name));
    let devices: Vec<_> = devices.filter(|it| !it.is_empty()).collect();
    let mut history = History::default();
    for _ in 0..150 * devices.len() {
        let mut any_register = || {
            let device = &devices[random.usize(..devices.len())];
            // The registers that start a device come first.
            let reach = [5, 20, device.len()][random.usize(..3)];
            device[random.usize(..reach.min(device.len()))]
        };
        let (written, read, pointer) = (any_register(), any_register(), any_register());
        let values = [
            random.u32(..),
            random.u32(..) & random.u32(..) | 1,
            random.u32(..4),
            random.u32(..16),
            random.u32(..0x100),
            random.u32(..0x1_0000),
            SRAM,
            pointer,
        ];
        let size = [Size::Byte, Size::Half].get(random.usize(..16)).copied();
        let value = values[random.usize(..values.len())];
        let write = bench.try_write(written, size.unwrap_or(Size::Word), value);
        let read = bench.machine.access(read, Size::Word, None);
        history.reads.push(format!("{write:?} {read:?}"));
        bench.drive(INPUTS[random.usize(..INPUTS.len())], random.bool());
        let until = bench.machine.now() + random.u64(..30);
        history.run(&mut bench, until, step);
    }
    bench.machine.drive(&[], false);
    bench
        .machine
        .drain_probes(&mut history.edges, &mut Vec::new());
    history.findings = format!("{:?}", bench.machine.device_findings());
    for &address in devices.iter().flatten() {
        let mut word = [0; 4];
        let seen = bench.machine.peek(0, address, &mut word).is_ok();
        history.reads.push(format!("{address:#x} {seen} {word:?}"));
    }
    history
}

#[track_caller]
fn assert_alike(description: &Description, team: &[&str], seed: u64) {
    let whole = history(description, team, seed, Engine::Blocks, u64::MAX);
    let cut = history(description, team, seed, Engine::Lockstep, 1 + seed % 3);
    let first = whole
        .reads
        .iter()
        .zip(&cut.reads)
        .enumerate()
        .find(|(_, (a, b))| a != b);
    assert_eq!(first, None, "{team:?} with the seed {seed}");
    assert!(
        whole == cut,
        "{team:?} with the seed {seed}: {:?} and {:?}",
        whole.stops,
        cut.stops
    );
}

#[test]
fn random_writes_to_any_device_end_alike_on_both_engines_however_often_the_host_looks() {
    let description = description();
    let mut names: Vec<_> = description.device.keys().map(String::as_str).collect();
    fastrand::Rng::with_seed(0).shuffle(&mut names);
    for (seed, team) in (0..).zip(names.chunks(4)) {
        assert_alike(&description, team, seed);
    }
}

#[test]
fn so_do_random_writes_to_devices_that_work_together() {
    let description = description();
    for (seed, team) in (0..16).zip(TEAMS.iter().cycle()) {
        assert_alike(&description, team, seed);
    }
}
