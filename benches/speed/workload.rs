//! Our own C programs, on one core and on many.

use std::path::PathBuf;

use crate::bench::{Bench, Counts, Simulator};
use crate::table::{self, Ratio, Target};
use crate::unicorn::Style;

/// Each is a source file and its optimisation.
const PROGRAMS: [&str; 7] = [
    "crc-O2",
    "control-O2",
    "sort-O2",
    "parser-O2",
    "kalman-O2",
    "fir-O2",
    "control-O0",
];
/// The programs that run on up to 16 cores: integer and floating point, with few accesses and with
/// many.
const SCALED_PROGRAMS: [&str; 3] = ["crc-O2", "control-O2", "sort-O2"];

/// The instructions of a full run, on all cores together.
const FULL: f64 = 150e6;
/// The instructions of a simulator's first trial run. Later trials are longer.
const FIRST_TRIAL: f64 = 0.5e6;
/// A run that has taken this long is long enough, though it is not a full one.
const ENOUGH_SECONDS: f64 = 0.3;

const M4F: Simulator = Simulator::one_core("m4f");
const STEPPED: Simulator = Simulator::Unicorn(Style::Stepped);
const MULTICORE_PRESETS: [&str; 2] = ["m4f", "shared-bus"];

/// Millions a second, on all cores together.
struct Rates {
    instructions: f64,
    cycles: f64,
}

fn image(bench: &Bench, program: &str, rounds: u32, cores: u32) -> PathBuf {
    let (source, optimisation) = program.split_at(program.find('-').unwrap());
    let arguments = [
        "-mcpu=cortex-m4",
        "-mfloat-abi=hard",
        optimisation,
        &format!("-DROUNDS={rounds}"),
        &format!("-DCORES={cores}"),
        "-Tworkloads/image.ld",
        "workloads/start.S",
        &format!("workloads/{source}.c"),
        "-lgcc",
    ];
    bench.compile(&format!("{program}-{rounds}-{cores}"), &arguments)
}

/// What vpil counts on one core of `m4f`.
fn counts(bench: &mut Bench, program: &str, rounds: u32) -> Counts {
    let image = image(bench, program, rounds, 1);
    bench.run(M4F, &image).counts.unwrap()
}

/// Starts with a run of about so many `instructions`, and lengthens it until it is long enough.
/// Every core's checksum must be the one that QEMU finds.
fn rates(bench: &mut Bench, simulator: Simulator, program: &str, mut instructions: f64) -> Rates {
    let cores = match simulator {
        Simulator::Vpil { cores, .. } => cores,
        _ => 1,
    };
    let per_round = counts(bench, program, 4).instructions / 4.0 * f64::from(cores);
    let (rounds, run) = loop {
        let rounds = (instructions / per_round).ceil() as u32;
        let run = bench.run(simulator, &image(bench, program, rounds, cores));
        if run.seconds >= ENOUGH_SECONDS || instructions == FULL {
            break (rounds, run);
        }
        // By a fixed factor, so that later passes come to the same lengths.
        instructions = (4.0 * instructions).min(FULL);
    };
    let expected = bench.run(qemu(false), &image(bench, program, rounds, 1));
    assert_eq!(expected.output.len(), 4);
    let expected = expected.output.repeat(cores as usize);
    assert_eq!(run.output, expected, "{program} on {simulator:?} and QEMU");

    let counts = run.counts.unwrap_or_else(|| counts(bench, program, rounds));
    Rates {
        instructions: counts.instructions / 1e6 / run.seconds,
        cycles: counts.cycles * f64::from(cores) / 1e6 / run.seconds,
    }
}

const fn qemu(icount: bool) -> Simulator {
    let board = "mps2-an386";
    Simulator::Qemu { board, icount }
}

fn chosen(bench: &Bench, programs: &[&'static str]) -> Vec<&'static str> {
    let programs = programs.iter().copied();
    programs.filter(|it| it.contains(&bench.filter)).collect()
}

pub fn one_core(bench: &mut Bench) -> Vec<Ratio> {
    let title = "Our workloads on one Cortex-M4F, in millions of instructions a second:";
    let contenders = [
        ("vpil", M4F, FULL),
        ("QEMU -icount", qemu(true), FULL),
        ("QEMU", qemu(false), FULL),
        ("Unicorn, bare", Simulator::Unicorn(Style::Bare), FULL),
        ("stepped", STEPPED, FIRST_TRIAL),
        ("vpil's `lockstep`", Simulator::Lockstep, FIRST_TRIAL),
    ];
    let (columns, programs) = (contenders.map(|it| it.0), chosen(bench, &PROGRAMS));
    let [ours, icount, plain, ..] = table::by_program(title, columns, &programs, |program| {
        contenders.map(|(_, simulator, first)| rates(bench, simulator, program, first).instructions)
    });
    let ratio = |(other, rate)| {
        let what = format!("`m4f` to {other}, M instructions/s");
        Ratio::new(what, [ours, rate], Target::None)
    };
    ([("QEMU -icount", icount), ("QEMU", plain)].map(ratio)).into()
}

pub fn two_cores(bench: &mut Bench) -> Vec<Ratio> {
    let title = "Two busy cores that share RAM, in millions of instructions a second on both:";
    let columns = ["`m4f`", "`shared-bus`", "Unicorn, stepped"];
    let [first, second] = MULTICORE_PRESETS.map(|preset| Simulator::Vpil { preset, cores: 2 });
    let [ours @ .., stepped] = table::by_program(title, columns, &chosen(bench, &PROGRAMS), |it| {
        [first, second, STEPPED].map(|one| rates(bench, one, it, FIRST_TRIAL).instructions)
    });
    let ratio = |(preset, rate)| {
        let what = format!("`{preset}` to stepped Unicorn, M instructions/s");
        Ratio::new(what, [rate, stepped], Target::AtLeast(50.0))
    };
    MULTICORE_PRESETS.into_iter().zip(ours).map(ratio).collect()
}

pub fn many_cores(bench: &mut Bench) -> Vec<Ratio> {
    let programs = chosen(bench, &SCALED_PROGRAMS);
    let ratio = |preset| {
        let title = format!("Busy cores on `{preset}`, in nanoseconds for a cycle of one core:");
        let columns = ["2 cores", "4", "8", "16"];
        let [two, more @ ..] = table::by_program(&title, columns, &programs, |program| {
            let simulators = [2, 4, 8, 16].map(|cores| Simulator::Vpil { preset, cores });
            simulators.map(|it| 1e3 / rates(bench, it, program, FIRST_TRIAL).cycles)
        });
        let worst = more.into_iter().fold(0.0, f64::max);
        let what = format!("`{preset}`, the worst of 4, 8 and 16 cores to 2, ns a core-cycle");
        Ratio::new(what, [worst, two], Target::AtMost(2.0))
    };
    MULTICORE_PRESETS.map(ratio).into()
}
