//! Exception latencies from the Technical Reference Manuals: section 3.9 of the Cortex-M4's, and
//! 3.6.1 of the Cortex-M0+'s.

use crate::rig::{ACTLR, CYCCNT, EXCCNT, Rig, SLEEPCNT, SYST_CVR};

const FPCCR: u32 = 0xE000_EF34;
/// FPCCR with automatic, but not lazy, stacking.
const EAGER: u32 = 1 << 31;
const PHASES: usize = 24;

/// Points the vectors of SVCall, PendSV, SysTick and IRQ 0 at labels. The code follows.
fn with_vectors([svc, pend_sv, systick, irq]: [&str; 4]) -> String {
    format!(
        ".section .rodata; .balign 256
        vectors: .fill 11, 4, 0
        .word {svc} + 1, 0, 0, {pend_sv} + 1, {systick} + 1, {irq} + 1
        .text
        put 0xE000ED08, vectors
        "
    )
}

/// The cycles from SysTick's expiry to its handler's first instruction, for each of many phases
/// of `work`, which must last for at least 70 cycles.
fn latencies(rig: &Rig, work: &str, check: &str) -> Vec<u32> {
    let vectors = with_vectors(["tick"; 4]);
    let code = format!(
        "{vectors}
        ldr r0, ={SYST_CVR}
        movs r3, #40
        round: put 0xE000E010, 0
        ldr r1, =0xE000E014; str r3, [r1]; str r3, [r0]
        ldr r6, =0x20001C00
        put 0xE000E010, 7
        {work}
        {check}
        adds r3, #1; cmp r3, #{}; beq copy; b round
        copy: ldr r4, =0x20001D00 + 4 * 40
        .rept {PHASES}; ldm r4!, {{r2}}; keep r2; .endr
        done: b .
        .ltorg; .balign 4
        tick: ldr r2, [r0]
        subs r2, r3, r2; ldr r1, =0x20001D00; lsls r3, #2; str r2, [r1, r3]
        put 0xE000E010, 0
        bx lr",
        40 + PHASES
    );
    rig.run(&code, PHASES)
}

const PLAIN_WORK: &str = "times 70, mov r8, r8";

#[test]
fn entry_takes_12_cycles_and_15_on_the_m0_plus() {
    for (preset, cycles) in [("m3", 12), ("m4f", 12), ("m0plus", 15)] {
        assert_eq!(
            latencies(&Rig::new(preset), PLAIN_WORK, ""),
            [cycles; PHASES],
            "{preset}"
        );
    }
    assert_eq!(latencies(&Rig::new("m4f"), "wfi", ""), [12; PHASES]);
}

#[test]
fn a_floating_point_frame_adds_17_cycles_unless_it_is_lazy() {
    let work = format!("vmov.f32 s0, s1; {PLAIN_WORK}");
    assert_eq!(latencies(&Rig::new("m4f"), &work, ""), [12; PHASES]);
    assert_eq!(
        latencies(&Rig::new("m4f").put(FPCCR, EAGER), &work, ""),
        [29; PHASES]
    );
}

#[test]
fn a_division_is_abandoned_and_done_again() {
    let work = "mov r4, #-1; movs r7, #1; .rept 7; udiv r4, r4, r7; .endr";
    let check = "adds r4, #1; beq 1f; udf #0; 1:";
    assert_eq!(latencies(&Rig::new("m3"), work, check), [12; PHASES]);
    // ACTLR.DISMCYCINT: at worst 11 of its 12 cycles are left.
    let waiting = latencies(&Rig::new("m3").put(ACTLR, 1), work, check);
    assert_eq!(waiting.into_iter().max(), Some(12 + 11));
}

#[test]
fn a_load_multiple_is_interrupted_and_goes_on() {
    // Each round adds what it has loaded, so a word that is lost or stale shows.
    let work =
        "movs r4, #1; movs r5, #2; movs r7, #3; mov r8, #4; mov r9, #5; mov r10, #6; mov r11, #7
        stm.w r6, {r4, r5, r7-r11}; movs r2, #0
        .rept 4
        .irp r, r4, r5, r7, r8, r9, r10, r11; mov.w \\r, #0; .endr
        ldm.w r6, {r4, r5, r7-r11}
        .irp r, r4, r5, r7, r8, r9, r10, r11; add.w r2, r2, \\r; .endr
        .endr";
    let check = "cmp r2, #4 * 28; beq 1f; udf #0; 1:";
    let worst = |rig: Rig| latencies(&rig, work, check).into_iter().max().unwrap();
    // The manual allows one or two cycles for the beat that is under way.
    assert!(worst(Rig::new("m3")) <= 14);
    assert_eq!(worst(Rig::new("m3").put(ACTLR, 1)), 12 + 7);
}

/// What `counter` gains from the last instruction of an SVC handler to the first after it.
fn after_handler(rig: &Rig, counter: u32, before: &str, in_handler: &str) -> u32 {
    let vectors = with_vectors(["call", "chained", "call", "call"]);
    let code = format!(
        "{vectors}
        ldr r0, ={counter}; movs r6, #0; {before}
        .balign 4; nop; svc 0
        ldr r5, [r0]
        cbz r6, 1f; mov r5, r6
        1: subs r5, r4; keep r5
        done: b .
        .balign 4
        call: {in_handler}
        .balign 4; isb; ldr r4, [r0]; bx lr
        .balign 4
        chained: ldr r6, [r0]; bx lr"
    );
    // The load before the return takes two cycles.
    rig.run(&code, 1)[0] - 2
}

#[test]
fn return_takes_10_cycles_or_27_with_a_floating_point_frame() {
    assert_eq!(after_handler(&Rig::new("m4f"), CYCCNT, "", ""), 10);
    let eager = Rig::new("m4f").put(FPCCR, EAGER);
    assert_eq!(after_handler(&eager, CYCCNT, "vmov.f32 s0, s1", ""), 27);
}

#[test]
fn tail_chaining_takes_6_cycles() {
    let pend_sv = "put 0xE000ED04, 1 << 28";
    assert_eq!(after_handler(&Rig::new("m4f"), CYCCNT, "", pend_sv), 6);
}

/// A more urgent exception that comes during stacking takes over the frame, so it waits less.
#[test]
fn a_late_arrival_shares_the_stacking() {
    let rig = Rig::new("m3").put(0xE000_E100, 1).put(0xE000_E400, 0x80);
    let vectors = with_vectors(["tick", "tick", "tick", "irq"]);
    let code = format!(
        "{vectors}
        ldr r0, ={SYST_CVR}; put 0xE000E014, 30; ldr r4, =0xE000E200; movs r5, #1; movs r7, #0
        put 0xE000E010, 7
        times 26, mov r8, r8
        str r5, [r4]
        times 40, mov r8, r8
        rsb r6, r6, #30; keep r6; keep r7
        done: b .
        .ltorg; .balign 4
        tick: ldr r6, [r0]; put 0xE000E010, 0; lsls r7, #4; adds r7, #1; bx lr
        irq: lsls r7, #4; adds r7, #2; bx lr"
    );
    let results = rig.run(&code, 2);
    assert_eq!(results[1], 0x12, "SysTick first");
    assert!(results[0] < 12, "{results:?}");
}

/// ARMv7-M ARM, C1.8.4: every cycle is an instruction's first, or in one of the counters.
#[test]
fn sleep_and_exception_cycles_are_counted() {
    let vectors = with_vectors(["tick"; 4]);
    let code = format!(
        "{vectors}
        put 0xE000E014, 100; put 0xE000E010, 7
        ldr r0, ={CYCCNT}; .balign 4
        ldr r4, [r0, #{EXCCNT} - {CYCCNT}]; ldr r5, [r0, #{SLEEPCNT} - {CYCCNT}]; ldr r6, [r0]
        wfi
        ldr r7, [r0]; ldr r2, [r0, #{EXCCNT} - {CYCCNT}]; ldr r3, [r0, #{SLEEPCNT} - {CYCCNT}]
        subs r2, r4; keep r2; subs r3, r5; keep r3; subs r7, r6; keep r7
        done: b .
        .balign 4
        tick: bx lr"
    );
    let [exception, sleep, cycles] = Rig::new("m3").run(&code, 3)[..] else {
        unreachable!()
    };
    // Nine cycles to stack and nine to unstack; the load, WFI and BX take the other four.
    assert_eq!(exception, 18);
    assert_eq!(sleep, cycles - 18 - 4);
}
