//! A page of more steps than an unoptimised build could simulate in a test.

use vpil_results::Step;
use vpil_scenario::Scenario;
use vpil_simulation::{Options, Simulation};

use vpil_report::views::{StepLog, ViewInput, page};

use crate::browser::{Browser, LENGTHS, MARKS};

#[test]
fn one_miss_in_a_million_steps_shows() {
    let path = "examples/ignition/scenario.toml";
    let mut scenario = Scenario::load_with(path, ["loop.main.steps=1"]).unwrap();
    let mut log = StepLog::default();
    let mut options = Options::default();
    options.observe(&mut log);
    let simulation = Simulation::new(scenario.clone().into(), options);
    let report = simulation.unwrap().finish().unwrap();

    // The report points at no step but the first, so only the buckets can keep the miss.
    scenario.loops[0].sensors.clear();
    scenario.loops[0].actuators.clear();
    let main = &mut log.begin(&scenario, &[]).unwrap()[0];
    for number in 0..1_000_000 {
        let missed = number == 654_321;
        let step = Step {
            number,
            time: number as f64 * 5e-6,
            cycles: 2000 + u64::from(missed),
            missed,
            sensors: &[],
            actuators: &[],
        };
        main.release(2000 * number, &[]);
        main.record(&step, 0, None).unwrap();
    }
    main.flush().unwrap();
    let input = ViewInput {
        report: &report,
        steps: &log,
        scenario: None,
    };
    let mut page = tempfile::NamedTempFile::with_suffix(".html").unwrap();
    page::write(&input, &mut page).unwrap();
    assert!(page.as_file().metadata().unwrap().len() < 1_000_000);

    let browser = Browser::start();
    browser.open(page.path());
    assert_eq!(browser.text("output"), "steps 0 to 999999: 1 miss");
    let marks = browser.red_marks(LENGTHS, MARKS);
    assert_eq!(marks.len(), 1);
    browser.point(LENGTHS, marks[0], None);
    let lines = browser.texts(".tooltip div");
    assert_eq!(lines[0], "step 654321, at 3.271605 s");
    assert_eq!(lines[2], "late by 1 cycle (2.5 ns)");
}
