//! A run that goes wrong names the core, the function and the source line.

mod common;

use common::{Core, Folder, line_of};

const NESTED: &str = "\
#include <vpil.h>
volatile unsigned sink;
static inline __attribute__((always_inline)) unsigned peek(unsigned address)
{
    return *(volatile unsigned *)address; /* faults */
}
__attribute__((noinline)) void sample(void)
{
    sink = peek(0x70000000); /* in sample */
    sink++;
}
int main(void)
{
    sample(); /* in main */
    return sink;
}
";

/// "FUNCTION at FILE:LINE" for the line that holds `marker`.
fn place(function: &str, source: &str, marker: &str) -> String {
    format!("{function} at app.c:{}", line_of(source, marker))
}

#[test]
fn an_unhandled_fault_has_its_cause_and_a_backtrace() {
    let folder = Folder::new();
    for (core, optimize) in [
        (Core::M0Plus, "-Os"),
        (Core::M3, "-O0"),
        (Core::M4F, "-O2 -gdwarf-4 -gz"),
    ] {
        let image = folder.guest(core, "app.c", NESTED, &[&format!("OPTIMIZE={optimize}")]);
        let outcome = folder.vpil(&["exec", &image, "--platform", core.name(), "--json", "-"]);
        let first = format!(
            "unhandled fault on core 0 in {}: ",
            place("peek", NESTED, "faults")
        );
        let callers = [
            place("sample", NESTED, "in sample"),
            place("main", NESTED, "in main"),
        ];
        let callers = callers
            .map(|place| format!("\n  called from {place}"))
            .concat();
        let result = outcome
            .expect(126)
            .says(&[&first, "0x70000000", &callers])
            .json();
        assert_eq!(result["error"]["kind"], "fault");
        assert!(
            result["error"]["message"]
                .as_str()
                .unwrap()
                .starts_with(&first)
        );
    }
}

#[test]
fn with_less_debug_information_the_place_is_less_exact() {
    let folder = Folder::new();
    let image = folder.guest(Core::M4F, "app.c", NESTED, &[]);
    folder.tool("arm-none-eabi-strip", &["--strip-debug", &image]);
    let phrases = [
        "core 0 in sample at 0x",
        "called from main at 0x",
        "called from start_first_core at 0x",
    ];
    folder.vpil(&["exec", &image]).expect(126).says(&phrases);
    folder.tool("arm-none-eabi-strip", &[&image]);
    folder
        .vpil(&["exec", &image])
        .expect(126)
        .says(&["core 0 in code at 0x", "0x70000000"]);
}

#[test]
fn a_fault_inside_the_c_library_leads_back_to_the_program() {
    let source = "#include <stdio.h>\nconst char *volatile text = (char *)0x70000000;\n\
                  int main(void) {\n puts(text); /* calls */\n return 0; }";
    let folder = Folder::new();
    for core in Core::ALL {
        let image = folder.guest(core, "app.c", source, &[]);
        let caller = format!("called from {}", place("main", source, "calls"));
        let outcome = folder.vpil(&["exec", &image, "--platform", core.name()]);
        outcome.expect(126).says(&["core 0 in strlen at ", &caller]);
    }
}

#[test]
fn a_discarded_function_does_not_lend_its_lines_to_real_code() {
    // The linker moves its records to address 0, from where they span all that is left.
    let unused = format!("void unused(void) {{\n{}}}\n", "sink++;\n".repeat(2000));
    let source = NESTED.replace("static inline", &format!("{unused}static inline"));
    let folder = Folder::new();
    let image = folder.guest(Core::M4F, "app.c", &source, &["OPTIMIZE=-O0"]);
    let places = [
        place("peek", &source, "faults"),
        place("main", &source, "in main"),
    ];
    folder
        .vpil(&["exec", &image])
        .expect(126)
        .says(&[&places[0], &places[1]]);
}

#[test]
fn a_backtrace_crosses_an_exception_on_the_core_that_faulted() {
    let source = "\
#include <vpil.h>
volatile float gain = 2;
void SVC_Handler(void)
{
    __builtin_trap(); /* faults */
}
__attribute__((noinline)) void request(void)
{
    gain *= gain;
    __asm__ volatile(\"svc 0; nop\"); /* interrupted */
}
void vpil_core_main(unsigned core)
{
    if (core == 2)
        request(); /* calls */
    gain = 1;
}
int main(void) { for (;;) __asm__(\"wfi\"); }
";
    let folder = Folder::new();
    let image = folder.guest(Core::M4F, "app.c", source, &[]);
    folder
        .vpil(&["exec", &image, "--set", "platform.cores=3"])
        .expect(126)
        .says(&[
            &format!("on core 2 in {}", place("SVC_Handler", source, "faults")),
            &format!(
                "which interrupted {}",
                place("request", source, "interrupted")
            ),
            &format!("called from {}", place("vpil_core_main", source, "calls")),
        ]);
}

#[test]
fn a_wild_call_names_the_caller() {
    let source = "void (*volatile hook)(void) = (void *)0x70000001;\nint main(void) {\n hook(); /* calls */\n return 1; }";
    let folder = Folder::new();
    let image = folder.guest(Core::M4F, "app.c", source, &[]);
    let caller = format!("called from {}", place("main", source, "calls"));
    folder
        .vpil(&["exec", &image])
        .expect(126)
        .says(&["in code at 0x70000000", &caller]);
}

#[test]
fn a_deadlock_says_where_each_core_waits() {
    let source = "\
#include <semaphore.h>
volatile int flag;
void vpil_core_main(unsigned core)
{
    while (flag != (int)core) {} /* spins */
}
int main(void)
{
    static sem_t never;
    sem_init(&never, 0, 0);
    sem_wait(&never); /* waits */
    return 0;
}
";
    let folder = Folder::new();
    let image = folder.guest(Core::M4F, "app.c", source, &[]);
    folder
        .vpil(&["exec", &image, "--set", "platform.cores=2"])
        .expect(126)
        .says(&[
            "error: deadlock",
            "core 0 waits for an ",
            &format!("called from {}", place("main", source, "waits")),
            &format!(
                "core 1 spins in {}",
                place("vpil_core_main", source, "spins")
            ),
        ]);
}

#[test]
fn each_way_to_stop_has_its_status_line_and_cause() {
    let folder = Folder::new();
    let board = "preset = 'm4f'\n[unmodelled.RCC]\nbase = 0x40023800\nsize = 1024";
    folder.write("board.toml", board);
    for (code, status, phrases) in [
        (
            "cpsid f\nudf #0",
            126,
            ["lock-up", "reset at stop.S:2", "UNDEFINSTR"],
        ),
        (
            "nop\nwfi\nb reset",
            126,
            ["deadlock", "reset at stop.S:2", "waits for an interrupt"],
        ),
        (
            "nop\nvmov s0, r0",
            126,
            ["NOCP", "reset at stop.S:2", "CPACR"],
        ),
        (
            "mov sp, r0\npush {r0}",
            126,
            ["fault", "reset at stop.S:2", "stack overflowed"],
        ),
        (
            "ldr r0, =0x5F120000\nstr r0, [r0]\nnop\nb .",
            126,
            ["firmware error", "reset at stop.S:2", "lock"],
        ),
        (
            "ldr r0, =0x40023808\nldr r0, [r0]",
            123,
            ["RCC", "reset at stop.S:2", "0x40023808"],
        ),
    ] {
        let image = folder.assemble(Core::M4F, "stop", code);
        folder
            .vpil(&["exec", &image, "--platform", "board.toml"])
            .expect(status)
            .says(&phrases);
    }
}

#[test]
fn cxx_names_are_demangled() {
    let source = "namespace motor { __attribute__((noipa)) int step(int) { __builtin_trap(); } }\n\
                  int main() { return motor::step(1) + 1; }";
    let folder = Folder::new();
    folder.write("app.cpp", source);
    folder.gcc(Core::M3, &["-c", "-fno-exceptions", "app.cpp"]);
    let start = "int main(void);\n__attribute__((section(\".vectors\"))) void *const vectors[] = {(void *)0x20001000, main};";
    let image = folder.bare(Core::M3, "start.c", start, &["app.o"]);
    folder
        .vpil(&["exec", &image, "--until", "motor::step"])
        .expect(0);
    folder
        .vpil(&["exec", &image])
        .expect(126)
        .says(&["in motor::step at app.cpp:1"]);
}
