//! Scenarios, platform files and `--set`.

use std::fs;

use fastrand::Rng;
use vpil_devices::PRESETS;

use super::mutation::{self, pick};
use super::{attempt, campaign};
use crate::common::{Folder, repository};
use crate::rig::{SCENARIO, project};

/// Two plants that drive each other, under most keys that the examples lack.
const COUPLED: &str = r#"platform.preset = "m4f"
firmware = [{ image = "main.elf", core = 0, boot = 0 }]
run = { start_limit = "1 ms", interval = "7 us" }
[loop.main]
period = "20 us"
deadline = "900 cycles"
step_limit = "1 ms"
steps = 9
actuation = "let"
channel = 0
irq = 0
io_core = 0
sensors = [
  { signal = "a.x", delay = "30 us", noise = 0.1, seed = 2, resolution = 0.01, scale = 2, offset = 1 },
  { signal = "b.y", type = "i32", faults = [{ kind = "stuck", from = "10 us", to = "90 us" }] },
]
actuators = ["a.u"]
[plants]
a = { model = "state-space", inputs = ["u", "v"], outputs = ["x"], a = [[-1]], b = [[1, 1]], c = [[1]] }
b = { model = "state-space", inputs = ["w"], outputs = ["y"], a = [[-2]], b = [[1]], c = [[1]], d = [[0.5]] }
[coupling]
step = "10 us"
connections = [{ from = "a.x", to = "b.w" }, { from = "b.y", to = "a.v" }]
[[stimulus]]
signal = "a.u"
sines = [{ amplitude = 1, frequency = 500, phase = 0.5 }]
from = "5 us"
[[stimulus]]
signal = "a.u"
points = [[0, 1], ["50 us", 2]]
[[change]]
at = "40 us"
parameter = "b.a.0.0"
value = -3
[assert.calm]
signal = "a.x"
minus = "b.y"
target = 1
band = "5 %"
overshoot = "10 %"
settling_time = "60 us"
"#;

/// A slower clock would turn the few cycles of a case into hours for its plant.
const CLOCK: &str = "platform.clock=100MHz";

/// A project with all examples' images, and the scenarios that run in it, without their comments.
pub fn samples() -> (Folder, Vec<String>) {
    let (folder, mut texts) = (project(), vec![SCENARIO.to_owned(), COUPLED.to_owned()]);
    for name in [
        "bldc-actuator",
        "elevator",
        "foc",
        "ignition",
        "pwm-servo",
        "two-mass",
    ] {
        let (example, image) = (repository("examples").join(name), format!("{name}.elf"));
        fs::copy(example.join(&image), folder.path(&image)).unwrap();
        texts.push(plain(
            &fs::read_to_string(example.join("scenario.toml")).unwrap(),
        ));
    }
    (folder, texts)
}

fn plain(text: &str) -> String {
    let lines = text.lines().map(|line| line.split('#').next().unwrap());
    lines
        .filter(|it| !it.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

/// `KEY=VALUE` for each value of a document, tables and lists included.
pub fn settings(text: &str) -> Vec<String> {
    let mut pending: Vec<_> = text.parse::<toml::Table>().unwrap().into_iter().collect();
    let mut found = Vec::new();
    while let Some((key, value)) = pending.pop() {
        found.push(format!("{key}={value}"));
        let members: Vec<_> = match value {
            toml::Value::Table(table) => table.into_iter().collect(),
            toml::Value::Array(items) => (0..).map(|at: u32| at.to_string()).zip(items).collect(),
            _ => Vec::new(),
        };
        pending.extend((members.into_iter()).map(|(name, it)| (format!("{key}.{name}"), it)));
    }
    found
}

/// One of `all`, damaged, or with another's value.
pub fn setting(random: &mut Rng, all: &[String]) -> String {
    let [own, other] = [(); 2].map(|()| &all[random.usize(..all.len())]);
    let [(key, value), (_, other)] = [own, other].map(|it| it.split_once('=').unwrap());
    match random.u32(..5) {
        0 => format!("{key}={other}"),
        1 => mutation::argument(random, own),
        _ => format!("{key}={}", mutation::argument(random, value)),
    }
}

#[test]
fn scenario_files() {
    let (folder, texts) = samples();
    for text in &texts {
        folder.write("s.toml", text);
        attempt(&folder, &[CLOCK], 1).unwrap();
    }
    campaign("scenarios", 100, move |random| {
        let sample = &texts[random.usize(..texts.len())];
        folder.write("s.toml", mutation::text(random, sample));
        attempt(&folder, &[CLOCK], 12_000).is_ok()
    });
}

#[test]
fn overrides() {
    let (folder, texts) = samples();
    let samples: Vec<_> = texts.into_iter().map(|it| (settings(&it), it)).collect();
    campaign("--set", 100, move |random| {
        let (all, text) = &samples[random.usize(..samples.len())];
        folder.write("s.toml", text);
        let [first, second] = [(); 2].map(|()| setting(random, all));
        let second = if random.u32(..4) == 0 {
            &second
        } else {
            &first
        };
        attempt(&folder, &[&first, second, CLOCK], 12_000).is_ok()
    });
}

#[test]
fn platform_files() {
    let folder = project();
    let further = [
        "platform.cores=3",
        "platform.bus={ arbitration = 'tdma', slot = 40, topology = 'shared' }",
        "platform.bus={ arbitration = 'fixed-priority', priority = [0] }",
        "platform.dcache={ size = '1 KiB', line = 32, ways = 2, write = 'write-through' }",
        "platform.core_speed=0.5",
        "platform.systick_divider=8",
        "platform.pinned={ '0x50000000.3' = 1, '0x50000004.1' = '0x50000000.0' }",
    ];
    campaign("platforms", 100, move |random| {
        let (sample, extra) = (plain(pick(random, PRESETS).text), pick(random, &further));
        let (text, extra) = match random.u32(..6) {
            0 => (sample.into_bytes(), mutation::argument(random, extra)),
            1 => (mutation::text(random, sample), extra.to_owned()),
            _ => (mutation::text(random, sample), "version=1".to_owned()),
        };
        folder.write("board.toml", text);
        attempt(&folder, &[&extra], 3000).is_ok()
    });
}
