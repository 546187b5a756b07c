//! The core as ST has built it in, and the DWT's watchpoints.

use crate::common::{Core, Folder, Outcome};

/// Runs assembly code on both engines. It starts with `store ADDRESS, VALUE` defined, and with a
/// stack in the first 4 KiB of the SRAM.
fn run(preset: &str, code: &str) -> Outcome {
    let folder = Folder::new();
    let start = ".macro store address, value
        ldr r0, =\\address; ldr r1, =\\value; str r1, [r0]
        .endm
        ldr r0, =0x20001000; mov sp, r0";
    let image = folder.assemble(Core::M3, "main", &format!("{start}\n{code}"));
    let [outcome, reference] = ["blocks", "lockstep"].map(|engine| {
        let options = [
            "--platform",
            preset,
            "--engine",
            engine,
            "--json=-",
            "--max-cycles=100000",
        ];
        folder.vpil(&[&["exec", &image][..], &options].concat())
    });
    assert_eq!(outcome.json()["cycles"], reference.json()["cycles"]);
    outcome
}

/// Makes `monitor` the handler of DebugMonitor, and switches that and the DWT on.
const MONITOR: &str = "store 0x20000030, monitor + 1
    store 0xE000ED08, 0x20000000
    store 0xE000EDFC, 0x01010000";

#[test]
fn the_ccm_holds_data_but_no_code() {
    let code = "store 0x10000000, 0x47704770; adds r0, #1; blx r0; movs r4, #0; exit r4";
    run("stm32f405", code).expect(126).says(&["0x10000000"]);
    run("stm32f405", &code.replace("0x10000000", "0x20000000")).expect(0);
}

#[test]
fn the_first_cortex_m3_does_not_align_its_stack_at_reset() {
    let code = "ldr r0, =0xE000ED14; ldr r4, [r0]; lsrs r4, #9; exit r4";
    run("stm32f100", code).expect(0);
    run("stm32f405", code).expect(1);
}

#[test]
fn a_vector_beyond_the_tables_alignment_stops_the_run() {
    let code = |irq: u32| {
        format!(
            "store 0x20000140 + 4 * {irq}, handler + 1; store 0xE000ED08, 0x20000100
            store 0xE000E100 + {irq} / 32 * 4, 1 << ({irq} % 32); store 0xE000EF00, {irq}
            1: b 1b
            handler: movs r4, #7; exit r4"
        )
    };
    run("stm32f405", &code(47)).expect(7);
    run("stm32f405", &code(48))
        .expect(126)
        .says(&["VTOR", "512 bytes"]);
}

#[test]
fn cyccnt_meets_its_comparator_and_raises_debug_monitor() {
    // The exit status is how far CYCCNT has come since the match.
    let code = format!(
        "{MONITOR}
        store 0xE0001FB0, 0xC5ACCE55; store 0xE0000FB0, 0xC5ACCE55
        store 0xE0001020, 5000; store 0xE0001028, 0x84; store 0xE0001000, 1
        ldr r2, =0xE0001004; ldr r3, =5000
        1: b 1b
        monitor: ldr r4, [r2]; subs r4, r3; exit r4"
    );
    let late = run("stm32f405", &code).json()["exit_status"]
        .as_u64()
        .unwrap();
    assert!(
        (12..25).contains(&late),
        "an entry takes 12 cycles, and this took {late}"
    );
}

#[test]
fn a_watchpoint_sees_only_its_kind_of_access_within_its_mask() {
    // The loop reads and writes ascending words. The exit status is the number of the last.
    let code = |function: u32| {
        format!(
            "{MONITOR}
            store 0xE0001030, 0x20000900; store 0xE0001034, 4; store 0xE0001038, {function}
            ldr r2, =0x20000800; movs r4, #0
            1: ldr r3, [r2, #64]; str r3, [r2], #4; nop; nop; nop; nop; nop; nop; adds r4, #1; b 1b
            monitor: exit r4"
        )
    };
    run("stm32f405", &code(5)).expect(48);
    run("stm32f405", &code(6)).expect(64);
}

#[test]
fn only_privileged_code_reaches_the_chips_debug_registers() {
    let code = "ldr r0, =0xE0042000; ldrb r4, [r0]; exit r4";
    run("stm32f405", code).expect(0x13);
    run(
        "stm32f405",
        &format!("movs r0, #1; msr control, r0; isb; {code}"),
    )
    .expect(126);
    run("stm32f100", code)
        .expect(123)
        .says(&["debug registers"]);
}

#[test]
fn a_memory_for_the_unique_id_leaves_the_timing_basis() {
    let folder = Folder::new();
    let image = folder.assemble(
        Core::M3,
        "main",
        "ldr r0, =0x1FFF7A10; ldr r4, [r0]; 1: b 1b",
    );
    let basis = |more: &[&str]| {
        let options = [
            "exec",
            &image,
            "--platform=stm32f405",
            "--json=-",
            "--max-cycles=100",
        ];
        folder
            .vpil(&[&options[..], more].concat())
            .expect(124)
            .json()["timing"]
            .clone()
    };
    let memory = |base| format!("--set=platform.memory.own={{base={base},size=256}}");
    assert_eq!(basis(&[&memory("0x1FFF7A00")]), basis(&[]));
    assert_ne!(basis(&[&memory("0x30000000")]), basis(&[]));
}
