//! UARTs on the terminal, files and sockets; the ITM; RTT.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use crate::common::{Core, Outcome};
use crate::{build, build_main, exec, exec_command, on_both_engines};

const ECHO: &str = include_str!("firmware/echo.c");
const ON_BOARD: &str = "app.elf --platform mps2-an385";

#[test]
fn standard_input_reaches_a_receiver_as_on_qemu() {
    for flags in [&[][..], &["-DPOLLED"]] {
        let folder = build(Core::M3, ECHO, flags);
        let ours = Outcome::of(&mut exec_command(&folder, ON_BOARD), b"aBc.").expect(3);
        assert_eq!(ours.stdout, ">AbC");
        // With input at an end, nothing can wake the firmware.
        Outcome::of(&mut exec_command(&folder, ON_BOARD), b"a")
            .expect(126)
            .says(&["deadlock"]);
        if !flags.is_empty() {
            assert_eq!(
                folder.on_qemu("mps2-an385", b"aBc.").expect(3).stdout,
                ours.stdout
            );
        }
    }
}

#[test]
fn input_from_a_file_repeats_exactly_and_a_pipe_is_noted() {
    let folder = build(Core::M3, ECHO, &[]);
    let input = folder.write("in.txt", "hello.");
    let line = format!("{ON_BOARD} --uart input:in.txt --uart uart0=file:out.txt");
    let named = on_both_engines(&folder, &line, 5);
    assert_eq!((&*folder.read("out.txt"), &*named.stderr), (">HELLO", ""));
    // Six frames of ten bits at a divider of 16.
    assert!(named.json()["cycles"].as_u64().unwrap() > 6 * 160);

    let mut command = exec_command(&folder, &format!("{ON_BOARD} --json -"));
    let redirected = command.stdin(File::open(input).unwrap()).output().unwrap();
    let redirected: serde_json::Value = serde_json::from_slice(&redirected.stdout).unwrap();
    assert_eq!(redirected["cycles"], named.json()["cycles"]);
    assert_eq!(redirected["notes"], serde_json::json!([]));
    let piped = Outcome::of(&mut command, b"hello.").expect(5).json();
    assert!(piped["notes"][0].as_str().unwrap().contains("may vary"));
}

#[test]
fn a_socket_on_loopback_carries_both_directions() {
    let folder = build(Core::M3, ECHO, &[]);
    let mut command = exec_command(&folder, &format!("{ON_BOARD} --uart tcp:0"));
    let mut child = command
        .stdin(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut notice = String::new();
    BufReader::new(child.stderr.as_mut().unwrap())
        .read_line(&mut notice)
        .unwrap();
    let address = notice.trim().rsplit(' ').next().unwrap();
    assert!(address.starts_with("127.0.0.1:"), "{notice}");
    let mut socket = TcpStream::connect(address).unwrap();
    for (sent, expected) in [("", b">"), ("x", b"X"), ("Y", b"y")] {
        let mut answer = [0];
        socket.write_all(sent.as_bytes()).unwrap();
        socket.read_exact(&mut answer).unwrap();
        assert_eq!(&answer, expected);
    }
    socket.write_all(b".").unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(2));
}

#[test]
fn the_generic_uart_takes_input_when_it_is_connected() {
    let folder = build_main("while (!(WORD(0x5F100004) & 2)) {} return WORD(0x5F100000);");
    Outcome::of(&mut exec_command(&folder, "app.elf --uart terminal"), b"A").expect(65);
}

#[test]
fn wrong_connections_are_refused_and_destroy_nothing() {
    let folder = build(Core::M3, ECHO, &[]);
    folder.write("in.txt", "mine");
    for (options, cause) in [
        ("--uart uart9=none", "no UART `uart9`"),
        ("--uart serial", "expected terminal, none"),
        ("--uart tcp:70000", "always on loopback"),
        ("--uart input:gone.txt", "no such file"),
        ("--uart file:app.elf", "already reads or writes"),
        (
            "--uart file:in.txt --uart input:in.txt",
            "already reads or writes",
        ),
        ("--files in.txt", "--files in.txt: not a directory"),
    ] {
        exec(&folder, &format!("{ON_BOARD} {options}"))
            .expect(125)
            .says(&[cause]);
    }
    assert_eq!(folder.read("in.txt"), "mine");
}

#[test]
fn the_itm_shows_port_zero_while_it_is_enabled() {
    let folder = build_main(
        r#"volatile uint8_t *port = (uint8_t *)0xE0000000;
        if ((WORD(0xE0000E80) & WORD(0xE0000E00) & WORD(port) & 1) == 0) return 1;
        WORD(0xE0000FB0) = 0xC5ACCE55; WORD(0xE0040010) = 83; WORD(0xE0000E00) = 3;
        *port = 'a'; *(volatile uint16_t *)port = 'b' | 'c' << 8; WORD(port) = 0x67666564;
        port[4] = '1';
        WORD(0xE0000E00) = 0; *port = '2'; WORD(0xE0000E00) = 1;
        WORD(0xE0000E80) = 0; *port = '3'; WORD(0xE0000E80) = 1;
        if (WORD(0xE0040010) != 83) return 2;
        __asm__ volatile("msr control, %0; isb" : : "r"(1));
        WORD(0xE0000E80) = 0; *port = 'h';"#,
    );
    assert_eq!(on_both_engines(&folder, "app.elf", 0).stderr, "abcdefgh");
    // With ports 0 to 7 kept for privileged code, the last write is ignored.
    assert_eq!(
        exec(&folder, "app.elf --write 0xE0000E40=1")
            .expect(0)
            .stdout,
        "abcdefg"
    );
}

#[test]
fn rtt_is_found_by_its_symbol_or_its_address() {
    let folder = build(Core::M3, include_str!("firmware/rtt.c"), &[]);
    let text = "the ring wraps several times before this line has ended";
    assert_eq!(on_both_engines(&folder, "app.elf", 0).stderr, text);

    folder.tool("arm-none-eabi-objcopy", &["-Oihex", "app.elf", "app.hex"]);
    let block = folder.symbol("app.elf", "_SEGGER_RTT");
    assert_eq!(
        exec(&folder, &format!("app.hex --rtt {block}"))
            .expect(0)
            .stdout,
        text
    );
    // A block whose read position lies outside its buffer is left alone.
    let spoiled = exec(&folder, "app.elf --write _SEGGER_RTT+40=99").expect(0);
    assert_eq!(spoiled.stdout, "");
}
