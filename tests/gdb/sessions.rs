//! Starting, restarting, interrupting and leaving.

use std::io::{BufRead, BufReader};

use crate::common::{Core, Folder};
use crate::rig::{SUM, Server, firmware, signal};

#[test]
fn cortex_debugs_launch_and_three_restarts_stop_at_main() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf");
    let to_main = "tbreak main; continue; monitor cycles;
        print totals[0]; tbreak add if term == 5; continue;";
    let restart = format!("monitor reset halt; {to_main}");
    let reload = format!("monitor reset halt; load; monitor reset halt; monitor halt; {to_main}");
    let transcript =
        server.extended_gdb(&format!("{reload} {restart} {reload} {restart} continue"));
    transcript
        .says(&[", main ()"; 4])
        .says(&["Loading section", "exited normally"]);
    assert_eq!(
        transcript.prints(&["0"; 4]).cycles(),
        [transcript.cycles()[0]; 4]
    );
    server.finish_undisturbed(0);
}

#[test]
fn run_starts_again_after_an_exit_and_in_the_middle() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf --set=platform.cores=2");
    let transcript = server.extended_gdb("continue; break main; run; next 2; run; print totals[0]");
    transcript
        .says(&["exited normally", ", main ()", ", main ()"])
        .prints(&["0"]);
    server.finish_undisturbed(0);
}

#[test]
fn another_image_loads_into_flash_or_ram_and_outlasts_a_reset() {
    for platform in ["cc2650", "m3"] {
        let folder = Folder::new();
        let exits_with =
            |status| format!("ldr r0, =0x20001000; mov sp, r0; movs r1, #{status}; exit r1");
        let link = |name: &str, code: &str| {
            let source = format!("{}{code}\n", include_str!("../common/prologue.S"));
            let source = source.replace("stack_top", "0x20001000");
            folder.bare(Core::M3, &format!("{name}.S"), &source, &["-Wl,-ereset"]);
        };
        link("main", &exits_with(3));
        link("other", &format!("nop; nop; {}", exits_with(4)));
        let mut server = Server::start(&folder, &format!("exec main.elf --platform={platform}"));
        let transcript = server.extended_gdb(
            "info mem; stepi 2; file other.elf; load; compare-sections; continue; run",
        );
        let kind = if platform == "m3" { " rw " } else { " flash " };
        transcript.says(&[
            "0x00000000",
            kind,
            "0x20000000",
            " rw ",
            "0xe0000000",
            "0xe0100000",
        ]);
        transcript.says(&["matched", "code 04", "code 04"]);
        server.finish(4);
    }
}

#[test]
fn ctrl_c_halts_and_kill_ends_the_run() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf");
    let gdb = server.spawn_gdb(
        "remote",
        "tbreak main; continue; set var rounds = -1; continue; bt; print twice(4); kill",
    );
    let mut lines = BufReader::new(server.process.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "begin");
    signal(&gdb, "INT");
    server
        .transcript(gdb)
        .says(&["SIGINT", "main ()", "killed"])
        .prints(&["8"]);
    server.finish(124).0.says(&["GDB killed the run at cycle"]);
}

#[test]
fn after_a_disconnect_the_next_gdb_finds_the_cores_where_they_were() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf");
    let first = server.gdb("break add if term == 3; continue; monitor cycles; disconnect");
    let second = server.gdb("monitor cycles; print term; monitor step; monitor nonsense; detach");
    assert_eq!(first.cycles(), second.prints(&["3"]).cycles());
    second.says(&["no control loops", "Unknown command", "monitor reset"]);
    server.finish_undisturbed(0);
}

#[test]
fn a_wrong_or_taken_port_is_bad_input() {
    let folder = firmware(Core::M4F, SUM);
    let server = Server::start(&folder, "exec main.elf");
    let refused = |port: &str| {
        folder
            .vpil(&["exec", "main.elf", "--gdb", port])
            .expect(125)
    };
    refused(&server.address).says(&["--gdb: cannot listen on 127.0.0.1:"]);
    refused("65536").says(&["a port up to 65535"]);
}
