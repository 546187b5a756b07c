//! Counts that the MIMUW Distributed Systems Group measured on real chips for CMEmu. Each test
//! names the measurement. A framed count is the chip's, for a sequence of our own in the same
//! frame; a cost is worked out from the rule that the measurement shows.

use crate::rig::{ACTLR, CPICNT, LSUCNT, Rig};

/// The CC2652 was measured with its write buffer off.
fn cc2652() -> Rig {
    Rig::new("cc2652").put(ACTLR, 2)
}

/// `ldr_imm` and `ldr_dwt_mem`: the counter is on another bus than SRAM.
#[test]
fn turning_to_another_bus_costs_a_cycle() {
    Rig::new("stm32f100").assert_framed(&[
        ("", 1),
        ("ldr r5, [r6]", 4),
        ("times 4, ldr r5, [r6]", 7),
        (".rept 3; ldr.w r1, [r0, r7]; ldr.w r4, [r6, r7]; .endr", 13),
    ]);
}

/// `ldr_literal`: data goes first, and the prefetch queue runs dry.
#[test]
fn literal_loads_starve_the_fetch_unit() {
    let loads = [1, 4, 5, 8]
        .map(|count| format!("b 2f; .balign 4; 1: .word 0; 2: | times {count}, ldr.w r5, 1b"));
    let rows = |counts: [u32; 4]| {
        loads
            .iter()
            .map(String::as_str)
            .zip(counts)
            .collect::<Vec<_>>()
    };
    let rig = Rig::new("stm32f100");
    rig.assert_framed(&rows([4, 9, 11, 17]));
    rig.clone()
        .counting(CPICNT)
        .assert_framed(&rows([0, 2, 2, 4]));
    rig.counting(LSUCNT).assert_framed(&rows([2, 2, 3, 4]));
}

/// `ldr_imm_index`: the M4 lets a load with write-back follow another.
#[test]
fn write_back_loads_chain_only_on_the_m4() {
    let loads = [1, 2, 3].map(|count| format!("times {count}, ldr.w r5, [r6], #4"));
    let rows = |counts: [u32; 3]| {
        loads
            .iter()
            .map(String::as_str)
            .zip(counts)
            .collect::<Vec<_>>()
    };
    Rig::new("stm32f100").assert_framed(&rows([4, 6, 8]));
    cc2652().assert_framed(&rows([4, 5, 7]));
}

/// `str_two_memories`: with code in SRAM, each store has a fetch right behind it.
#[test]
fn a_read_gives_the_write_before_it_a_wait_state() {
    let stores = [0, 1, 2, 3].map(|count| format!("times {count}, str.w r5, [r6]"));
    let rows = |counts: [u32; 4]| {
        stores
            .iter()
            .map(String::as_str)
            .zip(counts)
            .collect::<Vec<_>>()
    };
    Rig::new("stm32f100")
        .code_in_ram()
        .assert_framed(&rows([2, 4, 7, 10]));
    cc2652().code_in_ram().assert_framed(&rows([2, 5, 8, 11]));
}

/// `ldr_str_unaligned`.
#[test]
fn unaligned_loads() {
    Rig::new("stm32f100").assert_framed(&[
        ("ldr.w r5, [r6]", 4),
        ("ldr.w r5, [r6, #1]", 6),
        ("ldr.w r5, [r6, #2]", 5),
    ]);
}

/// `bitbanding/ldr_str`.
#[test]
fn a_bit_band_write_reads_modifies_and_writes() {
    cc2652().assert_framed(&[("ldr r4, =0x22038000 | str.w r5, [r4]", 7)]);
}

/// `sdiv_udiv_timing` and `sdiv_powers_of_two`.
#[test]
fn division_ends_early() {
    Rig::new("stm32f100").assert_costs(&[
        ("movs r4, #0 | udiv r5, r4, r7", 2),
        ("movs r4, #3 | udiv r5, r4, r7", 3),
        ("movs r4, #63 | udiv r5, r4, r7", 5),
        ("movs r4, #64 | udiv r5, r4, r7", 6),
        ("mov r4, #-1; movs r7, #1 | udiv r5, r4, r7", 12),
        ("movs r4, #63; mov r7, #-4 | sdiv r5, r4, r7", 6),
        ("movs r4, #63; mov r7, #-5 | sdiv r5, r4, r7", 5),
    ]);
}

/// `smull_umull_timing`, `smlal_umlal_timing` and `xmull_mla`.
#[test]
fn long_multiplies_skip_zero_halves() {
    Rig::new("stm32f100").assert_costs(&[
        ("umull r4, r5, r7, r7", 3),
        ("ldr r1, =0x10001 | umull r4, r5, r1, r7", 4),
        ("ldr r1, =0x10001 | umull r4, r5, r1, r1", 5),
        ("mov r1, #-1 | smull r4, r5, r7, r1", 5),
        ("umlal r4, r5, r7, r7", 3),
        ("ldr r1, =0x10000 | umlal r4, r5, r1, r1", 5),
        ("ldr r1, =0x10001 | umlal r4, r5, r1, r1", 7),
        ("umull r4, r5, r7, r7; mla r1, r7, r7, r5", 4),
        ("umull r4, r5, r7, r7; mla r1, r7, r7, r4", 5),
    ]);
}

/// `it_fold`: revision 2 does not fold onto a write of SP.
#[test]
fn only_the_first_revision_folds_onto_stack_arithmetic() {
    let sequence = "add sp, #0; it eq; moveq r4, r5";
    Rig::new("stm32f100").assert_costs(&[(sequence, 2)]);
    Rig::new("m3").assert_costs(&[(sequence, 3)]);
}

/// `bcond_after_muls`, `add_pc` and `priority_boosting`.
#[test]
fn late_results_cost_a_cycle() {
    Rig::new("m3").assert_costs(&[
        ("movs r4, #1 | adds r4, r7; bne 1f; 1:", 3),
        ("movs r4, #1 | muls r4, r7; bne 1f; 1:", 4),
        ("movs r4, #0 | add pc, r4; nop", 4),
        ("cpsie i | cpsid i; cpsid i", 3),
    ]);
}
