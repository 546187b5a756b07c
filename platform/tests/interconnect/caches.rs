//! One core's caches: hits, misses, replacement and write policies.

use crate::bench::Access::{Call, Read, ReadFour, Store, Write};
use crate::bench::{Bench, FUNCTION, RAM, TIMER};

pub const WORD: u64 = 3;
/// A line of 32 bytes is 8 words.
pub const LINE: u64 = 8 * WORD;
pub const HIT: u64 = 1;

/// Three lines with one place in a cache of 4 sets.
const A: u32 = RAM;
const B: u32 = RAM + 128;
const C: u32 = RAM + 256;

/// Cores with caches of 4 sets of two 32-byte lines. `more` continues the data cache's table.
pub fn cached(cores: usize, more: &str) -> Bench {
    let shape = "size = 256, line = 32, ways = 2";
    let keys =
        format!("memory.ram.wait_states = 2\nicache = {{ {shape} }}\ndcache = {{ {shape}{more} }}");
    Bench::new(cores, &keys)
}

#[test]
fn a_miss_waits_for_the_whole_line_and_a_hit_takes_one_cycle() {
    let cycles = cached(1, "").alone(&[Read(A + 28), Read(A), Write(A + 4), Read(A + 32)]);
    assert_eq!(cycles, [LINE, HIT, HIT, LINE]);
    // Two words hit, the third fills the next line, and the fourth hits that.
    let cycles = cached(1, "").alone(&[Read(A), ReadFour(A + 24)]);
    assert_eq!(cycles, [LINE, 3 * HIT + LINE]);
}

#[test]
fn a_fill_takes_a_beat_for_each_width_of_the_memory() {
    for (line, width, waits, beats) in [
        (16, 32, 0, 4),
        (64, 128, 5, 4),
        (32, 16, 1, 16),
        (8, 256, 3, 1),
    ] {
        let keys = format!(
            "dcache = {{ size = 1024, line = {line} }}
             memory.ram.width = {width}
             memory.ram.wait_states = {waits}"
        );
        let cycles = Bench::new(1, &keys).alone(&[Read(A)]);
        assert_eq!(cycles, [beats * (1 + waits)], "{keys}");
    }
}

#[test]
fn devices_and_uncached_memories_go_past_the_cache() {
    let keys = "dcache.size = 256
        memory.ram.wait_states = 2
        memory.ram.cached = false
        device.timer.wait_states = 1";
    let cycles = Bench::new(1, keys).alone(&[Read(A), Read(A), Read(TIMER), Read(TIMER)]);
    assert_eq!(cycles, [WORD, WORD, 2, 2]);
}

#[test]
fn lines_of_one_set_evict_each_other_in_a_direct_mapped_cache() {
    let mut bench = Bench::new(1, "memory.ram.wait_states = 2\ndcache.size = 128");
    let cycles = bench.alone(&[A, A + 32, B, A + 32, A].map(Read));
    assert_eq!(cycles, [LINE, LINE, LINE, HIT, LINE]);
}

#[test]
fn lru_keeps_the_line_that_was_used_and_fifo_the_one_that_came_last() {
    let reads = [A, B, A, C].map(Read);
    for (policy, kept, evicted) in [("lru", A, B), ("fifo", B, A)] {
        let mut bench = cached(1, &format!(", policy = '{policy}'"));
        assert_eq!(bench.alone(&reads), [LINE, LINE, HIT, LINE]);
        assert_eq!(bench.alone(&[Read(kept), Read(evicted)]), [HIT, LINE]);
    }
}

#[test]
fn random_replacement_hits_where_the_others_thrash() {
    let hits = |policy| {
        let reads = [A, B, C].map(Read).repeat(100);
        let cycles = cached(1, &format!(", policy = '{policy}'")).alone(&reads);
        cycles.iter().filter(|&&cycles| cycles == HIT).count()
    };
    // With three lines going round two ways, the oldest is always the next one wanted.
    assert_eq!([hits("lru"), hits("fifo")], [0, 0]);
    // At random, a miss is followed by a miss or, as often, by one hit and a miss: a third hit.
    let random = hits("random");
    assert!((75..=125).contains(&random), "{random} of 300");
}

#[test]
fn write_back_allocates_and_pays_when_a_dirty_line_leaves() {
    let mut bench = cached(1, "");
    assert_eq!(
        bench.alone(&[Write(A), Write(A), Read(B)]),
        [LINE, HIT, LINE]
    );
    // C replaces dirty A; A replaces clean B; B replaces C, which a hit has made dirty.
    let cycles = bench.alone(&[Read(C), Write(C), Read(A), Write(B)]);
    assert_eq!(cycles, [2 * LINE, HIT, LINE, 2 * LINE]);
}

#[test]
fn a_victim_is_written_back_at_the_speed_of_its_own_memory() {
    let mut bench = Bench::new(1, "memory.ram.wait_states = 2\ndcache.size = 32");
    // The other memory has no wait states, so its lines take 8 cycles.
    let cycles = bench.alone(&[Write(A), Write(crate::bench::OTHER_RAM), Read(A)]);
    assert_eq!(cycles, [LINE, LINE + 8, 8 + LINE]);
}

#[test]
fn write_through_pays_for_every_write_and_allocates_none() {
    let mut bench = cached(1, ", write = 'write-through'");
    let cycles = bench.alone(&[Write(A), Read(A), Store(A, 77), Read(A)]);
    assert_eq!(cycles, [WORD, LINE, WORD, HIT]);
    assert_eq!(bench.result(0), 77);
    // No line is ever dirty.
    assert_eq!(bench.alone(&[Read(B), Read(C)]), [LINE, LINE]);
}

#[test]
fn an_instruction_cache_serves_fetches_and_no_data() {
    let mut bench = Bench::new(1, "memory.ram.wait_states = 2\nicache.size = 256");
    let cycles = bench.alone(&[Store(A, FUNCTION), Call(A), Call(A), Read(A)]);
    assert_eq!(cycles, [WORD, LINE, HIT, WORD]);
}
