//! `Description::validate` accepts each limit, and names the key of whatever lies beyond it.

use toml::{Table, Value};
use vpil_platform::description::Invalid;
use vpil_platform::{Description, Engine, Machine};

const BASE: &str = "
    version = 1
    core = 'cortex-m4'
    clock = '100 MHz'
    memory.flash = { base = 0, size = '64 KiB', path = 'direct', writable = false }
    memory.ram = { base = 0x2000_0000, size = '64 KiB' }
";

fn overlay(table: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (table.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(change)) => overlay(inner, change),
            (_, change) => drop(table.insert(key, change)),
        }
    }
}

/// `changes` are lines of TOML, separated by semicolons.
fn changed(changes: &str) -> Description {
    let mut table: Table = BASE.parse().unwrap();
    overlay(&mut table, changes.replace(';', "\n").parse().unwrap());
    table.try_into().unwrap()
}

#[track_caller]
fn accepts(changes: &str) {
    let mut description = changed(changes);
    assert_eq!(description.validate(), Ok(()), "{changes}");
    description.device.clear();
    Machine::new(&description, Vec::new(), Engine::Blocks).unwrap();
}

#[track_caller]
fn refuses(changes: &str, wanted_key: &str, wanted_cause: &str) {
    let Err(Invalid { key, cause }) = changed(changes).validate() else {
        panic!("{changes} is accepted");
    };
    assert_eq!(key.join("."), wanted_key, "{changes}: {cause}");
    assert!(cause.contains(wanted_cause), "{changes}: {cause}");
}

#[test]
fn numbers_have_ranges() {
    let timer = "device.timer.kind = 'timer'; device.timer.base = 0x4000_0000";
    for (context, key, least, most) in [
        ("", "cores", 1, 16),
        ("", "clock", 1, 100_000_000_000_u64),
        ("", "interrupts", 1, 240),
        ("core = 'cortex-m0plus'", "interrupts", 1, 32),
        ("", "priority_bits", 3, 8),
        ("core = 'cortex-m0'", "priority_bits", 2, 2),
        ("", "version", 1, 1),
        ("", "memory.ram.wait_states", 0, 1000),
        (timer, "device.timer.wait_states", 0, 1000),
        (timer, "device.timer.irq", 0, 31),
        ("dcache.size = '4 KiB'", "dcache.ways", 1, 64),
    ] {
        let with = |value| format!("{context}; {key} = {value}");
        accepts(&with(least));
        accepts(&with(most));
        for beyond in least.checked_sub(1).into_iter().chain([most + 1]) {
            refuses(&with(beyond), key, "");
        }
    }
}

#[test]
fn options_must_exist_on_the_core() {
    refuses("core = 'cortex-m0'; mpu = true", "mpu", "no MPU");
    accepts("core = 'cortex-m0plus'; mpu = true; small_multiplier = true");
    refuses("small_multiplier = true", "small_multiplier", "M0");
}

#[test]
fn widths_and_lines_are_powers_of_two() {
    for (context, key, good, bad) in [
        ("", "memory.ram.width", [8, 1024], [0, 4, 24, 2048]),
        (
            "icache.size = 1024",
            "icache.line",
            [4, 256],
            [0, 2, 48, 512],
        ),
    ] {
        for value in good {
            accepts(&format!("{context}; {key} = {value}"));
        }
        for value in bad {
            refuses(&format!("{context}; {key} = {value}"), key, "power of two");
        }
    }
}

#[test]
fn a_cache_has_a_power_of_two_of_sets() {
    accepts("dcache = { size = 192, line = 16, ways = 3 }");
    accepts("dcache = { size = 0, line = 7, ways = 0 }");
    accepts("dcache.size = '4 MiB'");
    refuses("dcache.size = '8 MiB'", "dcache.size", "4 MiB");
    refuses("dcache.size = 96", "dcache.size", "power of two");
    refuses(
        "dcache = { size = 32, ways = 2 }",
        "dcache.size",
        "64 bytes",
    );
}

#[test]
fn the_two_caches_must_fit_together() {
    let lines = "icache = { size = 256, line = 16 }; dcache.size = 256";
    refuses(lines, "dcache.line", "icache.line is 16");
    let policy = "icache = { size = 256, write = 'write-back' }";
    refuses(policy, "icache.write", "only a data cache");
}

#[test]
fn ranges_are_aligned_and_lie_in_the_address_space() {
    let (base, size) = ("memory.ram.base", "memory.ram.size");
    refuses("memory.ram.base = 0x2000_0002", base, "multiple of 4");
    refuses("memory.ram.size = 0", size, "positive multiple");
    refuses("memory.ram.size = 6", size, "multiple of 4");
    accepts("memory.ram = { base = 0x2000_0004, size = 4 }");
    let cached = "dcache.size = 256; memory.ram.base = 0x2000_0010";
    refuses(cached, base, "multiple of 32");
    accepts("memory.ram.base = 0xFFFF_0000");
    refuses("memory.ram.base = 0xFFFF_0004", size, "4 GiB");
    refuses("memory.ram.size = 0x7FFF_FFFF_FFFF_FFFC", size, "4 GiB");
    let huge = "memory.ram = { base = 0x6000_0000, size = '1 GiB' }";
    refuses(huge, size, "at most 1 GiB");
}

#[test]
fn nothing_may_overlap() {
    accepts("memory.ram.base = 0x1_0000");
    for (changes, key, other) in [
        (
            "memory.ram.base = 0xFFFC",
            "memory.ram.base",
            "memory.flash",
        ),
        (
            "memory.ram.aliases = [0x2000_8000]",
            "memory.ram.aliases",
            "memory.ram",
        ),
        (
            "memory.ram.extra_ranges = [{ base = 0, size = 4 }]",
            "memory.ram.extra_ranges",
            "memory.flash",
        ),
        (
            "device.uart = { kind = 'uart', base = 0x1FFF_F004 }",
            "device.uart.base",
            "memory.ram",
        ),
        (
            "unmodelled.adc = { base = 8, size = 4 }",
            "unmodelled.adc.base",
            "memory.flash",
        ),
        (
            "memory.ram.base = 0xE00F_0000",
            "memory.ram.base",
            "the core's own",
        ),
        (
            "memory.ram.base = 0x2200_0000",
            "memory.ram.base",
            "a bit-band alias",
        ),
    ] {
        refuses(changes, key, &format!("overlaps {other}"));
    }
    accepts("memory.ram.base = 0x2200_0000; bit_banding = false");
}

#[test]
fn the_number_of_ranges_is_limited() {
    let aliases = |count| {
        let bases: Vec<u32> = (1..=count).map(|index| index << 16).collect();
        format!("memory.flash.aliases = {bases:?}")
    };
    accepts(&aliases(198));
    refuses(&aliases(199), "memory", "at most 200");
}

#[test]
fn the_vector_table_lies_in_memory() {
    accepts("boot = 0x2000_0080");
    refuses("boot = 0x40", "boot", "multiple of 128");
    refuses("boot = 0x1_0000", "boot", "in a memory");
    refuses("memory.flash.size = 4", "boot", "in a memory");
}

#[test]
fn the_priority_list_names_each_core_once() {
    accepts("cores = 3; bus.priority = [2, 0, 1]");
    for list in ["[]", "[0, 1]", "[0, 1, 1]", "[1, 2, 3]", "[0, 1, 2, 3]"] {
        let changes = format!("cores = 3; bus.priority = {list}");
        refuses(&changes, "bus.priority", "0 to 2 once");
    }
}

#[test]
fn a_slot_holds_the_longest_transaction() {
    // A word takes 3 cycles, a bit-band write 6, and a line of 8 words 24.
    for (keys, longest) in [
        ("bit_banding = false", 3),
        ("", 6),
        ("icache.size = 256", 24),
        ("dcache = { size = 256, write = 'write-through' }", 24),
        ("dcache.size = 256", 3 * 24),
        (
            "device.uart = { kind = 'uart', base = 0x4000_0000, wait_states = 9 }",
            20,
        ),
    ] {
        let with = |slot| {
            format!(
                "memory.ram.wait_states = 2; bus.arbitration = 'tdma'; bus.slot = {slot}; {keys}"
            )
        };
        accepts(&with(longest));
        refuses(&with(longest - 1), "bus.slot", &format!("{longest} cycles"));
    }
}

#[test]
fn an_accelerator_serves_one_read_only_memory_of_one_core() {
    let with = |more| format!("memory.flash.accelerator.line_buffer = true; {more}");
    let key = "memory.flash.accelerator";
    accepts(&with(
        "memory.flash.accelerator.cache = { size = 64, line = 4 }",
    ));
    refuses(&with("cores = 2"), "cores", "one core");
    refuses(
        &with("memory.flash.writable = true"),
        key,
        "writable = false",
    );
    refuses(&with("memory.flash.path = 'bus'"), key, "direct");
    refuses(&with("memory.flash.width = 16"), key, "at least 32");
    let wide_line = with("memory.flash.accelerator.cache.size = 64");
    refuses(&wide_line, &format!("{key}.cache.line"), "4 bytes");
}
