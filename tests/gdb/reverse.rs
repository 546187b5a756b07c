//! Reverse execution.

use crate::common::Core;
use crate::rig::{SUM, Server, firmware};

#[test]
fn stepping_back_on_two_cores_passes_through_the_same_states() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf --platform=shared-bus");
    let look = "print/x {$r0, $r1, $r2, $r3, $lr, $xpsr, (int)$sp, (int)$pc}; print totals;
        thread 1; print/x {$r0, $r3, (int)$pc}; thread 2; info threads; monitor cycles";
    let steps = |command: &str| format!("{command}; {look};").repeat(12);
    let transcript = server.gdb(&format!(
        "tbreak add thread 2 if term == 6; continue; {look}; {} {} continue",
        steps("stepi"),
        steps("reverse-stepi")
    ));
    let (values, cycles) = (transcript.values(), transcript.cycles());
    let states: Vec<_> = values.chunks(3).zip(&cycles).collect();
    assert_eq!(states.len(), 25, "{}", transcript.0);
    assert!(states.iter().eq(states.iter().rev()), "{}", transcript.0);
    assert!(cycles[..13].is_sorted() && cycles[12] > cycles[0] + 10);
    server.finish_undisturbed(0);
}

#[test]
fn reverse_continue_finds_every_hit_and_nothing_is_printed_twice() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf --set=platform.cores=3");
    let transcript = server.gdb(
        "tbreak exit; continue; watch totals[1]; reverse-continue; print $_thread; print totals[1];
         reverse-continue; print totals[1]; delete; set var rounds = 3; set $r0 = 77; print rounds;
         tbreak exit; continue; break add; ignore 4 100; reverse-continue; info breakpoints;
         monitor cycles; delete; continue",
    );
    transcript.prints(&["2", "45", "36", "10"]);
    transcript.says(&["Cannot access memory", "Could not write register"]);
    transcript.says(&[
        "No more reverse-execution history",
        "hit 30 times",
        "exited normally",
    ]);
    assert_eq!(transcript.cycles(), [0]);
    let (outcome, _) = server.finish_undisturbed(0);
    assert_eq!(outcome.stdout, "begin\nend\n");
    outcome.says(&["the past cannot be changed"]);
}

#[test]
fn the_past_holds_the_users_own_writes_and_reaches_across_snapshots() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf");
    let transcript = server.gdb(
        "tbreak vpil_core_main; continue; set var rounds = 90000; tbreak add; continue;
         set $r1 = 1001; tbreak print; continue; print totals[0]; tbreak twice; reverse-continue;
         print value; reverse-finish; print totals[0]; tbreak main; reverse-continue; print rounds;
         tbreak print; ignore 6 1; continue; print totals[0]; continue",
    );
    let sum = |count: u64| (count * (count + 1) / 2 + 1000).to_string();
    transcript.prints(&[&sum(90000), "90000", &sum(89999), "10", &sum(90000)]);
    server.finish(0);
}
