//! `--profile`: functions, buses and cache hits.

use serde_json::{Value, json};

use crate::common::{Core, Folder, repository};
use crate::cores::{ONE_CACHED_CORE, strides};
use crate::firmware::{exec, number, patterned, slow};

#[track_caller]
fn function<'a>(result: &'a Value, name: &str) -> &'a Value {
    let mut functions = result["profile"]["functions"].as_array().unwrap().iter();
    let found = functions.find(|it| it["function"] == name);
    found.unwrap_or_else(|| panic!("no {name} in {}", result["profile"]))
}

fn sum(list: &Value, figure: impl Fn(&Value) -> &Value) -> u64 {
    list.as_array()
        .unwrap()
        .iter()
        .map(figure)
        .map(number)
        .sum()
}

#[test]
fn a_function_has_its_own_cycles_and_its_calls() {
    let code = ".macro function name; .balign 4; .type \\name, %function; \\name:
        .endm
        movs r4, #10
        1: bl plain; movs r0, #7; bl looping; movs r0, #4; bl recursive; bl jumping
        subs r4, #1; bne 1b
        done: b done
        function plain; .rept 100; mov r8, r8; .endr; bx lr
        function looping; subs r0, #1; bne looping; bx lr
        function recursive; push {lr}; subs r0, #1; it ne; blne recursive; pop {pc}
        function jumping; b plain";
    let result = exec(Core::M4F, code, &["--profile"]);
    let figure = |name, field| number(&function(&result, name)[field]);
    let calls = ["plain", "looping", "recursive", "jumping"].map(|name| figure(name, "calls"));
    assert_eq!(calls, [20, 10, 40, 10]);
    assert_eq!(figure("plain", "instructions"), 20 * 101);
    assert_eq!(figure("looping", "instructions"), 10 * 15);
    // Cortex-M4 TRM, 3.3.1: a move takes one cycle, and a branch one and a refill of one to three.
    assert!((20 * 102..=20 * 104).contains(&figure("plain", "cycles")));
    assert_eq!(figure("plain", "stall_cycles"), 0);
    assert_eq!(result["profile"]["functions"][0]["function"], "plain");
}

#[test]
fn an_instruction_that_interrupts_make_start_again_counts_once() {
    let code = ".section .rodata; .balign 256; vectors: .fill 15, 4, 0; .word tick + 1; .text
        put 0xE000ED08, vectors; put 0xE000E014, 66; put 0xE000E010, 7
        movs r4, #200; ldr r5, =0x7FFFFFFF; movs r6, #3
        1: bl work; subs r4, #1; bne 1b
        put 0xE000E010, 0; done: b done; .ltorg
        .type work, %function; work: udiv r0, r5, r6; push {r0-r7}; pop {r0-r7}; bx lr
        .type tick, %function; tick: bx lr";
    let result = exec(Core::M4F, code, &["--profile"]);
    assert_eq!(function(&result, "work")["instructions"], 4 * 200);
    assert_eq!(function(&result, "work")["calls"], 200);
    let ticks = number(&result["cores"][0]["interrupts"][0]["count"]);
    assert!(ticks > 100 && function(&result, "tick")["calls"] == ticks);
    let instructions = sum(&result["profile"]["functions"], |it| &it["instructions"]);
    assert_eq!(result["cores"][0]["instructions"], instructions);
}

#[test]
fn the_profile_of_a_run_leaves_out_start_up() {
    let ran = patterned().run(1, &[&slow(&[3, 4, 9]), "--profile"]);
    assert_eq!(function(&ran.json, "detour")["calls"], 3);
    assert_eq!(function(&ran.json, "steady")["calls"], 20);
    assert_eq!(function(&ran.json, "detour")["file"], "main.c");
    let functions = ran.json["profile"]["functions"].to_string();
    assert!(!functions.contains("Reset_Handler"), "{functions}");
    // `serve` is inlined into `main`, and waits in a function that is inlined in turn.
    let inlined = function(&ran.json, "main")["inlined"].to_string();
    assert!(inlined.contains("\"vpil_wait_for_interrupt\""), "{inlined}");
    ran.outcome.says(&["          3  detour\n", "stack: "]);
}

#[test]
fn every_cycle_is_counted_once_and_none_changes() {
    let (folder, scenario) = (Folder::new(), repository("examples/ignition/scenario.toml"));
    let run = |options: &[&str]| {
        let always = [
            "run",
            scenario.to_str().unwrap(),
            "--set=loop.main.steps=20",
            "--json=-",
        ];
        folder.vpil(&[&always, options].concat()).expect(0).json()
    };
    let (plain, measured) = (
        run(&[]),
        run(&["--profile", "--coverage=c.info", "--junit=j.xml"]),
    );
    assert_eq!(
        (&plain["cycles"], &plain["loops"]),
        (&measured["cycles"], &measured["loops"])
    );
    let (profile, cycles) = (&measured["profile"], number(&plain["cycles"]));
    for core in 0..2 {
        for field in [
            "instructions",
            "sleep_cycles",
            "bus_wait_cycles",
            "interrupts",
        ] {
            assert_eq!(plain["cores"][core][field], measured["cores"][core][field]);
        }
        let parts = sum(&profile["functions"], |it| &it["core_cycles"][core])
            + number(&profile["exception_cycles"][core])
            + number(&plain["cores"][core]["sleep_cycles"]);
        assert_eq!(parts, cycles - number(&plain["startup_cycles"]));
    }
}

#[test]
fn hits_and_bus_cycles_follow_from_the_accesses() {
    let code = strides(0x2000_0000, 100, 16);
    let options = [&ONE_CACHED_CORE[..], &["--profile"]].concat();
    let result = exec(Core::M4F, &code, &options);
    let caches = &result["cores"][0]["caches"];
    assert_eq!(caches["data"], json!({"misses": 50, "hits": 250}));
    // A line is eight words, each with one wait state.
    let busy = 16 * (50 + number(&caches["instruction"]["misses"]));
    let load = busy as f64 / number(&result["cycles"]) as f64;
    let bus =
        json!({"name": "bus", "busy_cycles": busy, "load": load, "masters": {"core 0": busy}});
    assert_eq!(result["profile"]["buses"], json!([bus]));

    let slow_memory = "--set=platform.memory.sram.wait_states=4";
    let result = exec(Core::M4F, &code, &["--profile", slow_memory]);
    assert_eq!(result["profile"]["buses"][0]["name"], "sram");
    assert_eq!(result["profile"]["buses"][0]["busy_cycles"], 300 * 5);
    assert_eq!(
        sum(&result["profile"]["functions"], |it| &it["stall_cycles"]),
        300 * 4
    );
}

#[test]
fn exec_shows_the_profile_apart_from_the_console_even_after_a_fault() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "fault", "movs r0, #1; udf #0");
    let outcome = folder.vpil(&["exec", &image, "--profile"]).expect(126);
    assert_eq!(outcome.stdout, "");
    outcome.says(&[
        "core 0: load 100.0 %",
        "  reset\n",
        "stack: 32 bytes below 0x20400000",
    ]);
}
