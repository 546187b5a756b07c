//! Debugging in the loop with a plant.

use crate::common::{Core, Folder, repository};
use crate::rig::{Server, firmware};

/// With `u = 1000`, `x` grows by 0.01 in each period of 1,000 cycles.
const SCENARIO: &str = r#"version = 1
platform = { preset = "m4f", clock = "100 MHz" }
firmware = [{ image = "main.elf" }]

[plant]
model = "state-space"
inputs = ["u"]
outputs = ["x"]
a = [[0]]
b = [[1]]
c = [[1]]

[loop.main]
period = "10 us"
deadline = "300 cycles"
actuation = "ideal"
steps = 20
sensors = ["x"]
actuators = ["u"]
"#;

/// Steps 7 and 12 miss, and 12 is the worst.
const CONTROLLER: &str = "#include <vpil.h>
volatile float seen;
volatile unsigned step;
__attribute__((noinline)) void dawdle(unsigned cycles) {
    uint32_t start = VPIL_TIMER->cycles_low;
    while (VPIL_TIMER->cycles_low - start < cycles) {}
}
VPIL_INTERRUPT(0) {
    seen = vpil_read_f32(0, 0);
    step = vpil_step(0);
    dawdle(step == 7 ? 400 : step == 12 ? 600 : 0);
    vpil_write_f32(0, 0, 1000);
}
int main(void) {
    vpil_irq_enable(0);
    vpil_start();
    for (;;) vpil_wait_for_interrupt();
}
";

fn scenario() -> Folder {
    let folder = firmware(Core::M4F, CONTROLLER);
    folder.write("scenario.toml", SCENARIO);
    folder
}

#[test]
fn a_run_is_the_same_after_going_back_and_after_a_restart() {
    let folder = scenario();
    let mut server = Server::start(&folder, "run scenario.toml --csv=steps.csv");
    let look = "print (int)(seen * 100 + 0.5); monitor step; monitor signals";
    let transcript = server.extended_gdb(&format!(
        "break dawdle; continue; continue 3; monitor reset halt; maintenance flush register-cache;
         monitor step; continue; continue 10; {look}; bt; reverse-continue; reverse-continue; {look};
         continue 5; print step; delete; monitor stop-at 2; monitor stop-at 15; continue; monitor step;
         continue"
    ));
    transcript
        .prints(&["10", "8", "13"])
        .says(&["main: waits for step 0", "main: step 10, "]);
    transcript.says(&[
        "plant time 0.0001 s",
        "u = 1000",
        "<signal handler called>",
        "main ()",
    ]);
    transcript.says(&["main: step 8, ", "plant time 0.00008 s", "released already"]);
    transcript.says(&[
        "main: step 15, ",
        "has taken 0 of 300 cycles",
        "exited with code 01",
    ]);
    let rows = folder.path("steps.csv");
    let (_, result) = server.finish(1);
    let debugged = std::fs::read(&rows).unwrap();
    let undisturbed = folder.vpil(&["run", "scenario.toml", "--csv=steps.csv", "--json=-"]);
    assert_eq!(result, undisturbed.repeatable_json());
    assert_eq!(debugged, std::fs::read(&rows).unwrap());
}

#[test]
fn a_run_stops_at_a_step_at_the_first_miss_or_at_the_worst_step() {
    for (place, step, taken) in [
        ("main:3", 3, 0),
        ("first-miss", 7, 300),
        ("worst-step", 12, 0),
    ] {
        let folder = scenario();
        let mut server = Server::start(&folder, &format!("run scenario.toml --stop-at={place}"));
        let direction = if taken == 0 { "" } else { "reverse-" };
        let transcript = server.gdb(&format!(
            "monitor step; tbreak dawdle; {direction}continue; print step"
        ));
        transcript.says(&[
            &format!("main: step {step}, "),
            &format!("taken {taken} of 300"),
        ]);
        transcript.prints(&[&step.to_string()]);
        server.finish_undisturbed(1);
    }
}

#[test]
fn a_bound_loop_shows_its_sensors_on_entry_and_again_in_the_past() {
    let source = "volatile float x, u;
        __attribute__((noinline)) void control(void) { u = x < 0 ? 0 : 1000; }
        void SysTick_Handler(void) { control(); }
        int main(void) {
            *(volatile unsigned *)0xE000E014 = 999;
            *(volatile unsigned *)0xE000E010 = 7;
            for (;;) __asm__ volatile(\"wfi\");
        }";
    let folder = firmware(Core::M4F, source);
    let bound = r#"interrupt = "SysTick"
        function = "control"
        deadline = "300 cycles"
        steps = 20
        sensors = [{ signal = "x", symbol = "x" }]
        actuators = [{ signal = "u", symbol = "u" }]"#;
    let (start, _) = SCENARIO.split_once("period").unwrap();
    folder.write("scenario.toml", format!("{start}{bound}"));
    let mut server = Server::start(&folder, "run scenario.toml --stop-at=5");
    let look = "print (int)(x * 100 + 0.5); monitor step";
    let transcript = server.gdb(&format!(
        "break *control; continue; {look}; reverse-continue; reverse-continue; {look}; delete;
         watch u; continue"
    ));
    transcript
        .prints(&["5", "3"])
        .says(&["step 5, ", "step 3, ", "exited normally"]);
    server.finish_undisturbed(0);
}

#[test]
fn a_wired_chip_shows_the_same_registers_in_the_past() {
    let (folder, example) = (Folder::new(), repository("examples/foc"));
    let scenario = std::fs::read_to_string(example.join("scenario.toml")).unwrap();
    folder.write("scenario.toml", scenario.replace("foc.elf", "main.elf"));
    folder.write("main.elf", std::fs::read(example.join("foc.elf")).unwrap());
    let run = "run scenario.toml --set=loop.main.steps=70 --set=assert={} --stop-at=50";
    let mut server = Server::start(&folder, run);
    // TIM1's CNT and CCR1, ADC2's JDR1 and TIM3's CNT.
    let look = "print {*0x40010024, *0x40010034, *0x4001213C, *0x40000424}; monitor cycles;";
    let moves = |command: &str| format!("{command}; {look}").repeat(6);
    let transcript = server.gdb(&format!(
        "break *ADC_IRQHandler; continue; {look} {} {} delete; continue",
        moves("continue"),
        moves("reverse-continue")
    ));
    let states: Vec<_> = (transcript.values().into_iter())
        .zip(transcript.cycles())
        .collect();
    assert_eq!(states.len(), 13, "{}", transcript.0);
    assert!(states.iter().eq(states.iter().rev()), "{}", transcript.0);
    assert_ne!(states[0].0, states[6].0);
    // A period is 50 µs at 168 MHz.
    assert_eq!(states[6].1 - states[0].1, 6 * 8400);
    server.finish_undisturbed(0);
}

#[test]
fn a_place_that_does_not_exist_is_reported() {
    let folder = scenario();
    let run = |place: &str, deadline: &str| {
        let deadline = format!("--set=loop.main.deadline={deadline}");
        folder.vpil(&[
            "run",
            "scenario.toml",
            "--gdb=0",
            "--stop-at",
            place,
            &deadline,
        ])
    };
    run("20", "3us")
        .expect(2)
        .says(&["loop `main` has 20 steps"]);
    run("mian:1", "3us")
        .expect(2)
        .says(&["no loop `mian`", "`main`"]);
    run("soon", "3us").expect(2).says(&["`first-miss`"]);
    run("first-miss", "9us")
        .expect(0)
        .says(&["without coming to the step"]);
}

#[test]
fn a_run_stops_at_the_cycle_of_a_finding() {
    let folder = scenario();
    for command in ["run scenario.toml", "exec main.elf"] {
        let server = Server::start(&folder, &format!("{command} --stop-at=40cycles"));
        server
            .extended_gdb("monitor cycles; kill")
            .says(&["\n40\n"]);
    }
}
