//! Ctrl-C and other signals.

use std::io::{Read, Write};
use std::net::TcpStream;

use rustix::process::Signal;

use crate::common::{Core, Folder, wait_until};
use crate::outputs::{
    EARLIER, assert_no_draft, assert_none_passes, drafts, is_table, joined, result,
    with_earlier_files,
};
use crate::process::Running;
use crate::rig::Rig;

pub const ENDLESS: [&str; 3] = ["run", "scenario.toml", "--set=loop.main.steps=1000000000"];

/// Waits until rows have reached the draft of the CSV file.
pub fn wait_for_rows(folder: &Folder) {
    let has_rows = |draft: &std::fs::DirEntry| {
        let text = std::fs::read_to_string(draft.path()).unwrap_or_default();
        text.starts_with("loop,step,") || text.starts_with("time,")
    };
    wait_until("rows are written", || drafts(folder).iter().any(has_rows));
}

#[test]
fn a_run_stops_with_reports_of_the_steps_so_far() {
    let rig = Rig::proportional();
    for (signal, engine, status, name) in [
        (Signal::INT, "--engine=blocks", 130, "Ctrl-C"),
        (Signal::TERM, "--engine=lockstep", 143, "SIGTERM"),
    ] {
        let options = with_earlier_files(&rig.0);
        let run = Running::start(
            &rig.0,
            &joined(&[&ENDLESS[..], &[engine]].concat(), &options),
        );
        wait_for_rows(&rig.0);
        // As `timeout` does, which must not count as twice.
        run.send(signal);
        run.send(signal);
        run.end()
            .expect(status)
            .says(&["error: interrupted by", name]);
        assert_none_passes(&rig.0, "");
        let result = result(&rig.0);
        assert_eq!(result["error"]["kind"], "interrupted");
        let rows = rig.0.read("csv").lines().count() - 1;
        assert!(rows > 0);
        assert_eq!(result["loops"]["main"]["steps"], rows);
    }
}

#[test]
fn a_simulation_stops_with_its_rows_so_far() {
    let rig = Rig::proportional();
    let span = "--set=simulate.duration=1000s";
    let arguments = [
        "simulate",
        "scenario.toml",
        span,
        "--csv=csv",
        "--json=json",
    ];
    let run = Running::start(&rig.0, &arguments);
    wait_for_rows(&rig.0);
    run.press_ctrl_c();
    run.end().expect(130);
    let (rows, result) = (rig.0.read("csv"), result(&rig.0));
    assert!(is_table(&rows));
    assert_eq!(result["verdict"], "error");
    let steps = result["seconds"].as_f64().unwrap() / 10e-6;
    assert_eq!(rows.lines().count() - 1, steps.round() as usize);
}

#[test]
fn exec_stops_whatever_it_does_or_waits_for() {
    let folder = Folder::new();
    let greet = "movs r0, #3\n mov r1, pc\n bkpt 0xAB";
    let busy = format!("{greet}\n 1: adds r4, #1\n b 1b");
    let reads = format!("{greet}\n movs r0, #7\n movs r1, #0\n bkpt 0xAB\n udf #0");
    folder.assemble(Core::M3, "busy", &busy);
    folder.assemble(Core::M3, "reads", &reads);
    for (image, option, sign) in [
        ("busy.elf", "--engine=blocks", ""),
        ("busy.elf", "--engine=lockstep", ""),
        ("reads.elf", "--engine=blocks", ""),
        ("busy.elf", "--uart=tcp:0", "waits for a connection"),
        ("busy.elf", "--gdb=0", "Listening for GDB"),
    ] {
        folder.write("json", EARLIER);
        let mut run = Running::start(&folder, &["exec", image, option, "--json=json"]);
        match sign {
            "" => (run.0.stdout.as_mut().unwrap().read_exact(&mut [0])).unwrap(),
            sign => run.wait_for(sign),
        }
        run.press_ctrl_c();
        run.end().expect(130).says(&["interrupted by Ctrl-C"]);
        let result = result(&folder);
        assert!(result["error"]["message"].to_string().contains("Ctrl-C"));
        assert_eq!(result["cycles"].as_u64() > Some(0), sign.is_empty());
    }
}

#[test]
fn a_run_stops_while_gdb_holds_it() {
    let rig = Rig::proportional();
    let run = Running::start(&rig.0, &["run", "scenario.toml", "--gdb=0", "--json=json"]);
    run.wait_for("\n");
    let said = rig.0.read("stderr");
    let mut gdb = TcpStream::connect(said.trim().rsplit(' ').next().unwrap()).unwrap();
    gdb.write_all(b"$?#3f").unwrap();
    gdb.read_exact(&mut [0]).unwrap();
    run.send(Signal::TERM);
    run.end().expect(143);
    assert_eq!(result(&rig.0)["error"]["kind"], "interrupted");
}

#[test]
fn a_run_that_cannot_wind_up_ends_at_a_second_ctrl_c_or_by_itself() {
    // From step 1000 on, it fills the pipe that nobody reads, with a single call.
    let rig = Rig::new(
        r#"VPIL_INTERRUPT(0) {
            if (vpil_step(0) == 1000) {
                uint32_t open[] = {(uint32_t)":tt", 4, 3}, write[] = {0, 0, 1 << 21};
                __asm volatile("movs r0, #1; mov r1, %0; bkpt 0xAB; str r0, [%1]; movs r0, #5;"
                    "mov r1, %1; bkpt 0xAB" :: "r"(open), "r"(write) : "r0", "r1", "memory", "cc");
            }
            vpil_write_f64(0, 0, 0);
        }
        int main(void) { serve(); }"#,
    );
    for insists in [true, false] {
        let mut run = Running::start(&rig.0, &joined(&ENDLESS, &with_earlier_files(&rig.0)));
        (run.0.stdout.as_mut().unwrap().read_exact(&mut [0])).unwrap();
        assert!(!drafts(&rig.0).is_empty());
        run.press_ctrl_c();
        let outcome = if insists { run.insist() } else { run.end() };
        outcome.expect(130);
        assert_none_passes(&rig.0, "");
    }
}

#[test]
fn no_earlier_verdict_outlives_a_kill() {
    let rig = Rig::proportional();
    rig.0.write("json", EARLIER);
    let run = Running::start(&rig.0, &[&ENDLESS[..], &["--json=json"]].concat());
    wait_until("the result is replaced", || rig.0.read("json") != EARLIER);
    run.send(Signal::KILL);
    assert_eq!(run.end().status, None);
    assert_eq!(result(&rig.0)["verdict"], "error");
    assert_no_draft(&rig.0);
}
