//! How fast the engines run compiled C, beside Unicorn. `docs/performance.md` has the method.

mod simulator;
mod workload;

use std::collections::BTreeMap;
use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use vpil_platform::Engine;

use simulator::Simulator;
use workload::Workload;

const DEFAULT: &str = "default";
const HOOKED: &str = "unicorn-hooked";

const fn vpil(engine: Engine, preset: &'static str, cores: u32) -> Simulator {
    Simulator::Vpil {
        engine,
        preset,
        cores,
    }
}

const SIMULATORS: [(&str, Simulator); 7] = [
    (DEFAULT, vpil(Engine::Blocks, "m4f", 1)),
    (HOOKED, Simulator::Unicorn { hooked: true }),
    ("unicorn-bare", Simulator::Unicorn { hooked: false }),
    ("lockstep", vpil(Engine::Lockstep, "m4f", 1)),
    ("stm32f405", vpil(Engine::Blocks, "stm32f405", 1)),
    ("two-uncached", vpil(Engine::Blocks, "m4f", 2)),
    ("two-cached", vpil(Engine::Blocks, "shared-bus", 2)),
];

/// Millions of instructions a second, for each simulator that was run.
type Speeds = BTreeMap<&'static str, f64>;

fn measure(criterion: &mut Criterion, workload: &Workload) -> Speeds {
    let checksum = Simulator::Unicorn { hooked: false }.run(workload).checksums[0];
    let instructions = SIMULATORS[0].1.run(workload).instructions.unwrap();
    let mut group = criterion.benchmark_group(&workload.name);
    group.sampling_mode(SamplingMode::Flat);
    let mut speeds = Speeds::new();
    for (name, simulator) in SIMULATORS {
        let mut rates = Vec::new();
        let mut timed_run = || {
            let run = simulator.run(workload);
            let agree = run.checksums.iter().all(|&found| found == checksum);
            assert!(agree, "{name} gets {:?}, not {checksum}", run.checksums);
            let millions = run.instructions.unwrap_or(instructions) as f64 / 1e6;
            rates.push(millions / run.time.as_secs_f64());
            run.time
        };
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|runs| (0..runs).map(|_| timed_run()).sum());
        });
        rates.sort_by(f64::total_cmp);
        speeds.extend(rates.get(rates.len() / 2).map(|&median| (name, median)));
    }
    speeds
}

fn print_row(title: &str, speeds: &Speeds) {
    let cell = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:.1}"));
    print!("| {title:11} |");
    for (name, _) in SIMULATORS {
        print!(" {:>1$} |", cell(speeds.get(name).copied()), name.len());
    }
    let pair = speeds.get(DEFAULT).zip(speeds.get(HOOKED));
    println!(" {:>5} |", cell(pair.map(|(ours, theirs)| ours / theirs)));
}

fn print_table(rows: &[(String, Speeds)]) {
    println!("\nMillions of instructions a second. The ratio is {DEFAULT} to {HOOKED}.\n");
    let names = SIMULATORS.map(|(name, _)| name);
    println!("| workload    | {} | ratio |", names.join(" | "));
    for (title, speeds) in rows {
        print_row(title, speeds);
    }
    let geometric_mean = |name| {
        let logarithms = rows.iter().map(|(_, it)| Some(it.get(name)?.ln()));
        let sum = logarithms.sum::<Option<f64>>()?;
        Some((name, (sum / rows.len() as f64).exp()))
    };
    let means = names.into_iter().filter_map(geometric_mean).collect();
    print_row("geom. mean", &means);
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    let rows: Vec<_> = Workload::compile_all()
        .into_iter()
        .map(|workload| (workload.name.clone(), measure(&mut criterion, &workload)))
        .collect();
    criterion.final_summary();
    print_table(&rows);
}
