//! Memories, topologies and arbiters, without caches.

use crate::bench::Access::{Read, ReadByte, ReadFour, Write};
use crate::bench::{Bench, OTHER_RAM, RAM, TIMER};

/// A word takes 3 cycles.
const SLOW: &str = "memory.ram.wait_states = 2\n";

#[test]
fn a_transfer_takes_its_beats_times_one_plus_the_wait_states() {
    for model in ["cortex-m0", "cortex-m0plus", "cortex-m3", "cortex-m4f"] {
        // Width, wait states, and beats for a word. A byte is always one beat.
        for (width, waits, beats) in [(32, 0, 1), (32, 3, 1), (16, 1, 2), (8, 2, 4), (128, 4, 1)] {
            let keys = format!("memory.ram.width = {width}\nmemory.ram.wait_states = {waits}");
            let cycles = Bench::with_core(model, 1, &keys).alone(&[
                Read(RAM),
                Write(RAM),
                ReadByte(RAM),
                ReadFour(RAM),
            ]);
            // An LDM is a transfer for each word, however wide the memory.
            let expected = [beats, beats, 1, 4 * beats].map(|beats| beats * (1 + waits));
            assert_eq!(cycles, expected, "{model}, {keys}");
        }
    }
}

#[test]
fn an_unaligned_word_is_split_into_aligned_transfers() {
    let cycles = Bench::new(1, SLOW).alone(&[Read(RAM + 2), Read(RAM + 1), Read(RAM + 3)]);
    // Two halfwords; a byte, a halfword and a byte; the same again.
    assert_eq!(cycles, [2 * 3, 3 * 3, 3 * 3]);
}

#[test]
fn a_device_takes_one_cycle_and_its_wait_states() {
    let mut bench = Bench::new(1, "device.timer.wait_states = 5");
    assert_eq!(bench.alone(&[Read(TIMER), Write(TIMER + 4)]), [6, 6]);
}

#[test]
fn a_bit_band_write_holds_the_memory_for_a_read_and_a_write() {
    const ALIAS: u32 = 0x2200_0000;
    let mut bench = Bench::new(2, SLOW);
    // Core 1 waits for both, and so sees bit 3 set.
    let cycles = bench.together(&[(0, Write(ALIAS + 4 * 3)), (1, Read(RAM))]);
    // The bit-band unit keeps core 0 for two more cycles, but not the memory.
    assert_eq!(cycles, [6 + 2, 6 + 3]);
    assert_eq!(bench.result(1), 1 << 3);
    assert_eq!(bench.alone(&[Read(ALIAS)]), [3]);
}

#[test]
fn round_robin_starts_after_the_last_winner() {
    let mut bench = Bench::new(4, SLOW);
    let all = [0, 1, 2, 3].map(|core| (core, Read(RAM)));
    // At reset core 0 is first, and the k-th in line ends after 3k cycles.
    assert_eq!(bench.together(&all), [3, 6, 9, 12]);
    // After a transfer by core 1 the order is 2, 3, 0, 1.
    bench.in_turn(&[(1, Read(RAM))]);
    assert_eq!(bench.together(&all), [9, 12, 3, 6]);
    // Core 2 does not ask, and loses no time for the others: 3, then 0.
    assert_eq!(bench.together(&[all[0], all[3]]), [6, 3]);
}

#[test]
fn sixteen_cores_take_their_turns() {
    let all: Vec<_> = (0..16).map(|core| (core, Write(RAM))).collect();
    let expected: Vec<_> = (1..=16).map(|place| 3 * place).collect();
    assert_eq!(Bench::new(16, SLOW).together(&all), expected);
}

#[test]
fn round_robin_interleaves_the_words_of_multiple_transfers() {
    let both = [(0, ReadFour(RAM)), (1, ReadFour(RAM))];
    // Eight words alternate; core 0 has the seventh and core 1 the eighth.
    assert_eq!(Bench::new(2, SLOW).together(&both), [7 * 3, 8 * 3]);
    assert_eq!(Bench::new(2, "").together(&both), [7, 8]);
}

#[test]
fn fixed_priority_serves_the_list_in_order_every_time() {
    let fixed = format!("{SLOW}bus.arbitration = 'fixed-priority'\n");
    let all = [0, 1, 2].map(|core| (core, Read(RAM)));
    let mut bench = Bench::new(3, &fixed);
    bench.in_turn(&[(0, Read(RAM))]);
    assert_eq!(bench.together(&all), [3, 6, 9]);

    let mut bench = Bench::new(3, &format!("{fixed}bus.priority = [2, 0, 1]"));
    assert_eq!(bench.together(&all), [6, 9, 3]);
    // Core 2 keeps the memory for all its four words, then core 0, then core 1.
    let all = [0, 1, 2].map(|core| (core, ReadFour(RAM)));
    assert_eq!(bench.together(&all), [24, 36, 12]);
}

#[test]
fn priority_does_not_cut_a_transfer_short() {
    let mut bench = Bench::new(2, &format!("{SLOW}bus.arbitration = 'fixed-priority'"));
    // Core 1's first word has cycles 1000 to 1002. Core 0 comes at 1001 and gets 1003 to 1005:
    // 5 cycles. Core 1's other three words follow: 5 words in all.
    let cycles = bench.at(&[(1000, 1, ReadFour(RAM)), (1001, 0, Read(RAM))]);
    assert_eq!(cycles, [5 * 3, 5]);
}

#[test]
fn tdma_waits_for_a_slot_with_room_for_the_whole_transfer() {
    let keys = format!("{SLOW}bus.arbitration = 'tdma'\nbus.slot = 10");
    let mut bench = Bench::new(3, &keys);
    // In each round of 30 cycles core 1 owns 10 to 19, so its 3 cycles can start at 10 to 17.
    for phase in 0..30 {
        let wait = match phase {
            0..10 => 10 - phase,
            10..=17 => 0,
            _ => 40 - phase,
        };
        let cycle = 300 * (phase + 1) + phase;
        assert_eq!(bench.at(&[(cycle, 1, Read(RAM))]), [wait + 3], "{phase}");
    }
}

#[test]
fn under_tdma_other_cores_change_nothing() {
    let keys = format!("{SLOW}bus.arbitration = 'tdma'\nbus.slot = 10");
    let mut bench = Bench::new(2, &keys);
    // Three words fit in a slot. Core 0 has 0 to 8 and 20 to 22; core 1 has 10 to 18 and 30 to 32.
    assert_eq!(bench.at(&[(1000, 0, ReadFour(RAM))]), [23]);
    let both = [(2000, 0, ReadFour(RAM)), (2000, 1, ReadFour(RAM))];
    assert_eq!(bench.at(&both), [23, 33]);
}

#[test]
fn the_default_slot_is_the_longest_transaction() {
    // That is a bit-band write of 6 cycles, so core 1's slot starts 6 cycles into a round of 12.
    let tdma = format!("{SLOW}bus.arbitration = 'tdma'\n");
    assert_eq!(Bench::new(2, &tdma).at(&[(1200, 1, Read(RAM))]), [6 + 3]);
    // With a write-back cache it is three lines of 4 words: 36 cycles. The fill takes 12.
    let cached = format!("{tdma}dcache = {{ size = 64, line = 16 }}");
    assert_eq!(Bench::new(2, &cached).at(&[(720, 1, Read(RAM))]), [36 + 12]);
}

#[test]
fn a_crossbar_serves_different_targets_at_once_and_a_shared_bus_does_not() {
    let targets = [(0, Read(RAM)), (1, Read(OTHER_RAM)), (2, Read(TIMER))];
    let keys = format!("{SLOW}memory.other.wait_states = 4\n");
    let on = |topology| Bench::new(3, &format!("{keys}bus.topology = '{topology}'"));
    // The three transfers take 3, 5 and 1 cycles.
    assert_eq!(on("crossbar").together(&targets), [3, 5, 1]);
    assert_eq!(on("shared").together(&targets), [3, 3 + 5, 3 + 5 + 1]);
}

#[test]
fn each_target_of_a_crossbar_has_an_arbiter_of_its_own() {
    let mut bench = Bench::new(2, &format!("{SLOW}memory.other.wait_states = 2"));
    bench.alone(&[Read(RAM)]);
    // Core 0 was the last winner at one memory, and has not had its turn at the other.
    assert_eq!(bench.together(&[(0, Read(RAM)), (1, Read(RAM))]), [6, 3]);
    let other = [(0, Read(OTHER_RAM)), (1, Read(OTHER_RAM))];
    assert_eq!(bench.together(&other), [3, 6]);
}

#[test]
fn a_direct_path_never_waits() {
    let keys = format!("{SLOW}memory.ram.path = 'direct'\nbus.topology = 'shared'");
    let all = [(0, Read(RAM)), (1, Write(RAM)), (2, Read(OTHER_RAM))];
    assert_eq!(Bench::new(3, &keys).together(&all), [3, 3, 1]);
}
