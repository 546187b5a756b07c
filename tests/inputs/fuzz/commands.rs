//! What only the command reads: its options, baselines, `vpil simulate`, and GDB's `monitor`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};

use super::campaign;
use super::mutation::{self, pick};
use super::scenarios::{samples, setting, settings};
use crate::common::Outcome;
use crate::rig::{capped, hex, project};

/// Whether the input was taken. Anything but one of `statuses` is a crash or a hang.
pub fn is_taken(outcome: &Outcome, statuses: &[i32], refusal: i32) -> bool {
    let status = outcome.status.unwrap_or(-1);
    assert!(status == refusal || statuses.contains(&status), "{outcome}");
    assert!(
        status != refusal || outcome.stderr.contains("error: "),
        "{outcome}"
    );
    status != refusal
}

#[test]
fn options_of_exec() {
    let folder = project();
    let samples = [
        ("--dump", "0x20000000:16"),
        ("--dump", "main+4:0x10"),
        ("--dump", "0xE000ED00:64"),
        ("--write", "0x20000000=-5"),
        ("--write", "0xE000E010=7"),
        ("--write", "main+2=0xDE00"),
        ("--entry", "main+2"),
        ("--until", "0x100+8"),
        ("--core-image", "1=main.elf@0x80"),
        ("--rtt", "0x20000000"),
        ("--platform", "mps2-an386"),
        ("--engine", "lockstep"),
        ("--set", "platform.cores=2"),
    ];
    campaign("options", 30, move |random| {
        let (name, value) = pick(random, &samples);
        let option = format!("{name}={}", mutation::argument(random, value));
        let outcome = capped(&folder, &["exec", "main.elf", "--max-cycles=300", &option]);
        is_taken(&outcome, &[0, 1, 123, 124, 126], 125)
    });
}

#[test]
fn plants_without_firmware() {
    let (folder, texts) = samples();
    let samples: Vec<_> = texts.into_iter().map(|it| (settings(&it), it)).collect();
    campaign("simulate", 20, move |random| {
        let (all, text) = &samples[random.usize(..samples.len())];
        folder.write("s.toml", text);
        let change = format!("--set={}", setting(random, all));
        let span = "--set=simulate.duration=300us";
        let outcome = capped(&folder, &["simulate", "s.toml", &change, span, "--csv=-"]);
        is_taken(&outcome, &[0, 1, 3], 2)
    });
}

#[test]
fn baselines() {
    let folder = project();
    let outcome = folder.vpil(&["run", "s.toml", "--json=-"]).expect(0);
    let sample = format!("{:#}", outcome.repeatable_json());
    campaign("baselines", 20, move |random| {
        let (mut text, mut tolerance) = (
            sample.clone(),
            pick(random, &["2.5%", "20 cycles"]).to_owned(),
        );
        match random.u32(..4) {
            0 => tolerance = mutation::argument(random, &tolerance),
            // Most of a result plays no part in the comparison.
            _ => (0..random.u32(1..4)).for_each(|_| text = mutation::argument(random, &text)),
        }
        folder.write("old.json", text);
        let tolerance = format!("--baseline-tolerance={tolerance}");
        let reports = ["--junit=r.xml", "--markdown=r.md", "--json=r.json"];
        let arguments = ["run", "s.toml", "--baseline=old.json", &tolerance];
        is_taken(
            &capped(&folder, &[&arguments[..], &reports].concat()),
            &[0, 1],
            2,
        )
    });
}

#[test]
fn values_of_sweeps() {
    let folder = project();
    let samples = [
        ("--vary", "plant.x0.0", "0, 10 .. 12"),
        ("--vary", "plant.x0.0", "0.5 .. 1.5:0.25"),
        ("--vary", "plant.x0", "[1,0],[2,0]"),
        ("--vary", "platform.dcache.size", "1 .. 16 KiB:x2"),
        ("--vary", "loop.main.deadline", "200 .. 100 us:50"),
        ("--random", "plant.x0.0", "uniform(0, 1)"),
        ("--random", "plant.x0.0", "loguniform(1, 100)"),
        ("--random", "loop.main.deadline", "normal(80 us, 2 us)"),
    ];
    campaign("sweeps", 12, move |random| {
        let (name, key, values) = pick(random, &samples);
        let option = format!("{name}={key}={}", mutation::argument(random, values));
        let option = option.replace(" .. ", "..");
        folder.write("journal", "");
        // Of however many runs, only a few are made.
        let share = ["--shard=1/10000", "--journal=journal", "--max-cycles=1"];
        let outcome = capped(
            &folder,
            &[&["sweep", "s.toml", &option][..], &share].concat(),
        );
        assert!(matches!(outcome.status, Some(0..=3)), "{outcome}");
        assert!(!outcome.stderr.contains("panicked"), "{outcome}");
        outcome.status != Some(2)
    });
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// `--stop-at` is read by the same code as `monitor stop-at`.
#[test]
fn monitor_commands() {
    let folder = project();
    let mut command = folder.command(&["run", "s.toml", "--gdb=0"]);
    let command = command.stdin(Stdio::null()).stdout(Stdio::null());
    let mut server = Server(command.stderr(Stdio::piped()).spawn().unwrap());
    let mut greeting = String::new();
    let mut stderr = BufReader::new(server.0.stderr.as_mut().unwrap());
    stderr.read_line(&mut greeting).unwrap();
    let socket = TcpStream::connect(greeting.trim().rsplit(' ').next().unwrap()).unwrap();
    socket.set_nodelay(true).unwrap();
    let mut link = BufReader::new(socket);
    let samples = [
        "stop-at main:2",
        "stop-at 1",
        "stop-at main:first-miss",
        "stop-at worst-step",
        "stop-at none",
        "signals",
        "step",
        "history",
        "cycles",
        "reset halt",
    ];
    campaign("monitor", 300, move |random| {
        let sample = pick(random, &samples);
        let text = match random.u32(..8) {
            0 => sample.into(),
            _ => mutation::text(random, sample),
        };
        let body = format!("qRcmd,{}", hex(&text));
        let packet = format!("${body}#{:02x}", body.bytes().fold(0, u8::wrapping_add));
        link.get_mut().write_all(packet.as_bytes()).unwrap();
        // Any text comes in packets of its own, before the last.
        let mut answer = Vec::new();
        while !answer.ends_with(b"$OK#") {
            let length = link.read_until(b'#', &mut answer).unwrap();
            assert!(length > 0, "the server has left after {body}");
        }
        !String::from_utf8_lossy(&answer).contains(&hex(b"Unk").to_lowercase())
    });
}
