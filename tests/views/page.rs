//! The page, as a reader's browser shows it.

use serde_json::Value;

use crate::browser::{Browser, LENGTHS, MARKS};
use crate::common::{Folder, repository};
use crate::rig::{Rig, SCENARIO};
use crate::{EVEN_STEPS_LATE, HOSTILE_SHOWN, hostile_rig, run_example, stuck_rig};

const HTML: &str = "--html=page.html";

#[track_caller]
fn show(browser: &Browser, rig: &Rig, arguments: &[&str], status: i32) {
    rig.vpil(&[arguments, &[HTML]].concat()).expect(status);
    browser.open(&rig.0.path("page.html"));
}

#[track_caller]
fn assert_has(text: &str, phrase: &str) {
    assert!(text.contains(phrase), "`{phrase}` is missing from {text}");
}

/// The data that each loop's charts and each timeline are drawn from, in the page's order.
fn data(folder: &Folder) -> Vec<Value> {
    let page = folder.read("page.html");
    let scripts = page.split("<script type=application/json>").skip(1);
    let parse = |text: &str| serde_json::from_str(text.split_once("</script>").unwrap().0).unwrap();
    scripts.map(parse).collect()
}

fn series(folder: &Folder) -> Value {
    data(folder)[0]["series"].take()
}

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

/// One browser serves all of these, since starting it costs more than they do.
#[test]
fn the_page_works_in_chromium() {
    let browser = Browser::start();
    charts_show_each_miss_and_zoom(&browser);
    the_worst_step_is_taken_apart(&browser);
    a_recording_has_a_chart_for_each_signal(&browser);
    names_stay_text(&browser);
    errors_leave_a_page_that_says_so(&browser);
    source_may_be_missing(&browser);
    each_loop_has_its_charts(&browser);
    a_baseline_and_a_profile_have_their_parts(&browser);
    steps_at_several_clocks_are_drawn_in_time(&browser);
}

fn charts_show_each_miss_and_zoom(browser: &Browser) {
    let rig = Rig::proportional();
    show(browser, &rig, &[], 0);
    assert_eq!(browser.text("h1"), "PASS every step met its deadline");
    assert!(browser.red_marks(LENGTHS, MARKS).is_empty());
    assert_eq!(browser.texts("h4"), ["x sensor", "y sensor", "u actuator"]);

    show(browser, &rig, &EVEN_STEPS_LATE, 1);
    assert_eq!(
        browser.text("h1"),
        "FAIL loop main missed its deadline in 10 of 20 steps"
    );
    assert_eq!(browser.text(".charts output"), "steps 0 to 19: 10 misses");
    assert_has(&browser.text("header p"), "over a typical step is");
    let marks = browser.red_marks(LENGTHS, MARKS);
    assert_eq!(marks.len(), 10);
    browser.point(".signals canvas", 65, None);
    assert_eq!(browser.texts(".tooltip div"), ["step 0, at 0 s", "x: 1"]);
    browser.point(LENGTHS, marks[2], Some(marks[6]));
    assert_eq!(browser.text(".charts output"), "steps 4 to 12: 5 misses");
    assert_eq!(browser.red_marks(LENGTHS, MARKS).len(), 5);
    browser.click("Later");
    assert_eq!(browser.text(".charts output"), "steps 8 to 16: 5 misses");
    browser.click("Show all");
    assert_eq!(browser.red_marks(LENGTHS, MARKS), marks);
}

fn the_worst_step_is_taken_apart(browser: &Browser) {
    let folder = Folder::new();
    let result = run_example(&folder, "ignition-overrun", 10, 1);
    browser.open(&folder.path("page.html"));
    let worst = result["loops"]["main"]["cycles"]["max"].as_u64().unwrap();
    assert_has(
        &browser.text("header p"),
        &format!("took {worst} cycles, and may take 2000"),
    );
    for table in [1, 2] {
        let cycles = browser.texts(&format!(
            "section > details[open] .pair > :nth-child({table}) td:nth-child(2)"
        ));
        assert_eq!(
            cycles
                .iter()
                .map(|it| it.parse::<u64>().unwrap())
                .sum::<u64>(),
            worst
        );
    }
    let (listing, file) = (
        "section > details[open] details[open]",
        "details[open] summary",
    );
    let file = browser
        .texts(&format!("section > details[open] {file}"))
        .remove(0);
    let file = file.split_once(':').unwrap().0;
    let files = ["", "examples/ignition-overrun"].map(|folder| repository(folder).join(file));
    let file = files.iter().find(|file| file.exists()).unwrap();
    let source = std::fs::read_to_string(file).unwrap();
    let [numbers, lines] =
        [2, 3].map(|at| browser.texts(&format!("{listing} tr[style] td:nth-child({at})")));
    assert!(!lines.is_empty());
    for (number, line) in numbers.iter().zip(lines) {
        assert_has(
            &line,
            source
                .lines()
                .nth(number.parse::<usize>().unwrap() - 1)
                .unwrap(),
        );
    }

    assert_has(
        &browser.texts(".command")[0],
        "steps=10 --gdb 3333 --stop-at",
    );

    browser.point(".timeline canvas", 71, None);
    assert_has(&browser.text(".tooltip"), "critical path of main: ");
    assert_eq!(
        browser.texts(".timeline output")[0],
        format!("cycles 0 to {worst}")
    );
    browser.point(".timeline canvas", 70, Some(200));
    assert_ne!(
        browser.texts(".timeline output")[0],
        format!("cycles 0 to {worst}")
    );

    let background = "getComputedStyle(document.body).backgroundColor";
    let light = browser.evaluate(background);
    browser.emulate(360, "dark");
    assert_ne!(browser.evaluate(background), light);
    assert!(
        browser
            .evaluate("document.documentElement.scrollWidth")
            .as_u64()
            .unwrap()
            <= 360
    );
    assert_eq!(browser.red_marks(LENGTHS, MARKS).len(), 1);
    browser.emulate(1200, "light");
}

fn a_recording_has_a_chart_for_each_signal(browser: &Browser) {
    show(
        browser,
        &Rig::proportional(),
        &["record={ interval = '5 us', signals = ['x', 'u'] }"],
        0,
    );
    assert_eq!(browser.texts(".recording h4"), ["x recorded", "u recorded"]);
    browser.point(".recording canvas", 65, None);
    assert_has(&browser.text(".tooltip"), "x: 1");
}

fn names_stay_text(browser: &Browser) {
    show(browser, &hostile_rig(), &[], 1);
    assert_eq!(
        browser.texts("h2")[..2],
        ["Findings".into(), format!("Loop {HOSTILE_SHOWN}")]
    );
    assert_eq!(browser.texts("h4")[0], format!("{HOSTILE_SHOWN} sensor"));
    assert_has(&browser.text(".source"), "// </td><img src=y>");
    browser.point(".signals canvas", 65, None);
    assert_eq!(
        browser.texts(".tooltip div")[1],
        format!("{HOSTILE_SHOWN}: 1")
    );
    assert_eq!(browser.texts("img, td b:not([class])").len(), 0);

    let actuator = ".rows > :nth-child(3) canvas";
    browser.point(actuator, browser.red_marks(actuator, 2)[0], None);
    assert_eq!(
        browser.texts(".tooltip div")[..3],
        ["step 1, at 10 µs", "u: 0", "reference: not finite"]
    );
}

fn errors_leave_a_page_that_says_so(browser: &Browser) {
    let rig = stuck_rig();
    show(browser, &rig, &[], 3);
    assert_has(&browser.text("h1"), "ERROR the run stopped early");
    assert_has(&browser.text("header pre"), "main.c:1");
    assert_eq!(browser.text(".charts output"), "steps 0 to 2: 0 misses");
    show(browser, &rig, &["--max-cycles=10"], 3);
    assert_has(&browser.text("section"), "No step was completed");
    show(browser, &rig, &["plant.model=<i>"], 2);
    assert_eq!(browser.text("h1"), "ERROR the run gave no result");
    assert_has(&browser.text("header pre"), "<i>");
}

fn source_may_be_missing(browser: &Browser) {
    let rig = hostile_rig();
    rig.0.write("main.c", "");
    show(browser, &rig, &[], 1);
    assert_has(
        &browser.text("details"),
        "shorter than the one that was compiled",
    );
    std::fs::remove_file(rig.0.path("main.c")).unwrap();
    show(browser, &rig, &[], 1);
    assert_has(&browser.text("details"), "nor near the image: main.c (");
    rig.0
        .tool("arm-none-eabi-strip", &["--strip-debug", "main.elf"]);
    show(browser, &rig, &[], 1);
    assert_has(&browser.text("details"), "Compile it with -g");
    assert_has(&browser.text("td"), "<b>work</b>");
}

fn each_loop_has_its_charts(browser: &Browser) {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_write_f64(0, 0, 1000); }
        VPIL_INTERRUPT(1) { vpil_done(1); }
        int main(void) { vpil_irq_enable(1); serve(); }",
    );
    let more = "[loop.outer]\nperiod = '50 us'\nsteps = 4\nchannel = 1\n[assert.low]\nsignal = 'x'\nmax = 1";
    rig.0.write("scenario.toml", format!("{SCENARIO}{more}"));
    show(browser, &rig, &["loop.main.sensors=['y']"], 1);
    assert_eq!(
        browser.texts(".charts output"),
        ["steps 0 to 19: 0 misses", "steps 0 to 3: 0 misses"]
    );
    assert_eq!(browser.texts("h4")[1], "x plant output, at each release");
    assert_eq!(browser.texts("td .bad"), ["FAIL"]);
}

fn a_baseline_and_a_profile_have_their_parts(browser: &Browser) {
    let rig = Rig::proportional();
    rig.vpil(&["--json=earlier.json"]).expect(0);
    let options = ["plant.x0.1=300", "--baseline=earlier.json", "--profile"];
    show(browser, &rig, &options, 1);
    assert_has(&browser.text("h1"), "slower than the baseline");
    assert_eq!(browser.texts("#part1 td .bad").len(), 3);
    assert_has(&browser.text("#part1 td:first-child"), "spin");
    let profile = browser.text("section:last-of-type td");
    assert_has(&profile, "Interrupt0_Handler");
    assert_has(&profile, "bytes below");
}

/// Four steps at 16 MHz miss. Those at 168 MHz, of as many cycles, do not.
fn steps_at_several_clocks_are_drawn_in_time(browser: &Browser) {
    let folder = crate::clock_rig();
    folder.vpil(&["run", "scenario.toml", HTML]).expect(1);
    browser.open(&folder.path("page.html"));
    assert_eq!(browser.text(".charts output"), "steps 0 to 9: 4 misses");
    let series = series(&folder);
    let late = numbers(&series["length"]["low"])
        .into_iter()
        .map(|length| length > 20e-6);
    assert_eq!(
        Vec::from_iter(late),
        Vec::from_iter((0..10).map(|step| step < 4))
    );
    assert_eq!(series["deadline"], 20e-6);
    // The step of the most cycles is on time. At 16 MHz, the deadline is 320 cycles.
    assert_has(&browser.text("header p"), "Step 0 of loop main took");
    assert_has(&browser.text("header p"), "and may take 320.");
    assert_has(&browser.text("details[open] h2"), "first miss");
    let timelines = data(&folder).split_off(1);
    assert_eq!(
        Vec::from_iter(timelines.iter().map(|it| &it["deadline"])),
        [3360, 320]
    );
}

#[test]
fn merged_steps_keep_their_extremes_and_every_miss() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) {
            uint32_t random = vpil_step(0) * 2654435761u >> 16;
            if (random % 13 == 0) spin(60 + random % 50);
            vpil_write_i32(0, 0, random);
        }
        int main(void) { serve(); }",
    );
    let settings = [
        "loop.main.steps=40000",
        "loop.main.deadline=90cycles",
        "loop.main.sensors=[]",
        "loop.main.actuators.0.type=i32",
    ];
    rig.vpil(&[&settings[..], &[HTML, "--csv=steps.csv"]].concat())
        .expect(1);
    let (series, csv) = (series(&rig.0), rig.0.read("steps.csv"));
    let parse =
        |row: &str| Vec::from_iter(row.split(',').skip(3).map(|it| it.parse::<f64>().unwrap()));
    let rows = Vec::from_iter(csv.lines().skip(1).map(parse));
    let edges = numbers(&series["step"]);
    assert!(edges.len() < 25_000 && edges[0] == 0.0 && edges.last() == Some(&40_000.0));
    let reduced = |column: usize, reduce: fn(f64, f64) -> f64| {
        let buckets = edges
            .windows(2)
            .map(|edge| &rows[edge[0] as usize..edge[1] as usize]);
        Vec::from_iter(
            buckets.map(|rows| rows.iter().map(|row| row[column]).reduce(reduce).unwrap()),
        )
    };
    for (column, band) in [(0, &series["length"]), (2, &series["signals"][0]["value"])] {
        assert!(numbers(&band["low"]) == reduced(column, f64::min));
        assert!(numbers(&band["high"]) == reduced(column, f64::max));
    }
    let misses = reduced(1, |sum, missed| sum + missed);
    assert!(numbers(&series["misses"]) == misses);
    let late: f64 = numbers(&series["histogram"]["late"]).iter().sum();
    assert_eq!(late, misses.iter().sum::<f64>());
    assert!(late > 2048.0, "some misses must share a bucket");
}
