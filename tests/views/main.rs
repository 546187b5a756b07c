//! The page in Chromium, the trace in Perfetto's trace processor, and waveforms in GTKWave's tools.

mod browser;
#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code)]
#[path = "../run/rig.rs"]
mod rig;

mod files;
mod long_run;
mod page;
mod trace;
mod waves;

use rig::{Rig, SCENARIO};

const ALL_VIEWS: [&str; 3] = [
    "--html=page.html",
    "--trace=trace.pftrace",
    "--vcd=waves.vcd",
];

/// With [`Rig::proportional`], steps 0, 2, 4 and so on miss a deadline of 500 cycles.
const EVEN_STEPS_LATE: [&str; 2] = ["plant.x0.1=600", "loop.main.deadline=5us"];

/// Markup, a script, VCD's keywords and a terminal's escape. TOML and JSON spell it alike.
const HOSTILE: &str = r#""</script><!--<img src=x onerror=alert(1)> $end \"&amp;\u001b""#;
/// How it reads.
const HOSTILE_SHOWN: &str = r#"</script><!--<img src=x onerror=alert(1)> $end "&amp;\u{1b}"#;

/// A loop and a sensor have that name, a function and a source line have markup too, and the
/// other sensor's name differs only in a sign. The reference is NaN in step 1.
fn hostile_rig() -> Rig {
    let rig = Rig::new(
        r#"static void work(void) __asm__("\"<b>work</b>\"");
        __attribute__((noinline)) static void work(void) { spin(100); }
        VPIL_INTERRUPT(0) { work(); vpil_write_f64(0, 0, 0); }
        int main(void) { serve(); }"#,
    );
    let scenario = SCENARIO
        .replace("loop.main", &format!("loop.{HOSTILE}"))
        .replace("steps = 20", "steps = 3\nreference.csv = 'reference.csv'")
        .replace("\"x\"", HOSTILE)
        .replace("\"y\"", &HOSTILE.replace('&', "%"));
    rig.0.write("scenario.toml", scenario);
    let source = rig.0.read("main.c");
    rig.0
        .write("main.c", source.replace('\n', " // </td><img src=y>\n"));
    rig.0.write("reference.csv", "u\n0\nNaN\n0\n");
    rig
}

/// Step 3 never ends.
fn stuck_rig() -> Rig {
    Rig::new(
        "VPIL_INTERRUPT(0) { if (vpil_step(0) == 3) __builtin_trap(); vpil_write_f64(0, 0, 0); }
        int main(void) { serve(); }",
    )
}

/// Runs an example, and gives its result. The folder gets all views, and `steps.csv`.
fn run_example(folder: &common::Folder, name: &str, steps: u32, status: i32) -> serde_json::Value {
    let scenario = common::repository(&format!("examples/{name}/scenario.toml"));
    let steps = format!("--set=loop.main.steps={steps}");
    let arguments = [
        "run",
        scenario.to_str().unwrap(),
        &steps,
        "--json=-",
        "--csv=steps.csv",
    ];
    folder
        .vpil(&[&arguments[..], &ALL_VIEWS].concat())
        .expect(status)
        .json()
}

/// An STM32F405 that goes from 16 MHz to 168 MHz after four steps of ten, one every 100 µs. Each
/// has more cycles than the one before.
fn clock_rig() -> common::Folder {
    let folder = common::Folder::new();
    let source = include_str!("../stm32/speed_up.c").replace("work < 80", "work < 80 + steps");
    folder.write("main.c", source);
    folder.for_stm32("main.elf", "main.c", &["-DSLOW_STEPS=4"]);
    let scenario = SCENARIO.replace("\"m4f\"\nclock = \"100 MHz\"", "'stm32f405'");
    let plant = scenario.split_once("[loop.main]").unwrap().0;
    folder.write(
        "scenario.toml",
        format!("{plant}[loop.main]\nperiod = '100 us'\ndeadline = '20 us'\nsteps = 10\nirq = 18"),
    );
    folder
}
