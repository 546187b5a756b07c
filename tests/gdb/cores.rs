//! Cores as threads.

use crate::common::{Core, Folder};
use crate::rig::{SUM, Server, firmware};

#[test]
fn every_hit_on_every_core_is_reported_and_none_costs_a_cycle() {
    for platform in ["m4f", "shared-bus"] {
        let folder = firmware(Core::M4F, SUM);
        let arguments = format!("exec main.elf --platform={platform} --set=platform.cores=3");
        let mut server = Server::start(&folder, &arguments);
        let transcript = server.gdb(
            "info threads; break add; ignore 1 100; tbreak main; continue; watch totals[2];
             ignore 3 100; continue; info breakpoints",
        );
        transcript.says(&["(core 0)", "(core 1)", "(core 2)", "exited normally"]);
        transcript
            .says(&["hit 30 times", "hit 10 times"])
            .lacks("timing");
        server.finish_undisturbed(0);
    }
}

/// Each core counts in R4 and in a word of its own.
const COUNTING: &str = "
    ldr r0, =0x5F000004; ldr r0, [r0]; ldr r1, =0x20000000; movs r4, #0
again:
    adds r4, #1; str r4, [r1, r0, lsl #2]; cmp r4, #200; bne again
done:
    movs r1, #0; exit r1";

fn counting() -> Folder {
    let folder = Folder::new();
    folder.assemble(Core::M4F, "main", COUNTING);
    folder
}

const TWO_CORES: &str = "exec main.elf --set=platform.cores=2";

#[test]
fn a_step_ends_in_the_thread_that_took_it_and_the_other_moves_too() {
    let folder = counting();
    let mut server = Server::start(&folder, TWO_CORES);
    let transcript = server.gdb(
        "tbreak *again thread 2; continue; thread 1; thread 2; stepi; print $_thread; print $r4;
         stepi 40; print $_thread; print $r4; thread 1; print $r4 >= 10; info threads;
         reverse-stepi; print $_thread; thread 2; thread apply all bt; reverse-stepi; print $_thread;
         continue",
    );
    transcript
        .prints(&["2", "1", "2", "11", "1", "1", "2"])
        .lacks("timing");
    server.finish_undisturbed(0);
}

#[test]
fn a_step_of_a_sleeping_core_does_not_run_the_others_to_the_end() {
    let folder = Folder::new();
    let parked = "ldr r0, =0x5F000004; ldr r0, [r0]; cbz r0, 2f; 1: wfi; b 1b; 2:";
    folder.assemble(Core::M4F, "main", &format!("{parked}{COUNTING}"));
    let mut server = Server::start(&folder, TWO_CORES);
    let transcript = server.gdb(
        "break *again if $r4 == 20; continue; delete; thread 2; stepi; print $_thread;
         thread 1; print $r4 > 20 && $r4 < 200; continue",
    );
    transcript.says(&["Core 1 is asleep"]).prints(&["2", "1"]);
    server.finish_undisturbed(0);
}

#[test]
fn scheduler_locking_holds_the_other_core_and_says_so() {
    let folder = counting();
    let mut server = Server::start(&folder, TWO_CORES);
    let transcript = server.gdb(
        "thread 2; set scheduler-locking on; stepi 8; tbreak *done; continue;
         print *(int (*)[2])0x20000000; thread 1; print $r4; set scheduler-locking off;
         tbreak *done thread 1; thread 1; set scheduler-locking on; continue; print $r4;
         set scheduler-locking off; continue",
    );
    transcript.prints(&["{0, 200}", "0", "200"]);
    transcript.says(&["Holding a core changes the timing", "exited normally"]);
    let (outcome, result) = server.finish(0);
    outcome.says(&["Holding a core changes the timing"]);
    assert!(result["notes"].to_string().contains("GDB held a core"));
}
