//! Whole commands, as a user gives them. Here start-up counts.

use std::path::Path;
use std::process::Command;

use crate::bench::{Bench, RESULT, Simulator, read_json};
use crate::process::{self, Finished};
use crate::table::{Ratio, Target};

/// What two runs' peak memory may differ by, through the host's paging alone.
const MEMORY_NOISE: f64 = 1.05;

struct Example {
    name: &'static str,
    /// Each loop's name and steps a second.
    loops: &'static [(&'static str, f64)],
    /// The plant time of a long run.
    seconds: f64,
    settings: &'static [&'static str],
}

const EXAMPLES: [Example; 2] = [
    Example {
        name: "two-mass",
        loops: &[("torque", 10e3), ("speed", 2e3)],
        seconds: 10.0,
        settings: &[],
    },
    Example {
        name: "foc",
        loops: &[("main", 20e3)],
        seconds: 2.0,
        // Its reference drifts away within seconds. It is still computed, but the assertions judge.
        settings: &["--set=loop.main.reference.tolerance=1"],
    },
];

impl Example {
    /// A command for `seconds` of plant time. It fails unless deadlines, references and assertions hold.
    fn command(&self, bench: &Bench, verb: &str, seconds: f64) -> Command {
        let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
        let mut command = bench.vpil();
        command.args([
            verb.as_ref(),
            &*examples.join(self.name).join("scenario.toml"),
        ]);
        for (name, rate) in self.loops {
            command.arg(format!(
                "--set=loop.{name}.steps={}",
                (rate * seconds).round()
            ));
        }
        command.args(self.settings);
        // With one command for all rows, they share its least time.
        command.arg("--json").arg(bench.file(RESULT));
        command
    }
}

fn chosen(bench: &Bench) -> impl Iterator<Item = &'static Example> + use<> {
    let filter = bench.filter.clone();
    EXAMPLES.iter().filter(move |it| it.name.contains(&filter))
}

fn processor_time(run: &Finished) -> f64 {
    run.seconds
}

pub fn real_time(bench: &mut Bench) -> Vec<Ratio> {
    let examples = chosen(bench);
    let ratio = |example: &Example| {
        let command = example.command(bench, "run", example.seconds);
        let [taken] = bench.least([command], 2, processor_time);
        let result = read_json(&bench.file(RESULT));
        for (name, rate) in example.loops {
            let steps = result["loops"][name]["steps"].as_f64();
            assert_eq!(steps, Some(rate * example.seconds));
        }
        let what = format!("`{}`, the plant's time to the host's, s", example.name);
        Ratio::new(what, [example.seconds, taken], Target::AtLeast(1.0))
    };
    examples.map(ratio).collect()
}

pub fn start_up(bench: &mut Bench) -> Vec<Ratio> {
    let (board, icount) = ("mps2-an386", false);
    let simulators = [
        Simulator::one_core(board),
        Simulator::Qemu { board, icount },
    ];
    let commands = simulators.map(|it| bench.command(it, &bench.trivial_image()));
    let times = bench
        .least(commands, 20, processor_time)
        .map(|seconds| 1e3 * seconds);
    let what = format!("A trivial `exec` to QEMU, on `{board}`, ms");
    vec![Ratio::new(what, times, Target::AtMost(1.0))]
}

pub fn ten_times_the_steps(bench: &mut Bench) -> Vec<Ratio> {
    let examples = chosen(bench);
    let ratios = |example: &Example| {
        let lengths = [example.seconds, example.seconds / 10.0];
        let commands = || lengths.map(|seconds| example.command(bench, "run", seconds));
        let memory = commands().map(|it| process::peak_memory(&it));
        let unexplained = commands().map(|mut it| process::peak_memory(it.arg("--no-explain")));
        let commands = commands();
        let times = bench.least(commands, 1, processor_time);
        let same = Target::AtMost(MEMORY_NOISE);
        let what = |figure| format!("`{}`, ten times the steps to once, {figure}", example.name);
        [
            Ratio::new(what("s"), times, Target::AtMost(11.0)),
            Ratio::new(what("peak MiB"), memory, same),
            Ratio::new(what("peak MiB with `--no-explain`"), unexplained, same),
        ]
    };
    examples.flat_map(ratios).collect()
}

pub fn explanation(bench: &mut Bench) -> Vec<Ratio> {
    let examples = chosen(bench);
    let ratio = |example: &Example| {
        let commands = [&[][..], &["--no-explain"]].map(|options| {
            let mut command = example.command(bench, "run", example.seconds);
            command.args(options);
            command
        });
        let times = bench.least(commands, 2, processor_time);
        let what = format!("`{}`, a run to one with `--no-explain`, s", example.name);
        Ratio::new(what, times, Target::AtMost(1.1))
    };
    examples.map(ratio).collect()
}

/// This one is in wall time, so the host needs two idle cores.
pub fn sweep_workers(bench: &mut Bench) -> Vec<Ratio> {
    let [example, _] = &EXAMPLES;
    let commands = ["--jobs=1", "--jobs=2"].map(|jobs| {
        let mut command = example.command(bench, "sweep", 1.5);
        command.args(["--vary=platform.clock=40MHz..55MHz:1MHz", jobs]);
        command
    });
    let times = bench.least(commands, 2, |run| run.wall_seconds);
    let what = "A sweep of 16 runs, one worker to two, s of wall time";
    vec![Ratio::new(what, times, Target::AtLeast(1.7))]
}
