//! Breakpoints, watchpoints, stepping, registers and memory on one core.

use crate::common::{Core, Folder, line_of};
use crate::rig::{SUM, Server, firmware};

#[test]
fn stopping_stepping_and_looking_change_no_cycle() {
    for (core, options) in [
        (Core::M0Plus, "--platform=m0plus"),
        (Core::M4F, "--platform=m4f --engine=lockstep"),
        (Core::M4F, "--platform=shared-bus --set=platform.cores=1"),
    ] {
        let folder = firmware(core, SUM);
        let mut server = Server::start(&folder, &format!("exec main.elf {options}"));
        let transcript = server.gdb(
            "monitor cycles; break add if term == 4; continue; print totals[0]; delete; step 2; bt;
             finish; finish; print totals[0]; stepi 20; hbreak print; continue; print totals[0];
             continue",
        );
        let adding = format!("main.c:{}", line_of(SUM, "adding"));
        assert_eq!(transcript.prints(&["6", "10", "55"]).cycles(), [0]);
        transcript.says(&[
            "#0  twice (",
            "#1 ",
            &adding,
            "in main ()",
            "exited normally",
        ]);
        assert_eq!(server.finish_undisturbed(0).0.stdout, "begin\nend\n");
    }
}

#[test]
fn watchpoints_stop_behind_the_access() {
    for core in [Core::M0Plus, Core::M4F] {
        let folder = firmware(core, SUM);
        let mut server = Server::start(
            &folder,
            &format!("exec main.elf --platform={}", core.name()),
        );
        let transcript = server.gdb(
            "tbreak main; continue; watch totals[0]; continue; continue; x/i $pc-2; delete;
             rwatch rounds; continue; delete; awatch finished[0]; continue; continue; delete;
             continue",
        );
        transcript.says(&["Hardware watchpoint", "Old value = 0\nNew value = 1"]);
        transcript.says(&["Old value = 1\nNew value = 3"]);
        transcript.says(&[
            "read watchpoint",
            "Value = 10",
            "New value = 1",
            "Value = 1\n",
            "main (",
        ]);
        server.finish_undisturbed(0);
    }
}

/// Sets `CYCCNT` and SysTick going, and runs instructions of known length (Cortex-M4 TRM, 3.3.1).
const TIMED: &str = "
    ldr r0, =0xE000EDFC; mov r1, #1 << 24; str r1, [r0]
    ldr r0, =0xE0001000; movs r1, #1; str r1, [r0]
    ldr r0, =0xE000E010; movs r1, #9; str r1, [r0, #4]; movs r1, #5; str r1, [r0]
    movs r2, #0; nop; nop; nop; nop; nop; nop; nop; nop; nop; nop; nop; nop
here:
    adds r2, #1
    cmp r2, #1
folded:
    ite eq
    addeq r2, #2
    addne r2, #4
    ldr r3, [r0]
    lsrs r3, #16
    exit r3";

#[test]
fn a_step_takes_the_cycles_of_its_instruction_on_every_counter() {
    let folder = Folder::new();
    folder.assemble(Core::M4F, "main", TIMED);
    let mut server = Server::start(&folder, "exec main.elf");
    let look = "monitor cycles; print *(unsigned *)0xE0001004; print *(unsigned *)0x5F110020;
        print *(unsigned *)0xE000E018; print *(unsigned *)0xE000E010 >> 16";
    let transcript = server.gdb(&format!(
        "break *here; continue; {look}; shell sleep 0.2; stepi; {look}; continue"
    ));
    let values: Vec<u64> = transcript
        .values()
        .iter()
        .map(|it| it.parse().unwrap())
        .collect();
    let (before, after) = values.split_at(4);
    assert_eq!(transcript.cycles(), [before[1], before[1] + 1]);
    assert_eq!(
        after,
        [before[0] + 1, before[1] + 1, (before[2] + 9) % 10, 1]
    );
    // The firmware finds COUNTFLAG set, though reading clears it and GDB has read it twice.
    server.finish_undisturbed(1);
}

#[test]
fn each_instruction_of_an_it_block_is_a_step_in_both_directions() {
    let folder = Folder::new();
    folder.assemble(Core::M4F, "main", TIMED);
    let mut server = Server::start(&folder, "exec main.elf");
    let look = "print $pc - (char *)&folded";
    let transcript = server.gdb(
        &format!(
        "break *folded; continue; print $xpsr >> 30 & 1; stepi; {look}; stepi; {look}; print $r2;
         stepi; {look}; print $r2; reverse-stepi 3; {look}; reverse-stepi; {look};
         print $xpsr >> 30 & 1; delete; continue"
    )
        .replace("$pc", "(char *)$pc"),
    );
    transcript.prints(&["1", "2", "4", "3", "6", "3", "0", "-2", "0"]);
    server.finish_undisturbed(1);
}

#[test]
fn gdb_and_the_firmware_agree_on_float_and_system_registers() {
    let folder = Folder::new();
    let code = "
        ldr r0, =0xE000ED88; mov r1, #15 << 20; str r1, [r0]; isb
        vmov.f32 s3, #1.5; ldr r0, =0x20001000; msr psp, r0; movs r0, #0x40; msr basepri, r0; cpsid i
    first:
        vcvt.s32.f32 s5, s5; vmov r4, s5; mrs r5, basepri; mrs r6, psp; vmrs r7, fpscr
    second:
        exit r4";
    folder.assemble(Core::M4F, "main", code);
    let mut server = Server::start(&folder, "exec main.elf");
    let transcript = server.gdb(
        "break *first; break *second; continue; print $s3; print/x $psp; print/x $basepri;
         print $primask; print $control; print $msp == $sp; set $s5 = 42; set $basepri = 0x80;
         set $psp = 0x20002000; set $fpscr = 0x02000000; continue; print/x $r5; print/x $r6;
         print/x $r7; continue",
    );
    let before = ["1.5", "0x20001000", "0x40", "1", "4", "1"];
    transcript.prints(&[&before[..], &["0x80", "0x20002000", "0x2000000"]].concat());
    let (_, result) = server.finish(42);
    assert!(
        result["notes"]
            .to_string()
            .contains("GDB changed registers or memory")
    );
}

#[test]
fn writes_calls_and_patches_take_effect() {
    for core in [Core::M0Plus, Core::M4F] {
        let folder = firmware(core, SUM);
        let mut server = Server::start(
            &folder,
            &format!("exec main.elf --platform={}", core.name()),
        );
        // 0x2000 is MOVS R0, #0, in place of the doubling, which the core has fetched already.
        let transcript = server.gdb(
            "tbreak main; continue; print twice(21); set var rounds = 4; set var status = 7;
             break *twice if $r0 == 4; continue; set *(short *)$pc = 0x2000; delete; tbreak print;
             continue; print totals[0]; print $basepri; x/x 0x30000000; continue",
        );
        let basepri = if core == Core::M0Plus { "void" } else { "0" };
        transcript.prints(&["42", "6", basepri]);
        transcript.says(&[
            "Cannot access memory at address 0x30000000",
            "exited with code 07",
        ]);
        server.finish(7);
    }
}
