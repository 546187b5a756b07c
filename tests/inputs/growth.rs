//! Whatever firmware does over and over, the process does not grow.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::common::{Core, Folder};
use crate::rig::capped;

/// Repeats `ACT` in a short round and in a long one. After each it says so, and waits for a key.
const FLOOD: &str = r#"#include <stdint.h>
#define AT(address) (*(volatile uint32_t *)(address))
char text[256] = "name";
static int call(int operation, const void *parameter) {
    register int r0 __asm("r0") = operation;
    register const void *r1 __asm("r1") = parameter;
    __asm volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}
#define CALL(operation, ...) call(operation, (uint32_t[]){__VA_ARGS__})
#define TEXT (uint32_t)text
void reset(void) {
    PREPARE;
    for (uint32_t round = 0, i = 0; round < 2; round++) {
        for (; i < (round ? COUNT : COUNT / 10); i++) { ACT; }
        CALL(0x05, 2, (uint32_t)"\nround\n", 7);
        call(0x07, 0);
    }
    call(0x18, (void *)0x20026);
}
__attribute__((section(".vectors"), used)) const void *const vectors[] = {(void *)0x20010000, reset};
"#;

/// The most by which the long round may raise the peak, in KiB.
const NOISE: u64 = 200;

fn flood(count: u32, prepare: &str, act: &str) -> Folder {
    let folder = Folder::new();
    let source = format!("#define COUNT {count}\n#define PREPARE {prepare}\n#define ACT {act}\n");
    folder.bare(Core::M4F, "main.c", &(source + FLOOD), &[]);
    folder
}

#[track_caller]
fn expect_no_growth(options: &str, count: u32, prepare: &str, act: &str) {
    let folder = flood(count, prepare, act);
    let mut command = folder.command(&["exec", "main.elf", "--json=result.json"]);
    command.args(options.split(' ')).stdout(Stdio::null());
    let mut child = (command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn()).unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    let [short, long] = [(); 2].map(|()| {
        let mut said = String::new();
        while !said.ends_with("\nround") {
            let line = lines.next().unwrap_or_else(|| panic!("it ended: {said}"));
            said = format!("{said}\n{}", line.unwrap());
        }
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let [peak, code] = ["VmHWM:", "RssFile:"].map(|field| {
            let mut words = status.split_whitespace().skip_while(|it| *it != field);
            words.nth(1).unwrap().parse::<u64>().unwrap()
        });
        child.stdin.as_mut().unwrap().write_all(b"k").unwrap();
        peak - code
    });
    assert!(child.wait().unwrap().success());
    assert!(long < short + NOISE, "from {short} KiB to {long} KiB");
}

#[test]
fn semihosting_output_is_not_kept() {
    let fill = "for (volatile int at = 0; at < 255; at++) text[at] = 'x'";
    let act = "CALL(0x05, 1, TEXT, 255); call(0x04, text); call(0x03, text)";
    // The other engine would grow once in the long round, as it first translates a block.
    expect_no_growth("--engine=lockstep", 3000, fill, act);
}

#[test]
fn files_that_are_never_closed_and_refused_wishes_are_not_kept() {
    let act = "CALL(0x05, 4, TEXT, 256); CALL(0x01, TEXT, 8, 4); \
               for (int at = 0; at < 4; at++) text[8 + at] = 'a' + (i >> 4 * at & 15); \
               CALL(0x12, TEXT + 8, 4)";
    expect_no_growth("--files=.", 10_000, "", act);
}

#[test]
fn trace_output_is_not_kept() {
    expect_no_growth("--platform=m4f", 100_000, "", "AT(0xE0000000) = 0x78787878");
}

#[test]
fn uart_output_without_line_ends_is_not_kept() {
    expect_no_growth("--platform=m4f", 400_000, "", "AT(0x5F100000) = 'x'");
}

#[test]
fn changes_of_the_clock_are_not_kept() {
    // The AHB prescaler in RCC_CFGR.
    let act = "AT(0x40023808) = (i & 1) << 7";
    expect_no_growth("--platform=stm32f405", 20_000, "", act);
}

#[test]
fn a_stub_that_is_used_as_memory_stops_the_run() {
    let folder = flood(1 << 26, "", "AT(0x60000000 + 4 * i) = i");
    let stub = "--set=platform.device.sdram={ kind = 'stub', base = 0x60000000, size = '256 MiB' }";
    let outcome = capped(&folder, &["exec", "main.elf", stub]);
    outcome.expect(123).says(&["more than 65536 addresses"]);
}
