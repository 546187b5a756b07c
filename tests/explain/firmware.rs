//! Builds small programs on `start.h`, and reads their steps' anatomy.

use serde_json::Value;

use crate::common::{Core, Folder, repository};
use crate::rig::{Ran, Rig, SCENARIO};

pub fn build(source: &str) -> Rig {
    build_for(Core::M4F, source, &[])
}

/// The scenario has ten steps, of up to 10,000 cycles.
pub fn build_for(core: Core, source: &str, flags: &[&str]) -> Rig {
    let folder = Folder::new();
    folder.write("start.h", include_str!("start.h"));
    let include = format!("-I{}", repository("guest/include").display());
    let source = format!("#include \"start.h\"\n#line 1\n{source}\n");
    folder.bare(
        core,
        "main.c",
        &source,
        &[&["-O2", "-g", &include], flags].concat(),
    );
    with_scenario(folder, core)
}

pub fn with_scenario(folder: Folder, core: Core) -> Rig {
    let scenario = SCENARIO
        .replace("m4f", core.name())
        .replace("10 us", "100 us");
    folder.write(
        "scenario.toml",
        scenario.replace("steps = 20", "steps = 10"),
    );
    Rig(folder)
}

/// Step 7 of a run with this `PLANTED`, which both engines must agree on.
#[track_caller]
pub fn step_7(rig: &Rig, planted: u32, settings: &[&str]) -> Step {
    let planted = format!("plant.x0=[1, {planted}]");
    let ran = rig.run(0, &[&[&*planted, "--explain=main:7"], settings].concat());
    Step::of(ran, "main/anatomy/asked/0")
}

/// The anatomy of a step, and the run that it is from.
pub struct Step {
    pub json: Value,
    pub ran: Ran,
}

impl Step {
    /// Checks that it is the step which the CSV file has, and that each of its lists sums up.
    #[track_caller]
    pub fn of(ran: Ran, path: &str) -> Self {
        let json = ran.json["loops"]
            .pointer(&format!("/{path}"))
            .unwrap()
            .clone();
        let step = Self { json, ran };
        let (name, number) = (
            path.split('/').next().unwrap(),
            step.json["step"].to_string(),
        );
        let mut rows = step.ran.rows.iter();
        let row = rows.find(|row| row.0["loop"] == name && row.0["step"] == number);
        assert_eq!(row.unwrap().get("cycles"), step.cycles() as f64);
        for list in ["causes", "functions", "lines", "path"] {
            assert_eq!(step.sum(list, &[]), step.cycles(), "{list}");
        }
        step
    }

    pub fn cycles(&self) -> i64 {
        self.json["cycles"].as_i64().unwrap()
    }

    pub fn cause(&self, key: &str) -> i64 {
        self.json["breakdown"][key].as_i64().unwrap()
    }

    /// The cycles of the entries of a list that have these fields.
    pub fn sum(&self, list: &str, fields: &[(&str, &str)]) -> i64 {
        let entries = self.json[list].as_array().unwrap().iter();
        let entries = entries.filter(|entry| has(entry, fields));
        entries.map(|entry| entry["cycles"].as_i64().unwrap()).sum()
    }

    /// Checks the fields of a list's first entry, and gives its cycles.
    #[track_caller]
    pub fn first(&self, list: &str, fields: &[(&str, &str)]) -> i64 {
        let entry = &self.json[list][0];
        assert!(
            has(entry, fields),
            "{fields:?} is not first in {}",
            self.json[list]
        );
        entry["cycles"].as_i64().unwrap()
    }

    pub fn cores(&self) -> Vec<u64> {
        let legs = self.json["path"].as_array().unwrap().iter();
        legs.map(|leg| leg["core"].as_u64().unwrap()).collect()
    }
}

fn has(entry: &Value, fields: &[(&str, &str)]) -> bool {
    (fields.iter()).all(|(key, text)| entry[key].to_string().trim_matches('"') == *text)
}
