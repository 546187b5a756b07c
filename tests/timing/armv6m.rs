//! Counts from the instruction set summaries of the Cortex-M0+ and Cortex-M0 Technical Reference
//! Manuals (Arm DDI 0484 and 0432).

use crate::rig::Rig;

/// Each sequence with its cycles on the M0+ and the M0.
const ROWS: &[(&str, u32, u32)] = &[
    ("adds r4, r5; lsls r4, #3; muls r4, r5; uxtb r4, r4", 4, 4),
    ("ldr r4, [r6]; ldr r5, [r4]; str r4, [r6]", 6, 6),
    ("ldr r4, =0x12345", 2, 2),
    ("ldm r6!, {r1, r4, r5}", 4, 4),
    ("push {r4, r5}; pop {r4, r5}", 6, 6),
    ("b 1f; nop; 1:", 2, 3),
    ("b 1f; nop; nop; 1:", 2, 3),
    ("cmp r7, #4 | beq 1f; nop; 1:", 2, 3),
    ("cmp r7, #4 | bne 1f; 1:", 1, 1),
    ("ldr r4, =1f + 1 | bx r4; 1:", 2, 3),
    ("bl 1f; 1:", 3, 4),
    ("nop; bl 1f; 1:", 4, 5),
    ("ldr r5, =1f + 1; push {r4, r5} | pop {r4, pc}; 1:", 5, 6),
    ("mrs r4, primask", 3, 4),
    ("dmb", 3, 4),
    ("isb", 3, 4),
    ("cpsid i", 1, 1),
];

#[test]
fn cortex_m0_plus() {
    let rows: Vec<_> = ROWS.iter().map(|row| (row.0, row.1)).collect();
    Rig::new("m0plus").assert_costs(&rows);
}

#[test]
fn cortex_m0() {
    let rows: Vec<_> = ROWS.iter().map(|row| (row.0, row.2)).collect();
    Rig::new("m0plus").set("core=cortex-m0").assert_costs(&rows);
}

#[test]
fn the_small_multiplier_takes_32_cycles() {
    let rig = Rig::new("m0plus").set("small_multiplier=true");
    rig.assert_costs(&[("muls r4, r5", 32)]);
}
