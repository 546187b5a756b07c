//! `vpil exec`: its options, exit statuses and outputs.

mod common;

use std::fs;
use std::io::Read;
use std::process::Stdio;

use common::{Core, Folder, Outcome, dumped_words};

/// Exits with the word at `status`, after writing "ok" to the UART.
const EXIT_WITH_STATUS: &str = "
    ldr r0, =0x5F100000
    movs r1, #'o'
    str r1, [r0]
    movs r1, #'k'
    str r1, [r0]
    ldr r0, =status
    ldr r1, [r0]
    exit r1
    .data
status: .word 0";

const ADD: &str = "
    movs r2, #1
    b add
    .thumb_func
other_start:
    movs r2, #100
add:
    ldr r0, =input
    ldr r1, [r0]
    adds r1, r2
    mov r3, sp
    str r1, [r0, #4]
    str r3, [r0, #8]
done:
    str r0, [r0, #4]
    udf #0
    .data
input: .word 5
output: .word 0, 0";

#[test]
fn the_firmware_status_passes_through_up_to_122() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M0Plus, "exit", EXIT_WITH_STATUS);
    for (given, status) in [
        (0, 0),
        (1, 1),
        (3, 3),
        (122, 122),
        (123, 1),
        (256, 1),
        (-1, 1),
    ] {
        let write = format!("status={given}");
        let outcome = folder.vpil(&["exec", &image, "--write", &write, "--json", "-"]);
        let result = outcome.expect(status).says(&["ok"]).json();
        assert_eq!(result["exit_status"], given);
        assert_eq!(result["verdict"], if given == 0 { "pass" } else { "fail" });
    }
    assert_eq!(folder.vpil(&["exec", &image]).expect(0).stdout, "ok");
}

#[test]
fn until_write_and_dump_take_symbols_and_numbers() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "add", ADD);
    let run = |options: &str| {
        let line = format!("exec {image} --json - {options}");
        folder
            .vpil(&line.split(' ').collect::<Vec<_>>())
            .expect(0)
            .repeatable_json()
    };
    let by_name = run("--until done --write input=41 --dump output:8 --dump input+1:2");
    assert_eq!(dumped_words(&by_name, 0), [42, 0x2040_0000]);
    assert_eq!(
        by_name["memory"][1].to_string(),
        r#"{"address":536870913,"hex":"0000"}"#
    );
    assert_eq!(by_name["cores"][0]["instructions"], 8);

    let done = folder.symbol(&image, "done");
    for until in [format!("{done}"), format!("{:#x}", done + 1)] {
        let rest = "--write 0x20000000=0x29 --dump 0x2000_0004:0x8 --dump 536870913:2";
        assert_eq!(run(&format!("--until {until} {rest}")), by_name);
    }
    let entered = run("--entry other_start --until done --dump output:8");
    assert_eq!(dumped_words(&entered, 0), [105, 0x2040_0000]);
    assert_eq!(run("--until reset")["cores"][0]["instructions"], 0);

    let shown = folder.vpil(&["exec", &image, "--until", "done", "--dump", "input:5"]);
    assert_eq!(shown.expect(0).stderr, "0x20000000: 05 00 00 00 06\n");
}

#[test]
fn a_write_to_a_register_of_each_core_reaches_every_core() {
    let folder = Folder::new();
    let code = "
        ldr r0, =0x5F000004
        ldr r0, [r0]
        ldr r1, =0xE000E014
        ldr r1, [r1]
        ldr r2, =0x20000000
        str r1, [r2, r0, lsl #2]
        movs r0, #50
    1:  subs r0, #1
        bne 1b
    done: b done";
    let image = folder.assemble(Core::M3, "reload", code);
    let options = "--set platform.cores=3 --write 0xE000E014=999 --until done --dump 0x20000000:16";
    let line = format!("exec {image} --json - {options}");
    let result = folder
        .vpil(&line.split(' ').collect::<Vec<_>>())
        .expect(0)
        .json();
    assert_eq!(dumped_words(&result, 0), [999, 999, 999, 0]);
}

#[test]
fn the_limit_stops_at_its_cycle_and_names_the_place() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "count", "1: adds r0, #1; b 1b");
    let outcome = folder.vpil(&["exec", &image, "--max-cycles", "1_000", "--json", "-"]);
    let phrases = ["limit of 1000 cycles", "core 0 runs in reset at count.S:1"];
    let result = outcome.expect(124).says(&phrases).json();
    assert_eq!(result["cycles"], 1000);
    assert_eq!(result["verdict"], "error");
    assert_eq!(result["error"]["kind"], "limit");
}

#[test]
fn results_repeat_from_run_to_run_and_on_both_engines() {
    let folder = Folder::new();
    let source = "#include <stdio.h>\nint main(void) { return printf(\"%g\\n\", 2.5) != 4; }";
    let image = folder.guest(Core::M4F, "print.c", source, &[]);
    let run = |engine| {
        let options = [
            "--platform",
            "shared-bus",
            "--engine",
            engine,
            "--json",
            "-",
        ];
        let outcome = folder.vpil(&[&["exec", &image], &options[..]].concat());
        outcome.expect(0).says(&["2.5\n"]).repeatable_json()
    };
    let first = run("blocks");
    for engine in ["blocks", "blocks", "lockstep"] {
        assert_eq!(run(engine), first);
    }
}

#[test]
fn wrong_options_are_bad_input() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "add", ADD);
    for (option, value, cause) in [
        (
            "--until",
            "dnoe",
            "add.elf: has no symbol `dnoe`; did you mean `done`?",
        ),
        ("--entry", "0x100000000", "does not fit in 32 bits"),
        ("--entry", "12ab", "not a whole number"),
        ("--write", "input", "expected ADDR=VALUE"),
        ("--write", "input=-2147483649", "does not fit in 32 bits"),
        (
            "--write",
            "0x70000000=1",
            "no memory or register at 0x70000000",
        ),
        ("--write", "0xFFFFFFFF=1", "no memory or register"),
        ("--dump", "input", "expected ADDR:LEN"),
        (
            "--dump",
            "0x203FFFFE:4",
            "no memory or register at 0x20400000",
        ),
        ("--dump", "0xFFFFFFFE:4", "past the last address"),
        ("--dump", "0:0xFFFFFFFFFFFFFFFF", "limit of 256 MiB"),
        ("--max-cycles", "1e6", "not a whole number"),
        ("--engine", "lokstep", "lockstep"),
        ("--set", "cores=2", "keys start with `platform.`"),
        ("--cvs", "x", "unexpected argument"),
    ] {
        folder
            .vpil(&["exec", &image, option, value])
            .expect(125)
            .says(&[option, cause]);
    }
    folder.vpil(&["exec"]).expect(125).says(&["<IMAGE>"]);
    folder.vpil(&["exce"]).expect(2).says(&["exec"]);
}

#[test]
fn help_has_examples() {
    let folder = Folder::new();
    for command in [&["--help"][..], &["exec", "--help"], &["new", "--help"]] {
        let help = folder.vpil(command).expect(0).stdout;
        assert!(
            help.contains("Example") && help.contains("\n  vpil "),
            "{help}"
        );
    }
}

#[test]
fn bad_input_replaces_an_earlier_result_with_an_error() {
    let folder = Folder::new();
    folder.write("result.json", r#"{"verdict": "pass"}"#);
    folder
        .vpil(&["exec", "gone.elf", "--json", "result.json"])
        .expect(125);
    let result: serde_json::Value = serde_json::from_str(&folder.read("result.json")).unwrap();
    assert_eq!(result["verdict"], "error");
    assert_eq!(
        result["error"]["message"],
        "gone.elf: cannot read: no such file or directory"
    );
}

#[test]
fn an_unusable_output_is_found_before_the_run_and_harms_nothing() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "exit", EXIT_WITH_STATUS);
    let original = fs::read(folder.path(&image)).unwrap();
    folder.write("other.toml", "");
    folder.write("copy.elf", &original);
    folder.write("board.toml", "preset = 'm3'");
    for (output, cause) in [
        ("absent/result.json", "cannot write: no such folder"),
        (".", "is a directory"),
        ("./exit.elf", "already reads or writes"),
        ("board.toml", "already reads or writes"),
        ("copy.elf", "is an image"),
        ("other.toml", "a TOML file"),
    ] {
        let outcome = folder.vpil(&["exec", &image, "--platform", "board.toml", "--json", output]);
        assert_eq!(outcome.expect(125).says(&[output, cause]).stdout, "");
    }
    assert_eq!(fs::read(folder.path(&image)).unwrap(), original);
    assert_eq!(folder.read("board.toml"), "preset = 'm3'");
}

#[cfg(target_os = "linux")]
#[test]
fn links_pipes_and_devices_are_written_through() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "exit", EXIT_WITH_STATUS);
    let exec = |output| folder.vpil(&["exec", &image, "--json", output]);

    std::os::unix::fs::symlink("real.json", folder.path("link.json")).unwrap();
    exec("link.json").expect(0);
    assert!(folder.path("link.json").is_symlink());
    assert!(folder.read("real.json").contains("\"pass\""));

    folder.tool("mkfifo", &["pipe"]);
    let pipe = folder.path("pipe");
    let reader = std::thread::spawn(|| fs::read_to_string(pipe).unwrap());
    exec("pipe").expect(0);
    assert!(reader.join().unwrap().contains("\"pass\""));

    assert_eq!(exec("/dev/stdout").expect(0).json()["verdict"], "pass");
}

#[test]
fn a_closed_pipe_ends_an_endless_writer_quietly() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "yes", "movs r1, #0; 1: semihost 3; b 1b");
    let mut command = folder.command(&["exec", &image]);
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 4])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stderr[..]),
        (Some(141), &b""[..])
    );
}

#[test]
fn a_runner_may_put_the_separator_before_the_image() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "exit", EXIT_WITH_STATUS);
    let mut command = folder.command(&["exec", "--platform", "m3", "--", &image, "--nocapture"]);
    assert_eq!(Outcome::of(&mut command, b"").expect(0).stdout, "ok");
}
