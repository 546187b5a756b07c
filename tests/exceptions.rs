//! Exceptions, faults and system registers behave as on QEMU.
//!
//! The same image runs there and on both engines, and prints what it observes. Where QEMU departs
//! from Arm's manuals, the firmware states the manual's value and the reason, and only vpil is held
//! to it.

mod cases;
mod common;

use std::process::Command;

use cases::{ENGINES, Firmware, IMAGE, assert_same, selection};
use common::{Core, Outcome};

fn build(topic: &str, core: Core) -> Firmware {
    Firmware::build(&format!("exceptions/{topic}.c"), core, &[])
}

fn board(core: Core) -> &'static str {
    match core {
        Core::M0Plus => "microbit",
        Core::M3 => "mps2-an385",
        Core::M4F => "mps2-an386",
    }
}

/// Makes the preset match the board where the firmware can tell them apart.
fn like_the_board(core: Core) -> &'static [&'static str] {
    match core {
        Core::M0Plus => &[],
        Core::M3 | Core::M4F => &["--set=platform.priority_bits=8"],
    }
}

fn qemu(firmware: &Firmware, board: &str, case: Option<&str>) -> Outcome {
    let semihosting = format!(
        "enable=on,target=native,userspace=on,chardev=console,arg={}",
        selection(case)
    );
    // QEMU aborts on lock-up, and would run for ever if a case went astray.
    let launch = "ulimit -c 0; exec timeout 60 qemu-system-arm \"$@\"";
    let mut command = Command::new("sh");
    command
        .args(["-c", launch, "sh", "-M", board])
        .args(["-display", "none", "-serial", "none", "-monitor", "none"])
        .args(["-chardev", "stdio,id=console"])
        .args(["-semihosting-config", &semihosting, "-kernel"])
        .arg(firmware.folder.path(IMAGE));
    Outcome::of(&mut command, b"")
}

/// The lines for which QEMU is the authority.
fn comparable(output: &str) -> String {
    let lines = output.split_inclusive('\n');
    lines.filter(|line| !line.contains(" expected ")).collect()
}

#[track_caller]
fn compare_on(topic: &str, core: Core, board: &str) {
    let firmware = build(topic, core);
    let theirs = qemu(&firmware, board, None).expect(0).stdout;
    let ours = firmware.observe(None, like_the_board(core));
    assert_same(
        (core.name(), &comparable(&ours)),
        (board, &comparable(&theirs)),
    );
}

#[track_caller]
fn compare(topic: &str, cores: &[Core]) {
    for &core in cores {
        compare_on(topic, core, board(core));
    }
}

#[test]
fn frames_stacks_and_returns() {
    compare("stacking", &Core::ALL);
}

#[test]
fn priorities_and_masks() {
    compare("priorities", &Core::ALL);
}

#[test]
fn system_registers() {
    compare("registers", &Core::ALL);
}

#[test]
fn faults_and_escalation() {
    compare("faults", &Core::ALL);
}

#[test]
fn faults_during_entry_and_return() {
    compare("derived_faults", &Core::ALL);
}

#[test]
fn privilege_and_the_mpu() {
    compare("protection", &[Core::M3, Core::M4F]);
    // QEMU's only ARMv6-M core has neither. Its Cortex-M3 serves, as the image uses only HardFault.
    compare_on("protection", Core::M0Plus, board(Core::M3));
}

#[test]
fn floating_point_context() {
    compare("float_context", &[Core::M4F]);
}

#[test]
fn exclusive_bit_band_and_unaligned_access() {
    compare("memory", &[Core::M3, Core::M4F]);
}

#[test]
fn what_qemu_lacks_follows_the_manuals() {
    let small_ram = "--set=platform.memory.small={ base = 0x30000000, size = 128 }";
    for core in Core::ALL {
        build("beyond_qemu", core).observe(None, &[small_ram]);
    }
}

#[test]
fn lock_up_stops_the_run_and_names_the_first_fault() {
    let everywhere = [
        ("fault_in_hard_fault", "PRECISERR"),
        ("fault_in_nmi", "UNDEFINSTR"),
        ("svc_in_nmi", "SVCall"),
        ("breakpoint_in_nmi", "DEBUGEVT"),
        ("stacking_for_nmi_fails_in_hard_fault", "PRECISERR"),
        ("vector_table_in_nowhere", "VECTTBL"),
        ("hard_fault_vector_without_the_thumb_bit", "0x70000008"),
    ];
    let on_armv7m = [
        ("fault_under_faultmask", "0x70000008"),
        ("violation_in_nmi_with_hfnmiena", "DACCVIOL"),
    ];
    for (core, more) in [(Core::M0Plus, &[][..]), (Core::M4F, &on_armv7m)] {
        let firmware = build("lock_up", core);
        for &(case, cause) in everywhere.iter().chain(more) {
            let theirs = qemu(&firmware, board(core), Some(case)).says(&["Lockup"]);
            assert!(theirs.stdout.contains("about to lock up"), "{theirs}");
            for engine in ENGINES {
                let ours = firmware.exec(Some(case), engine).expect(126);
                assert_eq!(ours.says(&["lock", cause]).stdout, theirs.stdout);
            }
        }
    }
}
