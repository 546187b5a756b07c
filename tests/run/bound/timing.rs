//! Where a step begins and ends, to the cycle. Instruction timings are those of the manuals.

use super::{constant, rig, rig_from};
use crate::common::{Core, dumped_words};
use crate::rig::Ran;

const FUNCTIONS: &str = r#"#include "board.h"
#define FUNCTION(name, code) \
    __attribute__((naked, aligned(4))) void name(void) { __asm__(".syntax unified;" code); }
#define WORK ".rept 20; adds r1, #1; .endr;"
FUNCTION(leaf, WORK "bx lr")
FUNCTION(saving, "push {r4, lr};" WORK "pop {r4, pc}")
FUNCTION(worker, WORK "bx lr")
FUNCTION(tail_calling, "b worker")
FUNCTION(looping, "subs r0, #1; bne looping; bx lr")
FUNCTION(recursive, "push {r4, lr}; subs r0, #1; beq 1f; bl recursive; 1: pop {r4, pc}")
FUNCTION(SysTick_Handler, WORK "bx lr")
FUNCTION(call_all, "push {r4, lr}; bl leaf; bl saving; bl tail_calling;"
                   "movs r0, #5; bl looping; movs r0, #5; bl recursive; pop {r4, pc}")
void reset(void) {
    start_ticks(1000);
    for (;;) { __asm__ volatile("wfi"); call_all(); }
}
"#;

/// The cycles that every step of a loop took.
#[track_caller]
fn cycles(ran: &Ran, name: &str) -> i64 {
    let [least, most] = ["min", "max"].map(|it| ran.figure(&format!("{name}/cycles/{it}")));
    assert_eq!(least, most, "{name}");
    most
}

#[test]
fn a_step_lasts_until_its_return_has_executed() {
    let functions = [
        "leaf",
        "saving",
        "tail_calling",
        "looping",
        "recursive",
        "SysTick_Handler",
    ];
    let rest = "deadline = '9 us'\nsteps = 4\n";
    let mut loops = functions
        .map(|it| format!("[loop.{it}]\nfunction = '{it}'\n{rest}"))
        .concat();
    loops += &format!("[loop.tick]\ninterrupt = 'SysTick'\n{rest}");
    for (core, latency) in [(Core::M0Plus, 15), (Core::M3, 12), (Core::M4F, 12)] {
        let ran = rig_from(core, ("main.c", FUNCTIONS), &[], &loops).run(0, &[]);
        assert_eq!(cycles(&ran, "leaf"), 21);
        assert_eq!(cycles(&ran, "SysTick_Handler"), 21);
        // PUSH and POP take a cycle, and one more for each register.
        assert_eq!(cycles(&ran, "saving"), 3 + 20 + 3, "{core:?}");
        // A taken branch takes two cycles.
        assert_eq!(cycles(&ran, "tail_calling"), 2 + 21);
        assert_eq!(cycles(&ran, "looping"), 4 * 3 + 2 + 1);
        assert!(cycles(&ran, "recursive") > 5 * (3 + 1 + 1 + 3));
        assert_eq!(cycles(&ran, "tick"), latency + 21, "{core:?}");
    }
}

#[test]
fn pre_emption_counts_toward_a_step_in_a_task() {
    let loops = r#"[loop.main]
interrupt = "SysTick"
function = "work"
deadline = "19 us"
steps = 5
actuators = [{ signal = "u", symbol = "output" }, { signal = "v", symbol = "urgent_calls" }]
"#;
    let rig = rig(Core::M3, "tasks.c", &[], loops);
    let run = |disturb: i32, rounds: i32| {
        let sensors = format!(
            "loop.main.sensors=[{{ signal = 'x', symbol = 'input' }}, \
             {{ signal = 'y', symbol = 'disturb', scale = 1e9, offset = {} }}, \
             {{ signal = 'y', symbol = 'urgent_rounds', offset = {} }}]",
            -1e9 * f64::from(disturb),
            -rounds
        );
        let ran = rig.run(0, &[&sensors]);
        // The urgent task's return, to the same address, has not ended the step.
        assert_eq!(ran.column("u"), ran.column("x"));
        let calls: Vec<_> = (1..=5).map(|step| f64::from(step * disturb)).collect();
        assert_eq!(ran.column("v"), calls);
        ran.column("cycles")[4] as i64
    };
    let (alone, brief, long) = (run(0, 0), run(1, 0), run(1, 300));
    // An interrupt and two switches of task: three entries, or tail chains, and returns.
    assert!(brief > alone + 12 + 6 + 10 + 12 + 10);
    assert_eq!(long - brief, 300 * 3);

    // Bound to the urgent task's interrupt, by its handler's name.
    let ticks = "loop.urgent={ interrupt = 'TIM2', deadline = '1 us', steps = 5 }";
    let ran = rig.run(0, &[&constant("disturb", 1), ticks]);
    let period = ran.json["loops"]["urgent"]["period_seconds"].as_f64();
    assert!((period.unwrap() - 20e-6).abs() < 0.1e-6);
}

#[test]
fn binding_changes_no_cycle_and_sees_through_the_write_buffer() {
    let loops = r#"[loop.main]
function = "step"
deadline = "900 cycles"
steps = 40
sensors = [{ signal = "y", symbol = "input", offset = -77 }]
actuators = [{ signal = "u", symbol = "output" }]
[loop.tick]
interrupt = "SysTick"
deadline = "900 cycles"
steps = 40
actuators = [{ signal = "v", symbol = "timing", scale = 1e-30 }]
"#;
    let rig = rig(Core::M4F, "busy.c", &[], loops);
    let dump = format!("--dump={}:4", rig.0.symbol("busy.elf", "timing"));
    for (preset, cores) in [("m4f", 1), ("m4f", 8), ("shared-bus", 2)] {
        let (preset_key, cores) = (
            format!("platform.preset={preset}"),
            format!("platform.cores={cores}"),
        );
        let ran = rig.run(0, &[&preset_key, &cores]);
        assert_eq!(ran.column("u"), [77.0; 40], "{preset}, {cores}");

        let limit = format!("--max-cycles={}", ran.json["cycles"]);
        let plain = [
            "exec",
            "busy.elf",
            "--platform",
            preset,
            "--set",
            &cores,
            "--json=-",
        ];
        let plain = rig
            .0
            .vpil(&[&plain[..], &[&limit, &dump]].concat())
            .expect(124)
            .json();
        let retired = |result: &serde_json::Value| {
            let cores = result["cores"].as_array().unwrap().iter();
            Vec::from_iter(cores.map(|core| core["instructions"].clone()))
        };
        assert_eq!(retired(&plain), retired(&ran.json));
        let timing = (ran.column("v")[39] / 1e-30).round();
        assert_eq!(
            f64::from(dumped_words(&plain, 0)[0]),
            timing,
            "{preset}, {cores}"
        );
    }
}
