//! Several cores' caches, and the global monitor.

use crate::bench::Access::{Call, Read, ReadExclusive, Store, Write, WriteExclusive};
use crate::bench::{Bench, FUNCTION, RAM};
use crate::caches::{HIT, LINE, WORD, cached};

/// Telling the other caches to drop a line that the writer holds.
const UPGRADE: u64 = 1;

#[test]
fn readers_share_a_line() {
    let cycles = cached(2, "").in_turn(&[0, 1, 0, 1].map(|core| (core, Read(RAM))));
    assert_eq!(cycles, [LINE, LINE, HIT, HIT]);
}

#[test]
fn a_line_modified_elsewhere_is_written_back_before_it_is_read() {
    let mut bench = cached(3, "");
    let cycles = bench.in_turn(&[(0, Store(RAM, 42)), (1, Read(RAM))]);
    assert_eq!(cycles, [LINE, 2 * LINE]);
    assert_eq!(bench.result(1), 42);
    // The writer keeps a clean copy, so a third reader pays only for its fill.
    let cycles = bench.in_turn(&[(0, Read(RAM)), (2, Read(RAM))]);
    assert_eq!(cycles, [HIT, LINE]);
}

#[test]
fn a_write_to_a_shared_line_invalidates_the_other_copies() {
    let mut bench = cached(3, "");
    bench.in_turn(&[0, 1, 2].map(|core| (core, Read(RAM))));
    let cycles = bench.in_turn(&[(1, Write(RAM)), (0, Read(RAM)), (2, Read(RAM))]);
    assert_eq!(cycles, [UPGRADE, 2 * LINE, LINE]);
}

#[test]
fn an_upgrade_needs_the_bus_and_a_write_to_an_exclusive_line_does_not() {
    for (shared, expected) in [(true, LINE - 1 + UPGRADE), (false, HIT)] {
        let mut bench = cached(2, "");
        bench.in_turn(&[(0, Read(RAM)), (usize::from(shared), Read(RAM))]);
        // Core 1 starts a fill of another line one cycle before core 0 writes.
        let cycles = bench.at(&[(1000, 1, Read(RAM + 32)), (1001, 0, Write(RAM))]);
        assert_eq!(cycles, [LINE, expected]);
    }
}

#[test]
fn of_two_upgrades_in_one_cycle_the_loser_misses() {
    let mut bench = cached(2, "");
    bench.in_turn(&[(0, Read(RAM)), (1, Read(RAM))]);
    let cycles = bench.together(&[(0, Write(RAM)), (1, Write(RAM + 4))]);
    assert_eq!(cycles, [UPGRADE, UPGRADE + 2 * LINE]);
}

#[test]
fn false_sharing_moves_the_line_on_every_write() {
    let writes = |distance| {
        let turns = [(0, Write(RAM)), (1, Write(RAM + distance))].repeat(10);
        cached(2, "").in_turn(&turns).iter().sum::<u64>()
    };
    // After the first fill, each write has the other core's copy written back, and then fills.
    assert_eq!(writes(28), LINE + 19 * 2 * LINE);
    assert_eq!(writes(32), 2 * LINE + 18 * HIT);
}

#[test]
fn the_longest_miss_moves_three_lines() {
    let mut bench = cached(2, "");
    bench.in_turn(&[
        (0, Write(RAM + 128)),
        (0, Write(RAM + 256)),
        (1, Write(RAM)),
    ]);
    // Core 0's dirty victim, core 1's modified copy, and the fill.
    assert_eq!(bench.alone(&[Read(RAM)]), [3 * LINE]);
}

#[test]
fn misses_queue_as_each_arbiter_says() {
    let misses = [0, 1, 2].map(|core| (7200, core, Read(RAM + 32 * core as u32)));
    let under = |bus| {
        let keys = format!("memory.ram.wait_states = 2\ndcache.size = 256\nbus = {{ {bus} }}");
        Bench::new(3, &keys).at(&misses)
    };
    let cycles = under("arbitration = 'round-robin'");
    assert_eq!(cycles, [LINE, 2 * LINE, 3 * LINE]);
    let cycles = under("arbitration = 'fixed-priority', priority = [1, 2, 0]");
    assert_eq!(cycles, [3 * LINE, LINE, 2 * LINE]);
    // A round of 240 cycles starts at 7200, and core k's slot 80k cycles later.
    let cycles = under("arbitration = 'tdma', slot = 80");
    assert_eq!(cycles, [LINE, 80 + LINE, 160 + LINE]);
}

#[test]
fn a_write_through_invalidates_the_other_copies() {
    let mut bench = cached(2, ", write = 'write-through'");
    bench.in_turn(&[(0, Read(RAM)), (1, Read(RAM))]);
    let cycles = bench.in_turn(&[(0, Write(RAM)), (0, Read(RAM)), (1, Read(RAM))]);
    assert_eq!(cycles, [WORD, HIT, LINE]);
}

#[test]
fn instruction_caches_see_writes_by_any_core() {
    for writer in [0, 1] {
        let mut bench = cached(2, "");
        // The first fetch finds the line modified in the writer's data cache.
        let cycles = bench.in_turn(&[
            (writer, Store(RAM, FUNCTION + 5)),
            (0, Call(RAM)),
            (0, Call(RAM)),
        ]);
        assert_eq!((cycles, bench.result(0)), (vec![LINE, 2 * LINE, HIT], 5));
        let cycles = bench.in_turn(&[(writer, Store(RAM, FUNCTION + 6)), (0, Call(RAM))]);
        assert_eq!((cycles, bench.result(0)), (vec![UPGRADE, 2 * LINE], 6));
    }
}

#[test]
fn an_exclusive_pair_on_an_owned_line_needs_no_bus() {
    let mut bench = cached(2, "");
    let pair = [ReadExclusive(RAM), WriteExclusive(RAM)];
    assert_eq!(bench.alone(&pair.repeat(2)), [LINE, HIT, HIT, HIT]);
    assert_eq!(bench.result(0), 0);
}

#[test]
fn a_reservation_covers_a_line_with_a_data_cache_and_a_word_without() {
    let strex_after_write_at = |mut bench: Bench, distance| {
        bench.in_turn(&[(0, ReadExclusive(RAM)), (1, Store(RAM + distance, 0))]);
        (bench.alone(&[WriteExclusive(RAM)])[0], bench.result(0))
    };
    // A STREX that fails moves no line, and gives 1.
    assert_eq!(strex_after_write_at(cached(2, ""), 28), (1, 1));
    assert_eq!(strex_after_write_at(cached(2, ""), 32), (HIT, 0));
    let uncached = || Bench::new(2, "memory.ram.wait_states = 2");
    assert_eq!(strex_after_write_at(uncached(), 0), (WORD, 1));
    assert_eq!(strex_after_write_at(uncached(), 4), (WORD, 0));
}
