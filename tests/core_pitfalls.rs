//! Behaviour of the core that simulators often get wrong and that real firmware depends on.
//!
//! The firmware states the values that it expects. Everything runs on both engines.

mod cases;
mod common;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use cases::{ENGINES, Firmware};
use common::Core;

const ARMV7M: [Core; 2] = [Core::M3, Core::M4F];
const TWO_CORES: &str = "--set=platform.cores=2";

fn build(source: &str, core: Core) -> Firmware {
    let source = format!("core_pitfalls/{source}.c");
    Firmware::build(&source, core, &["-DSECOND_CORE"])
}

#[track_caller]
fn check(source: &str, cases: &[&str], cores: &[Core], options: &[&str]) {
    for &core in cores {
        let firmware = build(source, core);
        for case in cases {
            firmware.observe(Some(case), options);
        }
    }
}

#[test]
fn the_cycle_counter_counts_cycles_and_holds_while_disabled() {
    let cases = ["cyccnt_counts_cycles", "cyccnt_holds_while_disabled"];
    check("counters", &cases, &ARMV7M, &[]);
}

#[test]
fn each_core_has_its_own_cycle_counter() {
    check("counters", &["cyccnt_of_each_core"], &ARMV7M, &[TWO_CORES]);
}

#[test]
fn systick_fires_only_on_counting_from_one_to_zero() {
    let cases = ["systick_with_zero_reload", "systick_cleared_by_software"];
    check("counters", &cases, &Core::ALL, &[]);
}

#[test]
fn systick_fires_every_reload_plus_one_cycles() {
    let cases = ["systick_period", "systick_on_a_busy_core"];
    check("counters", &cases, &Core::ALL, &[]);
}

#[test]
fn wfi_wakes_under_primask_but_for_nothing_else_that_is_masked() {
    let cases = [
        "wfi_under_primask",
        "wfi_sleeps_through_what_cannot_be_taken",
    ];
    check("interrupts", &cases, &Core::ALL, &[]);
}

#[test]
fn wfe_falls_through_after_an_exception_returns() {
    check("interrupts", &["wfe_after_a_return"], &Core::ALL, &[]);
}

#[test]
fn an_interrupt_may_arrive_on_any_cycle_of_an_entry_or_return() {
    let cases = [
        "arrival_on_the_main_stack",
        "arrival_on_the_process_stack",
        "arrival_without_lazy_stacking",
    ];
    check("interrupts", &cases[..2], &[Core::M0Plus, Core::M3], &[]);
    check("interrupts", &cases, &[Core::M4F], &[]);
}

#[test]
fn exc_return_and_frame_size_follow_the_stack_and_the_fpu() {
    let cases = ["svc_on_the_main_stack", "svc_on_the_process_stack"];
    check("interrupts", &cases, &Core::ALL, &[]);
}

#[test]
fn priorities_read_back_only_their_implemented_bits() {
    let expect = |firmware: &Firmware, options: &[&str], registers: usize, value: u32| {
        let output = firmware.observe(Some("priority_bits"), options);
        let matching = output.matches(&format!(" {value:08x}\n")).count();
        assert_eq!(matching, registers, "{options:?}\n{output}");
    };
    expect(&build("interrupts", Core::M0Plus), &[], 2, 0xC0);
    for core in ARMV7M {
        let firmware = build("interrupts", core);
        expect(&firmware, &[], 4, 0xF0);
        for (bits, value) in (3..).zip([0xE0, 0xF0, 0xF8, 0xFC, 0xFE, 0xFF]) {
            let option = format!("--set=platform.priority_bits={bits}");
            expect(&firmware, &[&option], 4, value);
        }
    }
}

#[test]
fn basepri_holds_an_exception_until_it_is_lowered() {
    check("interrupts", &["basepri_holds_until_lowered"], &ARMV7M, &[]);
}

#[test]
fn a_store_by_another_core_ends_a_reservation_whatever_it_stores() {
    let cases = [
        "reservation_against_another_core",
        "counting_with_exclusives",
    ];
    check("two_cores", &cases, &ARMV7M, &[TWO_CORES]);
}

#[test]
fn hardware_locks_exclude_the_other_core() {
    let cases = ["counting_under_a_hardware_lock"];
    check("two_cores", &cases, &Core::ALL, &[TWO_CORES]);
}

#[test]
fn cores_advance_by_time_and_not_by_instructions() {
    for core in Core::ALL {
        let firmware = build("two_cores", core);
        for engine in ENGINES {
            let options = [&[TWO_CORES, "--max-cycles", "1000000", "--json=-"], engine].concat();
            let outcome = firmware.exec(Some("five_cycles_against_one"), &options);
            let result = outcome.expect(124).json();
            // Start-up and the loops' branches account for the rest.
            for (index, expected) in [200_000, 1_000_000].into_iter().enumerate() {
                let retired = result["cores"][index]["instructions"].as_u64().unwrap();
                assert!(
                    retired.abs_diff(expected) < expected / 50,
                    "{core:?}: core {index} retired {retired}"
                );
            }
        }
    }
}

/// Keeps every processor of the host busy for as long as it lives.
struct HostLoad(Arc<AtomicBool>);

impl HostLoad {
    fn start() -> Self {
        let wanted = Arc::new(AtomicBool::new(true));
        for _ in 0..thread::available_parallelism().map_or(2, usize::from) {
            let wanted = Arc::clone(&wanted);
            thread::spawn(move || while wanted.load(Ordering::Relaxed) {});
        }
        Self(wanted)
    }
}

impl Drop for HostLoad {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Relaxed);
    }
}

#[test]
fn a_race_ends_the_same_way_on_a_loaded_host() {
    let firmware = build("two_cores", Core::M4F);
    let run = || {
        let result = firmware.exec(Some("race"), &[TWO_CORES, "--json=-"]);
        (
            firmware.observe(Some("race"), &[TWO_CORES]),
            result.expect(0).repeatable_json(),
        )
    };
    let first = run();
    let _load = HostLoad::start();
    for _ in 0..3 {
        assert_eq!(run(), first);
    }
}
