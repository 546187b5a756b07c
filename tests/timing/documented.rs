//! Counts from the Cortex-M3 and Cortex-M4 Technical Reference Manuals (Arm DDI 0337 and 0439).

use crate::rig::{ACTLR, CPICNT, FOLDCNT, LSUCNT, Rig};

fn both_cores(rows: &[(&str, u32)]) {
    for preset in ["m3", "m4f"] {
        Rig::new(preset).assert_costs(rows);
    }
}

/// The instruction set summary.
#[test]
fn data_processing_takes_a_cycle() {
    both_cores(&[
        ("adds r4, r5", 1),
        ("add.w r4, r5, r7, lsl #3", 1),
        (
            "ubfx r4, r5, #3, #4; ssat r4, #8, r4; rbit r4, r4; clz r4, r4",
            4,
        ),
        ("mul r4, r5, r7", 1),
    ]);
}

/// The instruction set summary: MLA is 2 on the M3, and every multiply 1 on the M4.
#[test]
fn only_the_m3_multiplies_in_steps() {
    Rig::new("m3").assert_costs(&[("mla r4, r5, r7, r4", 2), ("mls r4, r5, r7, r4", 2)]);
    Rig::new("m4f").assert_costs(&[
        ("mla r4, r5, r7, r4", 1),
        ("ldr r1, =0x12345678 | umull r4, r5, r1, r1", 1),
        ("ldr r1, =0x12345678 | smlal r4, r5, r1, r1", 1),
        (
            "smlad r4, r5, r7, r4; umaal r4, r5, r7, r7; qadd16 r4, r4, r5",
            3,
        ),
    ]);
}

/// Section 3.3.2, "Load/store timings".
#[test]
fn loads_and_stores_overlap() {
    both_cores(&[
        ("ldr r4, [r6]", 2),
        ("ldr r4, [r6]; ldr r5, [r6]; ldr r1, [r6]", 4),
        ("ldr r4, [r6]; ldr r5, [r4]", 4),
        ("ldr r4, [r6]; str r4, [r6, r7]", 3),
        ("ldr r4, [r6]; nop", 2),
        ("str r4, [r6]", 1),
        ("str r4, [r6], #4; str r4, [sp, #-4]", 2),
        ("str r4, [r6, r7]", 2),
        ("adds r6, #4; ldr r4, [r6]", 4),
    ]);
}

/// The instruction set summary: 1 + N, with no overlap.
#[test]
fn multiple_transfers_take_one_more_than_their_words() {
    both_cores(&[
        ("ldrd r4, r5, [r6]", 3),
        ("strd r4, r5, [r6]", 3),
        ("ldm.w r6, {r1, r4, r5, r7}", 5),
        ("stm.w r6, {r1, r4, r5}", 4),
        ("ldr r1, [r6]; ldrd r4, r5, [r6]; ldr r1, [r6]", 7),
        ("ldrex r4, [r6]; mov r8, r8; strex r5, r4, [r6]", 5),
    ]);
}

/// Section 3.3.2: an unaligned access is split in two or three.
#[test]
fn unaligned_accesses_take_a_cycle_for_each_piece() {
    both_cores(&[
        ("ldrh.w r4, [r6, #1]", 3),
        ("ldr.w r4, [r6, #2]", 3),
        ("ldr.w r4, [r6, #1]", 4),
    ]);
}

/// The instruction set summary gives 1 + P. P is 1 where Decode knows the target, 2 where
/// Execute does, and one more for a wide target that is not aligned. Section 3.3.2 gives 5 for a
/// load of PC and 6 for a table branch.
#[test]
fn branches_refill_the_pipeline() {
    both_cores(&[
        ("b 1f; nop; 1:", 2),
        ("bl 1f; 1:", 2),
        ("cmp r7, #4 | beq 1f; nop; 1:", 2),
        ("cmp r7, #4 | bne 1f; mov r8, r8; 1:", 2),
        ("ldr lr, =1f + 1 | bx lr; nop; 1:", 2),
        ("ldr r4, =1f + 1 | mov lr, r4; bx lr; 1:", 4),
        ("ldr r4, =1f + 1 | bx r4; nop; 1:", 3),
        ("cbnz r7, 1f; nop; 1:", 3),
        ("b 1f; nop; nop; 1: add.w r4, r4, #1", 4),
        ("ldr r4, =1f + 1; str r4, [r6] | ldr pc, [r6]; 1:", 5),
        ("movs r4, #0; str r4, [r6] | tbb [r6, r4]", 6),
        ("isb", 3),
    ]);
}

/// Section 3.3.1, and ACTLR.DISFOLD.
#[test]
fn it_folds_onto_a_narrow_instruction() {
    let folded = "cmp r7, #4; it eq; moveq r4, r5";
    both_cores(&[(folded, 2), ("cmp.w r7, #4; it eq; moveq r4, r5", 3)]);
    Rig::new("m4f").put(ACTLR, 4).assert_costs(&[(folded, 3)]);
    Rig::new("m4f")
        .counting(FOLDCNT)
        .assert_costs(&[(folded, 1)]);
}

/// "Write buffer", and ACTLR.DISDEFWBUF: with 3 wait states a data phase takes 4 cycles.
#[test]
fn the_write_buffer_hides_one_store() {
    let slow = Rig::new("m3").set("memory.sram.wait_states=3");
    slow.assert_costs(&[
        ("str r4, [r6]", 1),
        ("str r4, [r6]; str r4, [r6]", 5),
        ("ldr r4, [r6]", 5),
    ]);
    slow.put(ACTLR, 2).assert_costs(&[("str r4, [r6]", 5)]);
}

/// "Pipelined instruction fetches": a word from the System bus takes two cycles.
#[test]
fn code_in_sram_comes_at_half_speed() {
    let wide = "times 16, add.w r4, r4, #1";
    let narrow = "times 16, adds r4, #1";
    Rig::new("m3")
        .code_in_ram()
        .assert_costs(&[(wide, 32), (narrow, 16)]);
}

/// Section 7.2.3 of the Cortex-M4's manual.
#[test]
fn floating_point_latencies() {
    let rig = Rig::new("m4f");
    rig.assert_costs(&[
        (
            "vadd.f32 s0, s1, s2; vmul.f32 s3, s1, s2; vcmp.f32 s1, s2",
            3,
        ),
        ("vadd.f32 s0, s1, s2; vmul.f32 s3, s0, s2", 3),
        ("vmov.f32 s0, s1; vmul.f32 s3, s0, s2", 2),
        ("vmla.f32 s0, s1, s2", 3),
        ("vmul.f32 s0, s1, s2; vfma.f32 s0, s3, s4", 4),
        ("vmov r4, r5, s0, s1", 2),
        ("vldr s0, [r6]", 2),
        ("vldr d0, [r6]", 3),
        ("vldm r6, {s0-s3}", 5),
        ("vdiv.f32 s0, s1, s2; vadd.f32 s3, s1, s2", 15),
        (
            "vsqrt.f32 s0, s1; times 13, adds r4, #1\n vadd.f32 s3, s1, s2",
            15,
        ),
    ]);
    rig.put(ACTLR, 1 << 9)
        .assert_costs(&[("vdiv.f32 s0, s1, s2; adds r4, #1", 15)]);
}

/// ARMv7-M ARM, C1.8.4: the counters take the cycles of an instruction beyond its first.
#[test]
fn profile_counters_tell_stalls_apart() {
    let (load, multiple, branch) = ("ldr r4, [r6]", "ldm.w r6, {r1, r4, r5}", "b 1f; nop; 1:");
    let divide = "movs r4, #0 | udiv r4, r4, r7";
    let rig = Rig::new("m4f");
    (rig.clone().counting(LSUCNT)).assert_costs(&[
        (load, 1),
        (multiple, 3),
        (branch, 0),
        (divide, 0),
    ]);
    (rig.counting(CPICNT)).assert_costs(&[(load, 0), (multiple, 0), (branch, 1), (divide, 1)]);
}
