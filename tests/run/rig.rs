//! A scenario that the tests vary, and the firmware for it.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde_json::Value;

use crate::common::{Core, Folder, Outcome, with_set};

pub const CLOCK: f64 = 100e6;

/// Two integrators, `x' = u` and `y' = v`, and a period of 1,000 cycles.
///
/// Nothing drives `v`, so the initial `y` serves to pass the firmware a number.
pub const SCENARIO: &str = r#"version = 1

[platform]
preset = "m4f"
clock = "100 MHz"

[[firmware]]
image = "main.elf"

[plant]
model = "state-space"
inputs = ["u", "v"]
outputs = ["x", "y"]
a = [[0, 0], [0, 0]]
b = [[1, 0], [0, 1]]
c = [[1, 0], [0, 1]]
x0 = [1, 0]

[loop.main]
period = "10 us"
steps = 20
sensors = [{ signal = "x", type = "f64" }, { signal = "y", type = "u32" }]
actuators = [{ signal = "u", type = "f64" }]
"#;

const PRELUDE: &str = "#include <vpil.h>
#define PARAMETER vpil_read_u32(0, 1)
static inline void spin(uint32_t cycles) {
    uint32_t start = VPIL_TIMER->cycles_low;
    while (VPIL_TIMER->cycles_low - start < cycles) {}
}
__attribute__((noreturn)) static inline void serve(void) {
    vpil_irq_enable(0);
    vpil_start();
    for (;;) vpil_wait_for_interrupt();
}
#line 1
";

pub const GAIN: f64 = -16384.0;

/// `u = GAIN * x`. Even steps take `y` cycles longer than odd ones.
pub const PROPORTIONAL: &str = "VPIL_INTERRUPT(0) {
    double u = -16384.0 * vpil_read_f64(0, 0);
    if (vpil_step(0) % 2 == 0) spin(PARAMETER);
    vpil_write_f64(0, 0, u);
}
int main(void) { serve(); }
";

/// A folder with `scenario.toml` and `main.elf`.
pub struct Rig(pub Folder);

/// What a run wrote.
pub struct Ran {
    pub outcome: Outcome,
    pub json: Value,
    pub rows: Vec<Row>,
}

pub struct Row(pub BTreeMap<String, String>);

impl Rig {
    pub fn new(source: &str) -> Self {
        Self::for_core(Core::M4F, source)
    }

    pub fn for_core(core: Core, source: &str) -> Self {
        let folder = Folder::new();
        folder.guest(
            core,
            "main.c",
            &format!("{PRELUDE}{source}"),
            &["LIBC=none"],
        );
        folder.write("scenario.toml", SCENARIO.replace("m4f", core.name()));
        Self(folder)
    }

    /// With the firmware [`PROPORTIONAL`], which is compiled only once.
    pub fn proportional() -> Self {
        static IMAGE: OnceLock<Vec<u8>> = OnceLock::new();
        let build = || std::fs::read(Self::new(PROPORTIONAL).0.path("main.elf")).unwrap();
        let folder = Folder::new();
        folder.write("main.elf", IMAGE.get_or_init(build));
        folder.write("scenario.toml", SCENARIO);
        Self(folder)
    }

    /// Runs the command, with `--set` before each argument that is not an option.
    pub fn vpil(&self, arguments: &[&str]) -> Outcome {
        self.0
            .vpil(&[vec!["run", "scenario.toml"], with_set(arguments)].concat())
    }

    /// Runs both engines, and checks the exit status and that their results are identical.
    #[track_caller]
    pub fn run(&self, status: i32, arguments: &[&str]) -> Ran {
        let run = |engine| {
            let arguments = [
                arguments,
                &["--json=-", "--csv=run.csv", "--steps-csv=steps.csv", engine],
            ]
            .concat();
            (
                self.vpil(&arguments),
                ["steps.csv", "run.csv"].map(|name| self.0.read(name)),
            )
        };
        let (lockstep, lockstep_csv) = run("--engine=lockstep");
        let (outcome, csv) = run("--engine=blocks");
        let outcome = outcome.expect(status);
        let json = outcome.repeatable_json();
        assert_eq!(json, lockstep.expect(status).repeatable_json());
        assert_eq!(csv, lockstep_csv);
        assert_eq!(
            json["verdict"],
            ["pass", "fail", "", "error"][status as usize]
        );

        let mut reader = csv::Reader::from_reader(csv[0].as_bytes());
        let rows: Vec<_> = reader.deserialize().map(|row| Row(row.unwrap())).collect();
        let loops = json["loops"].as_object().unwrap().values();
        let steps: u64 = loops.map(|found| found["steps"].as_u64().unwrap()).sum();
        assert_eq!(rows.len() as u64, steps);
        for found in json["loops"].as_object().unwrap().values() {
            let causes = found["worst_breakdown"].as_object();
            let sum = causes.map(|it| it.values().filter_map(Value::as_u64).sum());
            assert_eq!(sum, found["cycles"]["max"].as_u64());
        }
        Ran {
            outcome,
            json,
            rows,
        }
    }
}

impl Ran {
    /// The whole number at a path below `loops`, such as `main/cycles/max`.
    #[track_caller]
    pub fn figure(&self, path: &str) -> i64 {
        let value = self.json["loops"].pointer(&format!("/{path}"));
        let figure = value.and_then(Value::as_i64);
        figure.unwrap_or_else(|| panic!("no {path} in {}", self.json))
    }

    /// A CSV column's numbers, without its empty cells.
    pub fn column(&self, name: &str) -> Vec<f64> {
        let filled = self.rows.iter().filter(|row| !row.0[name].is_empty());
        filled.map(|row| row.get(name)).collect()
    }

    /// Each finding, as `check level count`.
    pub fn findings(&self) -> Vec<String> {
        crate::common::findings(&self.json)
    }

    pub fn has_note(&self, phrase: &str) -> bool {
        let notes = self.json["notes"].as_array().unwrap();
        notes
            .iter()
            .any(|note| note.as_str().unwrap().contains(phrase))
    }
}

impl Row {
    pub fn get(&self, column: &str) -> f64 {
        self.0[column].parse().unwrap()
    }
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert!(
        (found - expected).abs() < 1e-11,
        "{found} is not {expected}"
    );
}
