//! The MPS2 presets, against QEMU and against the manual's arithmetic.

use crate::common::{Core, dumped_words};
use crate::{build, build_main, exec, on_both_engines};

#[test]
fn registers_and_interrupt_lines_are_those_of_qemu() {
    for (core, board) in [(Core::M3, "mps2-an385"), (Core::M4F, "mps2-an386")] {
        let folder = build(core, include_str!("firmware/registers.c"), &[]);
        let others = "--uart uart1=none --uart uart2=none --uart uart3=none --uart uart4=none";
        let ours = exec(&folder, &format!("app.elf --platform {board} {others}")).expect(0);
        let theirs = folder.on_qemu(board, b"").expect(0);
        for (index, (ours, theirs)) in ours.stdout.lines().zip(theirs.stdout.lines()).enumerate() {
            assert_eq!(ours, theirs, "line {index}");
        }
        assert_eq!(ours.stdout.len(), theirs.stdout.len());
    }
}

#[test]
fn timers_and_frames_take_the_cycles_that_their_registers_say() {
    let folder = build(Core::M3, include_str!("firmware/periods.c"), &[]);
    let result = on_both_engines(&folder, "app.elf --platform mps2-an385 --dump out:36", 0).json();
    let (period, frame, slept) = (999 + 1, 10 * 217, 3 * 250_000);
    let expected = [
        period,
        period,
        16 * period,
        1 << 16,
        period,
        25 * period,
        frame,
    ];
    let out = dumped_words(&result, 0);
    assert_eq!(out[..7], expected);
    assert!(out[7].abs_diff(slept / 100) <= 1, "{out:?}");
    assert_eq!(out[8], slept / 250_000);
}

#[test]
fn text_that_overruns_the_transmitter_appears_as_on_qemu() {
    let folder = build_main(
        "UART(0x10) = 1000; UART(8) = 1; for (int i = 0; i < 6; i++) UART(0) = 'a' + i;",
    );
    let ours = exec(&folder, "app.elf --platform mps2-an385").expect(0);
    assert_eq!(
        ours.stdout,
        folder.on_qemu("mps2-an385", b"").expect(0).stdout
    );
}

#[test]
fn the_rest_of_the_board_is_a_stub_or_a_named_gap() {
    let folder = build_main(
        "WORD(0x40011004) = WORD(0x5F000000); out[0] = WORD(0x40011004);\nWORD(0x40200050);",
    );
    let outcome = exec(
        &folder,
        "app.elf --platform mps2-an386 --dump out:4 --json -",
    )
    .expect(123);
    let result = outcome
        .says(&["main at app.c:3", "Ethernet", "0x40200050"])
        .json();
    assert_eq!(dumped_words(&result, 0), [0x4C49_5056]);
    assert_eq!(result["stubs"][0]["name"], "gpio+0x1004");
}
