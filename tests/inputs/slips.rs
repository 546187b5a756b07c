//! A first day's mistakes are answered with their causes, and not with what followed from them.

use crate::rig::{capped, hex_record, project};

#[test]
fn each_is_named() {
    let folder = project();
    let in_flash = [
        hex_record(0, 4, &[0x08, 0]),
        hex_record(0, 0, &[0; 8]),
        hex_record(0, 1, &[]),
    ];
    folder.write("stm32.hex", in_flash.concat());
    // The vector table, then `movs r0, #0x18`, `ldr r1, =0x20026` and `bkpt 0xAB`.
    let exits = [0x2000_1000u32, 9, 0x4901_2018, 0xBF00_BEAB, 0x20026];
    folder.write("exits.bin", exits.map(u32::to_le_bytes).as_flattened());
    for (command, status, phrase) in [
        ("run s.toml --set=cores=2", 2, "as in platform.cores=2"),
        ("run s.toml --set=platform.clock=168", 2, "which has 168 Hz"),
        ("run s.toml --platform=m3", 2, "--set platform.preset=NAME"),
        ("run s.toml --json=out/result.json", 2, "no such folder"),
        (
            "run s.toml --set=platform.preset=stm32f405",
            3,
            "linked for another platform",
        ),
        (
            "exec stm32.hex",
            125,
            "has memory there (stm32f100, stm32f401, stm32f405, ",
        ),
        (
            "exec exits.bin --until=100",
            0,
            "exited without reaching --until 100",
        ),
        ("new ignition s.toml", 2, "s.toml: is a file, not a folder"),
    ] {
        let outcome = capped(&folder, &Vec::from_iter(command.split(' ')));
        outcome.expect(status).says(&[phrase]);
    }
}
