//! Firmware that has run wild may write anything anywhere.

use vpil_isa::Size;
use vpil_platform::{Engine, Stop};

use crate::bench::*;

/// Where registers lie, and how many.
const BLOCKS: [(u32, u32); 12] = [
    (TIM1, 18),
    (TIM1, 18),
    (TIM2, 18),
    (TIM8, 18),
    (0x4001_4000, 18),
    (ADC1, 20),
    (ADC1 + 0x100, 20),
    (ADC1 + 0x300, 3),
    (0x4002_6400, 16),
    (GPIOA, 10),
    (USART2, 7),
    (CFGR, 1),
];

/// Everything that the run stopped for, and then every register.
fn history(seed: u64, engine: Engine, looks_often: bool) -> (Vec<Stop>, Vec<u32>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut bench = Bench::at_reset(&description(), SLEEP, engine).with_all_clocks();
    let mut stops = Vec::new();
    for _ in 0..500 {
        let (base, registers) = BLOCKS[random.usize(..BLOCKS.len())];
        let address = base + 4 * random.u32(..registers);
        let values = [
            random.u32(..),
            random.u32(..64),
            random.u32(..0x1_0000),
            SRAM,
            ADC1 + 0x4C,
        ];
        let _ = bench.try_write(address, Size::Word, values[random.usize(..values.len())]);
        let _ = bench.machine.access(address, Size::Word, None);
        let line = ["TIM1_CH1", "TIM1_CH2", "TIM2_CH1", "TIM8_BKIN"][random.usize(..4)];
        bench.drive(line, random.bool());
        let until = bench.machine.now() + random.u64(..30);
        while bench.machine.now() < until {
            let end = if looks_often {
                bench.machine.now() + 1
            } else {
                until
            };
            stops.push(bench.machine.run_until(end));
            if looks_often {
                bench.edges();
            }
        }
        while !matches!(stops.last(), None | Some(Stop::Reached)) {
            stops.push(bench.machine.run_until(until));
        }
        stops.retain(|stop| matches!(stop, Stop::Gap { .. } | Stop::Misuse { .. }));
    }
    bench.machine.drive(&[], false);
    let addresses = BLOCKS
        .iter()
        .flat_map(|&(base, count)| (base..base + 4 * count).step_by(4));
    (
        stops,
        addresses.map(|address| bench.peek(address)).collect(),
    )
}

#[test]
fn random_writes_end_alike_on_both_engines_however_often_the_host_looks() {
    for seed in 0..25 {
        assert_eq!(
            history(seed, Engine::Blocks, false),
            history(seed, Engine::Lockstep, true),
            "{seed}"
        );
    }
}
