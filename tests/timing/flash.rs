//! Flash accelerators: the STM32F4's from ST RM0090, 3.5, and the CC26xx's from the measurements.

use crate::rig::Rig;

const FLASH_ACR: u32 = 0x4002_3C00;
const PRFTEN: u32 = 1 << 8;
const ICEN: u32 = 1 << 9;
const DCEN: u32 = 1 << 10;

const VIMS_CTL: u32 = 0x4003_4004;
const CACHE: u32 = 1;
const PREF_EN: u32 = 1 << 2;
const IDCODE_LB_DIS: u32 = 1 << 5;

/// What 64 more bytes of straight code cost, once the first 64 have set the pace.
fn cost_of_64_bytes(rig: &Rig, instruction: &str, size: usize) -> u32 {
    let [short, long] = [64, 128].map(|bytes| format!("times {}, {instruction}", bytes / size));
    // Both follow a sequence like themselves, so the flash is in the same state at their start.
    let counts = rig.framed(&[&short, &short, &long]);
    counts[2] - counts[1]
}

fn stm32f405(access_control: u32) -> Rig {
    Rig::new("stm32f405").put(FLASH_ACR, access_control)
}

#[test]
fn art_hides_wait_states_by_prefetching_or_caching() {
    let wide = |access_control| cost_of_64_bytes(&stm32f405(access_control), "add.w r4, r4, #1", 4);
    // Four lines of four instructions.
    assert_eq!(wide(0), 4 * 4);
    // RM0090's figure: without prefetching, each line costs its wait states.
    assert_eq!(wide(3), 4 * (4 + 3));
    assert_eq!(wide(3 | PRFTEN), 4 * 4);
    // The flash gives a line every six cycles at best.
    assert_eq!(wide(5 | PRFTEN), 4 * 6);
    assert_eq!(wide(5 | ICEN), 4 * 4);
}

#[test]
fn the_art_data_cache_holds_eight_lines() {
    // Each load is given time to end and the queue to refill, and is compared with one from SRAM.
    let cost = |lines: u32| {
        let loads = |base: &str| {
            format!(
                "ldr r4, ={base} | .set line, 0; .rept {lines}
                ldr.w r5, [r4, #16 * line]; mov r8, r8; mov r8, r8; .set line, line + 1; .endr"
            )
        };
        // The first sequence fills the cache, since the frame's own literals evict it.
        let flash = loads("0x08008000");
        let (before, sequence) = flash.split_once('|').unwrap();
        let warm = format!("{before}; {sequence} | {sequence}");
        let counts = stm32f405(5 | ICEN | DCEN).framed(&[&warm, &loads("0x20000000")]);
        counts[0] - counts[1]
    };
    assert_eq!(cost(8), 0);
    assert_eq!(cost(9), 9 * 5);
}

/// `verify_line_buffer` and `simple_tag_prefetch`: a read of the flash takes 3 cycles, one from the
/// line buffer 1, and a cache hit 2, or 1 if its tag has been prefetched.
#[test]
fn the_vims_has_a_line_buffer_and_a_cache() {
    let wide = |preset, control| {
        cost_of_64_bytes(
            &Rig::new(preset).put(VIMS_CTL, control),
            "add.w r4, r4, #1",
            4,
        )
    };
    assert_eq!(wide("cc2650", IDCODE_LB_DIS), 16 * 3);
    assert_eq!(wide("cc2650", 0), 8 * (3 + 1));
    assert_eq!(wide("cc2652", 0), 4 * (3 + 3));
    assert_eq!(wide("cc2652", CACHE), 8 * (2 + 1));
    assert_eq!(wide("cc2652", CACHE | PREF_EN), 8 * (1 + 1));
}

#[test]
fn lines_that_are_read_ahead_in_vain_do_not_pile_up() {
    // Each turn asks for three lines that it never uses, faster than the flash can read them.
    let turns = |count: u32| {
        format!(
            "ldr r5, =0x08008000; movs r4, #{count} | b 1f
            .balign 64; 1: b 2f; .balign 64; 2: subs r4, #1; b 3f; .balign 64; 3: bne 1b
            ldr r5, [r5]"
        )
    };
    let cost_of_120_turns = |wait_states| {
        let counts = stm32f405(wait_states | PRFTEN | ICEN).framed(&[&turns(60), &turns(180)]);
        counts[1] - counts[0]
    };
    // The load at the end waits for one read under way, and for one that is next.
    assert!(cost_of_120_turns(5).abs_diff(cost_of_120_turns(0)) <= 2 * 6);
}
