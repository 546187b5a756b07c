//! Exceptions, faults and BKPT.

use crate::common::{Core, Folder, line_of};
use crate::rig::{Server, firmware};

/// A task on the process stack, with a floating-point context if it can have one, calls SVC,
/// whose handler faults.
const NESTED: &str = "#include <vpil.h>
volatile float gain = 1.5f;
volatile int *volatile nowhere = (int *)0x30000000;
static uint64_t stack[64];
void SVC_Handler(void) {
    gain = (float)*nowhere; /* faulting */
}
__attribute__((noinline)) void task(int depth) {
    gain *= 2;
    __asm__ volatile(\"svc 0\"); /* calling */
    gain = (float)depth;
}
__attribute__((noinline)) void launch(void) {
    task(7);
    gain = 0;
}
int main(void) {
    __asm__ volatile(\"msr psp, %0; msr control, %1; isb; bl launch\" :: \"r\"(stack + 64), \"r\"(2));
}
";

#[test]
fn a_fault_stops_with_a_backtrace_across_two_exceptions() {
    for core in [Core::M0Plus, Core::M4F] {
        let folder = firmware(core, NESTED);
        let mut server = Server::start(
            &folder,
            &format!("exec main.elf --platform={}", core.name()),
        );
        let transcript = server.gdb(
            "continue; bt 6; frame 4; print depth; watch gain; reverse-continue; bt 1; delete;
             continue; continue",
        );
        let faulting = format!("main.c:{}", line_of(NESTED, "faulting"));
        let crossing = "<signal handler called>";
        transcript.says(&[
            "unhandled fault",
            "SIGSEGV",
            "#0 ",
            crossing,
            "SVC_Handler",
            &faulting,
        ]);
        transcript
            .says(&["#2 ", crossing, "task (", "#5 ", "launch ()"])
            .prints(&["7"]);
        transcript.says(&[
            "Old value = 3\nNew value = 1.5",
            "SIGSEGV",
            "exited with code 0176",
        ]);
        server.finish_undisturbed(126);
    }
}

#[test]
fn a_watchpoint_sees_an_exception_frame_being_pushed() {
    let folder = Folder::new();
    folder.assemble(Core::M3, "main", "movs r0, #99; svc 0; nop");
    let mut server = Server::start(&folder, "exec main.elf --platform=m3 --max-cycles=1000");
    let transcript =
        server.gdb("watch *(int *)0x203FFFE0; continue; print $xpsr & 0xFF; delete; continue");
    transcript
        .says(&["New value = 99", "--max-cycles", "SIGXCPU"])
        .prints(&["11"]);
    server.finish_undisturbed(124);
}

#[test]
fn a_lock_up_stops_in_its_own_thread() {
    let folder = Folder::new();
    let code = "ldr r0, =0x5F000004; ldr r0, [r0]; 1: cmp r0, #0; beq 1b; cpsid f; bad: udf 0";
    folder.assemble(Core::M3, "main", code);
    let mut server = Server::start(
        &folder,
        "exec main.elf --platform=m3 --set=platform.cores=2",
    );
    let transcript =
        server.gdb("continue; print $_thread; print $faultmask; break *bad; reverse-continue");
    transcript
        .says(&["lock-up", "SIGSEGV", "Thread 2 hit Breakpoint 1"])
        .prints(&["2", "1"]);
    server.finish_undisturbed(126);
}

#[test]
fn two_cores_at_one_bkpt_are_both_reported() {
    let folder = Folder::new();
    folder.assemble(Core::M3, "main", "bkpt 1; b spin");
    let mut server = Server::start(
        &folder,
        "exec main.elf --platform=m3 --set=platform.cores=2",
    );
    let transcript = server.gdb("continue; print $_thread; continue; print $_thread");
    transcript.prints(&["1", "2"]).says(&["SIGTRAP", "SIGTRAP"]);
    server.finish(126).0.says(&["deadlock"]);
}

#[test]
fn bkpt_halts_under_gdb_and_faults_without_it() {
    let folder = Folder::new();
    folder.assemble(
        Core::M3,
        "main",
        "movs r0, #5; one: bkpt 1; adds r0, #1; two: bkpt 2; bkpt 3",
    );
    let mut server = Server::start(&folder, "exec main.elf --platform=m3");
    let transcript =
        server.gdb("continue; print $pc == &one; continue; print $pc == &two; print $r0");
    transcript
        .says(&["SIGTRAP", "SIGTRAP"])
        .prints(&["1", "1", "6"]);
    server.finish(126).0.says(&["unhandled fault"]);
}

#[test]
fn a_new_pc_ends_a_sleep_that_nothing_else_would() {
    let folder = Folder::new();
    let code = "1: wfi; b 1b; .thumb_func; elsewhere: movs r4, #5; exit r4";
    folder.assemble(Core::M3, "main", code);
    let mut server = Server::start(&folder, "exec main.elf --platform=m3");
    let transcript = server.gdb("continue; set $pc = elsewhere; continue");
    transcript.says(&["deadlock", "exited with code 05"]);
    server.finish(5);
}
