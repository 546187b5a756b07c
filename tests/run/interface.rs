//! Every item of the library, with its type. Lines are only ever added here: one that no longer
//! compiles would break a user's program.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io::{self, Write};

use vpil::{
    Controller, Cycles, Error, ErrorKind, LoopReport, Plant, PlantError, Report, Run, Scenario,
    Verdict,
};

use crate::rig::Rig;

/// With only the methods that must be written, and one that may be.
struct Least;

impl Plant for Least {
    fn inputs(&self) -> Vec<&str> {
        vec!["u"]
    }

    fn outputs(&self) -> Vec<&str> {
        vec!["x", "y"]
    }

    fn advance(&mut self, _: f64, _: f64, _: &[f64]) -> Result<(), PlantError> {
        Ok(())
    }

    fn read(&mut self, _: f64, _: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        outputs.fill(0.0);
        Ok(())
    }

    fn set_parameter(&mut self, name: &str, _: f64) -> Result<(), PlantError> {
        (name == "known").then_some(()).ok_or(PlantError::new(404))
    }
}

fn with_every_choice<'a>(
    scenario: &'a Scenario,
    plant: &'a mut dyn Plant,
    csv: &'a mut dyn Write,
) -> Result<Report, Error> {
    let _: fn(Run<'a>, &'a str, &'a mut dyn Controller) -> Run<'a> = Run::controller;
    let _: fn(Run<'a>) -> Run<'a> = Run::without_explanation;
    let run = Run::new(scenario).plant(plant).csv(csv).console(io::sink());
    run.lockstep().max_cycles(u64::MAX).run()
}

#[test]
fn types_keep_their_traits() {
    fn shared<T: Clone + Debug + Send + Sync + 'static>() {}
    fn error<T: std::error::Error>() {}
    fn shown<T: Display>() {}
    fn compared<T: PartialEq>() {}
    fn choice<T: Copy + Eq>(_: &[T]) {}
    fn copied<T: Copy + PartialEq>() {}

    let _ = [
        shared::<Scenario>,
        shared::<Report>,
        shared::<LoopReport>,
        shared::<Cycles>,
    ];
    let _ = [
        shared::<Error>,
        shared::<PlantError>,
        shared::<Verdict>,
        shared::<ErrorKind>,
    ];
    let _ = [error::<Error>, error::<PlantError>, shown::<Report>];
    let _ = [compared::<LoopReport>, copied::<Cycles>];
    choice(&[Verdict::Pass, Verdict::Fail, Verdict::Error]);
    choice(&[
        ErrorKind::BadInput,
        ErrorKind::FirmwareFault,
        ErrorKind::ModelGap,
        ErrorKind::Limit,
        ErrorKind::PlantFailure,
    ]);
    let absent: Result<Scenario, Error> = Scenario::load("absent.toml");
    assert_eq!(absent.unwrap_err().kind(), ErrorKind::BadInput);
}

#[test]
fn a_report_s_fields_are_those_of_its_json() {
    let rig = Rig::proportional();
    let change = |name| format!("change=[{{ at = 0, parameter = '{name}', value = 1 }}]");
    let run = |name| {
        let settings = [&change(name), "loop.main.deadline=10 cycles"];
        let scenario = Scenario::load_with(rig.0.path("scenario.toml"), settings)?;
        with_every_choice(&scenario, &mut Least, &mut io::sink())
    };
    assert!(
        run("other")
            .unwrap_err()
            .to_string()
            .ends_with("`other`: 404")
    );

    let report = run("known").unwrap();
    let mut json = Vec::new();
    let written: io::Result<()> = report.write_json(&mut json);
    written.unwrap();
    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();

    let (error, notes): (Option<Error>, Vec<String>) = (report.error, report.notes);
    let (verdict, cycles): (Verdict, u64) = (report.verdict, report.cycles);
    assert!(error.is_none() && verdict == Verdict::Fail);
    assert!(json["cycles"] == cycles && json["notes"] == serde_json::json!(notes));

    let loops: BTreeMap<String, LoopReport> = report.loops;
    let (main, json) = (&loops["main"], &json["loops"]["main"]);
    let Cycles { min, p99, max, .. } = main.cycles.unwrap();
    let mean: f64 = main.cycles.unwrap().mean;
    let counts: [(&str, u64); 8] = [
        ("/steps", main.steps),
        ("/misses", main.misses),
        ("/skipped", main.skipped),
        ("/deadline_cycles", main.deadline_cycles),
        ("/worst_step", main.worst_step.unwrap()),
        ("/cycles/min", min),
        ("/cycles/p99", p99),
        ("/cycles/max", max),
    ];
    for (path, count) in counts {
        assert_eq!(json.pointer(path).unwrap(), count, "{path}");
    }
    assert!((json["cycles"]["mean"].as_f64().unwrap() - mean).abs() < 1e-9);
    let breakdown: &BTreeMap<String, u64> = main.worst_breakdown.as_ref().unwrap();
    assert_eq!(breakdown.values().sum::<u64>(), max);
    assert_eq!(main.mismatches, None::<u64>);
}
