//! Runs scenarios, and reads what they write.

use serde_json::Value;

use crate::common::{Folder, Outcome, column, repository, with_set};

/// `x' = u`, for one second.
pub const INTEGRATOR: &str = r#"
simulate = { duration = "1 s", interval = "100 ms" }
plant = { model = "state-space", inputs = ["u"], outputs = ["x"], a = [[0]], b = [[1]], c = [[1]] }
"#;

pub struct Ran {
    pub outcome: Outcome,
    pub json: Value,
    pub table: Table,
}

/// The text of a CSV file.
#[derive(Debug, PartialEq)]
pub struct Table(pub String);

/// Runs `command` on a scenario in `folder`, with `--set` before each argument but options.
#[track_caller]
pub fn launch(folder: &Folder, command: [&str; 2], settings: &[&str], status: i32) -> Ran {
    let arguments = [
        &command[..],
        &["--json=-", "--csv=out.csv"],
        &with_set(settings),
    ]
    .concat();
    let outcome = folder.vpil(&arguments).expect(status);
    let json = outcome.repeatable_json();
    let verdict = ["pass", "fail", "error", "error"][status as usize];
    assert_eq!(json["verdict"], verdict);
    let table = Table(std::fs::read_to_string(folder.path("out.csv")).unwrap_or_default());
    Ran {
        outcome,
        json,
        table,
    }
}

#[track_caller]
pub fn simulate(scenario: &str, settings: &[&str], status: i32) -> Ran {
    let folder = Folder::new();
    folder.write("scenario.toml", scenario);
    launch(&folder, ["simulate", "scenario.toml"], settings, status)
}

#[track_caller]
pub fn example(command: &str, name: &str, settings: &[&str], status: i32) -> Ran {
    let scenario = repository(&format!("examples/{name}/scenario.toml"));
    let command = [command, scenario.to_str().unwrap()];
    launch(&Folder::new(), command, settings, status)
}

impl Ran {
    /// The number at a path such as `solver/evaluations`.
    #[track_caller]
    pub fn figure(&self, path: &str) -> f64 {
        let value = self.json.pointer(&format!("/{path}"));
        (value.and_then(Value::as_f64)).unwrap_or_else(|| panic!("no {path} in {}", self.json))
    }

    /// Asserts that a column is this function of time, in every row.
    #[track_caller]
    pub fn follows(&self, name: &str, tolerance: f64, expected: impl Fn(f64) -> f64) {
        let expected: Vec<_> = self
            .table
            .column("time")
            .into_iter()
            .map(expected)
            .collect();
        let found = self.table.column(name);
        let error = distance(&found, &expected);
        assert!(error <= tolerance, "{name}: {found:?} is not {expected:?}");
    }
}

impl Table {
    /// A column's numbers, without its empty cells.
    #[track_caller]
    pub fn column(&self, name: &str) -> Vec<f64> {
        column(&self.0, name)
    }
}

/// The largest difference between two series of one length.
#[track_caller]
pub fn distance(one: &[f64], other: &[f64]) -> f64 {
    assert!(one.len() == other.len() && !one.is_empty());
    let differences = one.iter().zip(other).map(|(a, b)| (a - b).abs());
    differences.max_by(f64::total_cmp).unwrap()
}

#[track_caller]
pub fn near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        distance(&[found], &[expected]) <= tolerance,
        "{found} is not {expected}"
    );
}
