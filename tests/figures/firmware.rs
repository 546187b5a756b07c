//! Firmware that several of the tests use.

use std::sync::OnceLock;

use serde_json::Value;

use crate::common::{Core, Folder};
use crate::rig::{Rig, SCENARIO};

/// Step n takes 600 cycles more if bit n of the parameter is set, and then outlasts its period
/// if bit 31 is set too.
const PATTERNED: &str = "
__attribute__((noinline)) void detour(void) { __asm__(\".rept 600; mov r8, r8; .endr\"); }
__attribute__((noinline)) void steady(void) { __asm__(\".rept 50; mov r8, r8; .endr\"); }
VPIL_INTERRUPT(0) {
    uint32_t pattern = PARAMETER;
    steady();
    if (pattern >> vpil_step(0) & 1) {
        detour();
        if (pattern >> 31) detour();
    }
    vpil_write_f64(0, 0, 0.0);
}
int main(void) { serve(); }
";

pub const OVERRUN: u32 = 31;

/// The usual scenario with that firmware, and a deadline of 500 cycles.
pub fn patterned() -> Rig {
    static IMAGE: OnceLock<Vec<u8>> = OnceLock::new();
    let build = || std::fs::read(Rig::new(PATTERNED).0.path("main.elf")).unwrap();
    let folder = Folder::new();
    folder.write("main.elf", IMAGE.get_or_init(build));
    folder.write("scenario.toml", format!("{SCENARIO}deadline = \"5 us\"\n"));
    Rig(folder)
}

/// The setting that makes these steps slow.
pub fn slow(steps: &[u32]) -> String {
    let pattern: u32 = steps.iter().map(|step| 1 << step).sum();
    format!("plant.x0=[1, {pattern}]")
}

/// Runs assembly code up to its label `done` on both engines, which must agree.
#[track_caller]
pub fn exec(core: Core, code: &str, options: &[&str]) -> Value {
    let folder = Folder::new();
    let put =
        ".macro put address, value; ldr r0, =\\address; ldr r1, =\\value; str r1, [r0]; .endm";
    let image = folder.assemble(core, "test", &format!("{put}; {code}"));
    let [default, lockstep] = ["--engine=blocks", "--engine=lockstep"].map(|engine| {
        let always = ["exec", &image, "--until=done", "--json=-", engine];
        let arguments = [&always, &["--platform", core.name()][..], options].concat();
        folder.vpil(&arguments).expect(0).repeatable_json()
    });
    assert_eq!(default, lockstep);
    default
}

#[track_caller]
pub fn number(value: &Value) -> u64 {
    (value.as_u64()).unwrap_or_else(|| panic!("{value} is not a whole number"))
}
