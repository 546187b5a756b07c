//! Load, interrupt latency, cache misses and waits for the bus, which every result has.

use serde_json::{Value, json};

use crate::common::Core;
use crate::firmware::{exec, number, patterned, slow};

/// Sends PendSV, SysTick and IRQ 0 to `handler`, and IRQ 1 to `other`.
const VECTORS: &str = ".section .rodata; .balign 256
    vectors: .fill 14, 4, 0; .word handler + 1, handler + 1, handler + 1, other + 1
    .text; .macro idle count; .rept \\count; mov r8, r8; .endr; .endm
    put 0xE000ED08, vectors";

fn interrupts(core: Core, main: &str, handler: &str) -> Value {
    let code = format!(
        "{VECTORS}; {main}; idle 10; done: b done; .ltorg
        .balign 4; handler: {handler}; bx lr
        .balign 4; other: bx lr"
    );
    exec(core, &code, &[])["cores"][0]["interrupts"].take()
}

/// The Technical Reference Manuals give 12 cycles, and 15 for the Cortex-M0+.
#[test]
fn an_undisturbed_interrupt_has_the_latency_of_the_manual() {
    for (core, cycles) in [(Core::M3, 12), (Core::M4F, 12), (Core::M0Plus, 15)] {
        let main = "put 0xE000E014, 199; put 0xE000E010, 7; wfi; wfi; idle 250";
        let latency = json!({"min": cycles, "mean": f64::from(cycles), "max": cycles});
        assert_eq!(
            interrupts(core, main, "idle 1"),
            json!([{"exception": 15, "name": "SysTick", "count": 3, "latency_cycles": latency}]),
        );
    }
}

#[test]
fn latency_includes_masking_and_other_handlers_but_not_the_time_before_enabling() {
    let longest = |main: &str, handler: &str, index: usize| {
        number(&interrupts(Core::M4F, main, handler)[index]["latency_cycles"]["max"])
    };
    let (enable, pend) = ("put 0xE000E100, 3", "put 0xE000E200, 1");
    let masked = |cycles| format!("{enable}; cpsid i; {pend}; idle {cycles}; cpsie i");
    let delays = [100, 300].map(|cycles| longest(&masked(cycles), "", 0) - cycles);
    assert!(delays[0] == delays[1] && delays[0] < 20, "{delays:?}");

    let both = format!("{enable}; put 0xE000E200, 3");
    let delays = [100, 300].map(|cycles| longest(&both, &format!("idle {cycles}"), 1) - cycles);
    assert!(delays[0] == delays[1] && delays[0] < 24, "{delays:?}");

    assert!(longest(&format!("{pend}; idle 300; {enable}"), "", 0) <= 12);
    let withdrawn =
        format!("{enable}; cpsid i; {pend}; put 0xE000E280, 1; idle 300; {pend}; cpsie i");
    assert!(longest(&withdrawn, "", 0) < 20);
}

#[test]
fn load_is_the_share_awake_since_the_first_release() {
    let rig = patterned();
    let ran = rig.run(1, &[&slow(&[1, 3, 5, 7, 9])]);
    let core = &ran.json["cores"][0];
    let cycles = number(&ran.json["cycles"]) - number(&ran.json["startup_cycles"]);
    assert_eq!(cycles as f64, 19_000.0 + ran.column("cycles")[19]);
    let awake = cycles - number(&core["sleep_cycles"]);
    assert_eq!(core["load"], awake as f64 / cycles as f64);
    // After a step the handler returns, which takes 10 cycles and a few instructions.
    let between = (awake as f64 - ran.column("cycles").iter().sum::<f64>()) / 19.0;
    assert!((10.0..25.0).contains(&between), "{between}");
    assert_eq!(core["interrupts"][0]["name"], "IRQ 0");
    assert_eq!(core["interrupts"][0]["count"], 20);
    ran.outcome.says(&["latency in cycles: 12 for IRQ 0"]);

    let ran = rig.run(0, &["platform.cores=2"]);
    assert!(ran.json["cores"][1]["load"].as_f64().unwrap() < 0.001);
}

/// Reads `lines` words that lie `stride` bytes apart from `base` on, three times over.
pub fn strides(base: u32, lines: u32, stride: u32) -> String {
    let (low, high) = (base & 0xFFFF, base >> 16);
    format!(
        "movs r3, #3
        again: movw r0, #{low}; movt r0, #{high}; movw r2, #{lines}
        next: ldr r1, [r0]; add r0, #{stride}; subs r2, #1; bne next
        subs r3, #1; bne again
        done: b done"
    )
}

pub const ONE_CACHED_CORE: [&str; 2] = ["--platform=shared-bus", "--set=platform.cores=1"];

#[test]
fn caches_miss_once_for_each_line_unless_it_is_evicted() {
    let caches = |code: String, options: &[&str]| {
        exec(Core::M4F, &code, options)["cores"][0]["caches"].take()
    };
    let data = |lines, stride| caches(strides(0x2000_0000, lines, stride), &ONE_CACHED_CORE);
    assert_eq!(data(100, 32)["data"], json!({"misses": 100}));
    assert_eq!(data(100, 16)["data"]["misses"], 50);
    // Four ways of 4 KiB hold four lines of one set, and lose all of five.
    assert_eq!(data(4, 4096)["data"]["misses"], 4);
    assert_eq!(data(5, 4096)["data"]["misses"], 15);

    let code = |bytes| format!(".rept {bytes} / 2; mov r8, r8; .endr; done: b done");
    let misses = |bytes| number(&caches(code(bytes), &ONE_CACHED_CORE)["instruction"]["misses"]);
    assert_eq!(misses(3300) - misses(100), 100);
    assert_eq!(caches(code(2), &[]), json!({}));

    // The accelerator's data cache has eight lines of 16 bytes.
    let flash = |lines| {
        let on = "movw r0, #0x3C00; movt r0, #0x4002; movw r1, #0x605; str r1, [r0]; dsb";
        let code = format!("{on}; {}", strides(0x0800_1000, lines, 16));
        caches(code, &["--platform=stm32f405"])["flash_data"]["misses"].take()
    };
    assert_eq!([flash(8), flash(9)], [8, 27]);
}

#[test]
fn waits_for_the_bus_are_what_a_neighbour_adds() {
    let code =
        "movw r0, #0; movt r0, #0x2000; .rept 200; ldr r1, [r0]; adds r1, #1; .endr; done: b done";
    let run = |cores: &str| {
        let slow = "--set=platform.memory.sram.wait_states=4";
        exec(Core::M4F, code, &[slow, "--set", cores])
    };
    let (alone, together) = (run("platform.cores=1"), run("platform.cores=2"));
    assert_eq!(alone["cores"][0]["bus_wait_cycles"], 0);
    let added = number(&together["cycles"]) - number(&alone["cycles"]);
    // Each load then takes two turns of five cycles, where alone it took seven with its addition.
    assert_eq!(added, 199 * 3);
    assert_eq!(together["cores"][0]["bus_wait_cycles"], added);
}
