//! Messages and replies, with firmware that sends back whatever it gets.

use std::sync::OnceLock;

use serde_json::{Value, json};
use vpil::Scenario;

use crate::common::{Folder, Outcome};
use crate::stepping::assert_undisturbed;

/// USART2 runs at 1 Mbaud, so a byte takes 10 us. CAN1 runs at 1 Mbit/s, and adds 1 to the identifier.
const ECHO: &str = r#"#include <stdint.h>
#define AT(address) (*(volatile uint32_t *)(address))
#define USART(offset) AT(0x40004400 + (offset))
#define CAN(offset) AT(0x40006400 + (offset))
void ADC_IRQHandler(void) {}
__attribute__((noinline)) void echo(void) {
    uint32_t byte = USART(4);
    while (!(USART(0) & 0x80)) {}
    USART(4) = byte;
}
int main(void) {
    AT(0x40023840) = 1 << 17 | 1 << 25;
    USART(8) = 16, USART(0xC) = 0x200C;
    CAN(0) = 1, CAN(0x1C) = 0x00230001, CAN(0x21C) = 1, CAN(0x200) = 0xE00, CAN(0) = 0;
    for (;;) {
        if (USART(0) & 0x20) echo();
        if (CAN(0xC) & 3 && CAN(8) & 1 << 26) {
            CAN(0x184) = CAN(0x1B4) & 15, CAN(0x188) = CAN(0x1B8), CAN(0x18C) = CAN(0x1BC);
            CAN(0x180) = CAN(0x1B0) + (CAN(0x1B0) & 4 ? 1 << 3 : 1 << 21) + 1;
            CAN(0xC) = 0x20;
        }
    }
}
"#;

const HEAD: &str = r#"platform.preset = "stm32f405"
firmware = [{ image = "echo.elf" }]
run.duration = "3 ms"
"#;

fn folder(tables: &str) -> Folder {
    static IMAGE: OnceLock<Vec<u8>> = OnceLock::new();
    let folder = Folder::new();
    let build = || {
        folder.write("echo.c", ECHO);
        folder.for_stm32("echo.elf", "echo.c", &["-O2"]);
        std::fs::read(folder.path("echo.elf")).unwrap()
    };
    folder.write("echo.elf", IMAGE.get_or_init(build));
    folder.write("scenario.toml", format!("{HEAD}{tables}"));
    folder
}

fn vpil(folder: &Folder, options: &[&str]) -> Outcome {
    folder.vpil(&[&["run", "scenario.toml"], options].concat())
}

/// The assertions of a run, which both engines must agree on.
#[track_caller]
fn judge(status: i32, tables: &str) -> Value {
    let folder = folder(tables);
    let run = |engine| {
        vpil(&folder, &["--json=-", engine])
            .expect(status)
            .repeatable_json()
    };
    let result = run("--engine=blocks");
    assert_eq!(result, run("--engine=lockstep"));
    result["assertions"].clone()
}

const CONVERSATION: &str = r#"
message = [
    { to = "USART2", at = "100 us", hex = "02 02 04 FFFFD8F0 03", every = "200 us", until = "700 us" },
    { to = "USART2", at = "1 ms", text = "\n1.5 -9.75\r\n10\r\n" },
    { to = "CAN1", at = "1 ms", id = 0x300, hex = "0000C03F", every = "500 us" },
    { to = "CAN1", at = "1.25 ms", id = 0x300, extended = true, remote = 2, baud = 1000000 },
]
[reply]
binary = { from = "USART2", hex = "02 ?? FF", offset = 2, type = "i32", order = "big", scale = 0.5, min = -5000, max = -5000 }
window = { from = "USART2", hex = "04", after = "300 us", before = "500 us", count = 1 }
speed = { from = "USART2", regex = '^\S+ (\S+)$', after = "1.05 ms", min = -10, max = -9 }
line = { from = "USART2", text = "10\r\n", count = 1 }
part = { from = "USART2", text = "0", count = 0 }
silence = { from = "USART2", after = "1.5 ms", count = 0 }
float = { from = "CAN1", id = 0x301, type = "f32", order = "little", min = 1.5, max = 1.5, count = 4 }
extended = { from = "CAN1", id = 0x301, extended = true, count = 1 }
"#;

#[test]
fn numbers_and_counts_come_out_of_streams_lines_and_frames() {
    let found = judge(0, CONVERSATION);
    assert_eq!(found["binary"]["replies"]["count"], 3);
    assert_eq!(found["speed"]["min"]["value"], -9.75);
    // The number ends with the seventh byte, whose echo takes a frame more and a turn of the loop.
    let late = found["binary"]["min"]["time"].as_f64().unwrap() - 180e-6;
    assert!((0.0..5e-6).contains(&late), "{late}");
}

#[test]
fn pauses_and_snapshots_change_nothing() {
    let folder = folder(CONVERSATION);
    assert_undisturbed(&Scenario::load(folder.path("scenario.toml")).unwrap(), 3e-3);
}

#[test]
fn each_way_to_fail_fails_and_shows_what_arrived() {
    let found = judge(
        1,
        r#"
message = [{ to = "USART2", at = "100 us", text = "v=1\nv=7\nv=nan\npanic" }, { to = "CAN1", at = "1 ms", id = 1, hex = "AB" }]
[reply]
high = { from = "USART2", regex = 'v=(\d)', max = 5 }
nan = { from = "USART2", regex = 'v=(.*)', max = 9 }
banned = { from = "USART2", regex = "panic", count = 0 }
unfinished = { from = "USART2", text = "panic" }
short = { from = "CAN1", type = "u16", order = "big", min = 0 }
other = { from = "CAN1", id = 3 }
mute = { from = "USART3", hex = "00" }
never = { from = "USART3", after = "3 ms", count = 0 }
"#,
    );
    for (name, last) in [
        ("high", json!("\"v=7\"")),
        ("nan", json!("\"v=nan\"")),
        ("banned", json!("\"panic\"")),
        ("unfinished", json!("\"panic\" ...")),
        ("short", json!("id 0x002: AB")),
        ("other", json!("id 0x002: AB")),
        ("mute", Value::Null),
        ("never", Value::Null),
    ] {
        let arrived = found[name]["replies"]["arrived"]
            .as_array()
            .and_then(|it| it.last());
        assert_eq!(
            arrived.map_or(&Value::Null, |it| &it["data"]),
            &last,
            "{name}"
        );
        assert_eq!(found[name]["passed"], false, "{name}");
    }
}

#[test]
fn a_wrong_baud_rate_fails() {
    for (baud, status) in [(1_000_000, 0), (115_200, 1)] {
        let message =
            format!(r#"message = [{{ to = "USART2", at = "1 ms", text = "a\n", baud = {baud} }}]"#);
        judge(
            status,
            &format!("{message}\nreply.a = {{ from = \"USART2\", text = \"a\" }}"),
        );
    }
}

#[test]
fn a_failure_shows_in_every_report_and_the_port_leaves_the_console() {
    let folder = folder(
        r#"message = [{ to = "USART2", at = "1 ms", text = "<b>no\n" }, { to = "USART2", at = "1 s", hex = "00" }]
reply.answer = { from = "USART2", text = "yes" }"#,
    );
    let outcome = vpil(
        &folder,
        &["--junit=j.xml", "--markdown=m.md", "--html=p.html"],
    )
    .expect(1);
    assert_eq!(outcome.stdout.matches("<b>no").count(), 1);
    for words in [
        "assertion answer failed",
        "0; limit at least 1",
        "before 1 message",
        "unused-input",
    ] {
        assert!(outcome.stdout.contains(words), "{words}");
    }
    assert!(folder.read("m.md").contains("<b>no"));
    for file in ["j.xml", "p.html"] {
        let text = folder.read(file);
        assert!(text.contains(";no") && !text.contains("<b>no"), "{file}");
    }
    vpil(&folder, &["--uart=USART2=file:log"]).expect(1);
    assert_eq!(folder.read("log"), "<b>no\n");
}

#[test]
fn a_bad_table_is_named_with_its_line_and_cause() {
    let messages = [
        (r#"to = "USART9", hex = "00""#, "no port `USART9`"),
        (r#"to = "USART2""#, "needs `text` or `hex`"),
        (r#"to = "USART2", hex = "0 1""#, "`0` is not made of pairs"),
        (r#"to = "USART2", hex = "??""#, "only for a reply"),
        (
            r#"to = "USART2", hex = "00", id = 1"#,
            "only for a CAN port",
        ),
        (r#"to = "USART2", hex = "00", until = 1"#, "needs `every`"),
        (r#"to = "USART2", hex = "00", every = 0"#, "at least 1 us"),
        (
            r#"to = "USART2", hex = "00", every = "1 us""#,
            "faster than USART2",
        ),
        (r#"to = "CAN1""#, "needs an `id`"),
        (r#"to = "CAN1", id = 0x800"#, "`extended = true`"),
        (
            r#"to = "CAN1", id = 1, text = "123456789""#,
            "the most is 8",
        ),
    ];
    let replies = [
        (r#"regex = "(""#, "unclosed group"),
        (r#"regex = 'a\n', count = 0"#, "without its end"),
        (r#"regex = "a", min = 1"#, "exactly one group"),
        (r#"hex = "00", max = 1"#, "needs a number"),
        (r#"hex = "00", type = "u16", max = 1"#, "needs an `order`"),
        (r#"hex = "00", type = "u8""#, "checks nothing"),
        ("min_count = 0", "checks nothing"),
        ("after = 2, before = 1", "later than `after`"),
    ];
    let messages = messages.map(|(keys, cause)| (format!("message = [{{ {keys} }}]"), cause));
    let replies =
        replies.map(|(keys, cause)| (format!("reply.a = {{ from = \"USART2\", {keys} }}"), cause));
    for (table, cause) in messages.into_iter().chain(replies) {
        vpil(&folder(&table), &[])
            .expect(2)
            .says(&["scenario.toml:4:", cause]);
    }
}
