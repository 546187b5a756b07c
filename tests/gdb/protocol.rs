//! Clients that are not GDB.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::common::Core;
use crate::rig::{SUM, Server, firmware};

struct Raw(BufReader<TcpStream>);

impl Raw {
    fn connect(server: &Server) -> Self {
        let stream = TcpStream::connect(&server.address).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    fn send(&mut self, body: &str) {
        let sum = body.bytes().fold(0, u8::wrapping_add);
        self.write(format!("${body}#{sum:02x}").as_bytes());
    }

    /// The next packet's body, after any acknowledgements.
    fn receive(&mut self) -> String {
        let mut body = Vec::new();
        self.0.skip_until(b'$').unwrap();
        self.0.read_until(b'#', &mut body).unwrap();
        self.0.read_exact(&mut [0; 2]).unwrap();
        body.pop();
        String::from_utf8_lossy(&body).into()
    }

    #[track_caller]
    fn ask(&mut self, body: &str) -> String {
        self.send(body);
        self.receive()
    }
}

#[test]
fn garbage_is_refused_on_a_connection_that_goes_on_working() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf --set=platform.cores=2");
    let mut raw = Raw::connect(&server);
    raw.ask("qSupported:multiprocess+");
    let registers = raw.ask("g");

    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<_> = (0..20_000)
        .map(|_| random.u8(..))
        .filter(|&it| it != b'#')
        .collect();
    raw.write(&noise);
    raw.write(b"$g#00-+\x03$");
    raw.write(&[b'g'; 100_000]);
    for wrong in [
        "m",
        "mzz,4",
        "m30000000,4",
        "mffffffff,ffffffff",
        "m1ffffffff,4",
        "M30000000,1:00",
        "G00",
        "p99",
        "P0=00",
        "P99=00000000",
        "Z0",
        "Z2,1ffffffff,4",
        "vCont;s",
        "vCont;x",
        "vFlashErase:0,ffffffff",
        "vFlashWrite:0:a",
        "qXfer:features:read:none.xml:0,9",
        "Hg-1",
        "T9",
    ] {
        let reply = raw.ask(wrong);
        assert!(
            reply.is_empty() || reply.starts_with('E'),
            "{wrong}: {reply}"
        );
    }
    // Whatever follows the name of a packet that only looks, it gets one answer.
    let names = [
        "m",
        "p",
        "T",
        "z0,",
        "z2,",
        "qXfer:memory-map:read::",
        "qThreadExtraInfo,",
        "qAttached:",
    ];
    let parts = [
        "",
        "0",
        "ffffffff",
        "ffffffffffffffff",
        "-1",
        "p1.",
        ",",
        ",",
        ":",
        ";",
        "}",
        "x",
    ];
    for _ in 0..1000 {
        let tail: String = (0..random.usize(..5))
            .map(|_| random.choice(parts).unwrap())
            .collect();
        if !tail.contains("0,ff") {
            raw.ask(&format!("{}{tail}", random.choice(names).unwrap()));
        }
    }
    assert_eq!(raw.ask("g"), registers);
    assert_eq!(raw.ask("vCont;s:p1.2;c"), "T05thread:p01.02;");
    raw.write(b"$m20000");
    drop(raw);

    server
        .gdb("break main; continue; continue")
        .says(&[", main ()", "exited normally"]);
    server.finish_undisturbed(0);
}

#[test]
fn a_connection_that_drops_while_the_cores_run_halts_them() {
    let folder = firmware(Core::M4F, SUM);
    let mut server = Server::start(&folder, "exec main.elf");
    server.gdb("tbreak main; continue; set var rounds = -1; disconnect");
    Raw::connect(&server).send("c");
    let transcript = server.gdb("monitor cycles; monitor cycles; set var rounds = 0; continue");
    assert_eq!(transcript.cycles(), [transcript.cycles()[0]; 2]);
    transcript.says(&["exited normally"]);
    server.finish(0);
}

#[test]
fn a_second_client_is_turned_away_and_the_first_goes_on() {
    let source = "volatile unsigned ticks; int main(void) { for (;;) ticks++; }";
    let folder = firmware(Core::M4F, source);
    let server = Server::start(&folder, "exec main.elf");
    let is_turned_away = || matches!(Raw::connect(&server).0.read(&mut [0]), Ok(0));
    let mut first = Raw::connect(&server);
    let registers = first.ask("g");
    assert!(is_turned_away());
    assert_eq!(first.ask("g"), registers);
    first.send("vCont;c");
    assert!(is_turned_away());
    first.write(b"\x03");
    assert!(first.receive().starts_with("T02"));

    drop(first);
    assert_ne!(Raw::connect(&server).ask("g"), registers);
}
