//! Reverse execution.

use vpil_platform::{Engine, History, Instant, Machine, Replay};

use crate::common::{Core, Folder};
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

#[test]
fn a_history_keeps_to_its_budget_and_replays_what_is_left() {
    let folder = Folder::new();
    // Rewrites 256 KiB over and over.
    let code = "1: ldr r0, =0x20000000; 2: adds r1, #1; str r1, [r0]; adds r0, #64;
        lsls r2, r0, #14; bne 2b; b 1b";
    let image = folder.assemble(Core::M4F, "main", code);
    folder.tool("arm-none-eabi-objcopy", &["-Obinary", &image, "main.bin"]);
    let (_, preset) = vpil_platform::description::PRESETS
        .iter()
        .find(|it| it.0 == "m4f")
        .unwrap();
    let description = toml::from_str(preset).unwrap();
    let devices = vpil_devices::build(&description).unwrap();
    let mut machine = Machine::new(&description, devices, Engine::Blocks).unwrap();
    machine
        .load(0, &std::fs::read(folder.path("main.bin")).unwrap())
        .unwrap();
    machine.reset().unwrap();

    let look = |machine: &Machine| {
        let mut memory = vec![0; 4096];
        machine.peek(0, 0x2000_0000, &mut memory).unwrap();
        (machine.cpu(0).clone(), memory)
    };
    let (mut history, mut seen) = (History::new(&mut machine, 1 << 20), Vec::new());
    for slice in 1..=100 {
        machine.run_until(slice * 100_000);
        machine
            .poke(0, 0x2000_0004 + 8 * slice as u32, &[slice as u8])
            .unwrap();
        history.record(&mut machine);
        seen.push((machine.instant(), look(&machine)));
    }
    // A mebibyte holds at most four snapshots, which are under a million cycles apart.
    assert!((Instant::before(5_000_000)..Instant::before(9_000_000)).contains(&history.start()));
    let mut replay = Replay::new(&history);
    for (instant, state) in seen.iter().rev().filter(|it| it.0 >= history.start()) {
        replay.seek(&history, *instant);
        assert!(look(&replay.machine) == *state, "at {instant:?}");
    }
}
