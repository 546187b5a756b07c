//! The semihosting host, with newlib's own client and with bare calls.

mod common;

use common::{Core, Folder, Outcome, dumped_words};

/// Builds `body` with newlib's start-up code and semihosting library.
fn with_newlib(folder: &Folder, core: Core, body: &str) {
    let headers = ["errno", "stdio", "stdlib", "string", "time", "unistd"];
    let includes = headers
        .map(|name| format!("#include <{name}.h>\n"))
        .concat();
    folder.with_newlib(core, &(includes + body));
}

#[test]
fn newlib_prints_allocates_and_exits_as_on_qemu() {
    let program = r#"int main(void) {
        char *text = malloc(100000);
        strcpy(text, "heap");
        printf("%s %d %.2f\n", text, -7, 2.5);
        fputs("trouble\n", stderr);
        printf("no newline");
        return 3;
    }"#;
    let folder = Folder::new();
    for core in [Core::M0Plus, Core::M3] {
        with_newlib(&folder, core, program);
        let ours = folder
            .vpil(&["exec", "app.elf", "--platform", core.name()])
            .expect(3);
        assert_eq!(
            (&*ours.stdout, &*ours.stderr),
            ("heap -7 2.50\nno newline", "trouble\n")
        );
        assert_eq!(
            folder
                .on_qemu("mps2-an385", b"")
                .expect(3)
                .says(&[&ours.stderr])
                .stdout,
            ours.stdout
        );
    }
}

#[test]
fn arguments_and_standard_input_reach_main() {
    let folder = Folder::new();
    let program = r#"int main(int argc, char **argv) {
        for (int i = 0; i < argc; i++) printf("<%s>", argv[i]);
        char line[8];
        while (fgets(line, sizeof line, stdin)) printf("[%s]", line);
    }"#;
    with_newlib(&folder, Core::M3, program);
    let mut command = folder.command(&["exec", "./app.elf", "--", "--json", "a b", "\"q\" r"]);
    let outcome = Outcome::of(&mut command, b"one\ntwo").expect(0);
    assert_eq!(outcome.stdout, "<app><--json><a b><\"q\" r>[one\n][two]");

    let long = "x".repeat(300);
    folder
        .vpil(&["exec", "app.elf", "--", &long])
        .says(&["304 bytes does not fit"]);
}

#[test]
fn host_files_and_commands_are_out_of_reach() {
    let folder = Folder::new();
    let program = r#"int _system(const char *), _rename(const char *, const char *);
    #define DENIED(failed) (errno = 0, (failed) && errno == EACCES)
    int main(void) {
        return DENIED(!fopen("mine.txt", "r")) + DENIED(!fopen("new.txt", "w"))
            + DENIED(unlink("mine.txt")) + DENIED(_rename("mine.txt", "new.txt"))
            + DENIED(_system("touch new.txt") == -1);
    }"#;
    with_newlib(&folder, Core::M3, program);
    folder.write("mine.txt", "mine");
    let outcome = folder.vpil(&["exec", "app.elf", "--json", "-"]).expect(5);
    let result = outcome
        .says(&[
            "note: the firmware tried to open `mine.txt`",
            "run `touch new.txt`",
        ])
        .json();
    assert_eq!(result["notes"].as_array().unwrap().len(), 5);
    assert_eq!(folder.read("mine.txt"), "mine");
    assert!(!folder.path("new.txt").exists());
}

#[test]
fn exit_reasons_give_the_statuses_that_qemu_gives() {
    let folder = Folder::new();
    for (code, status) in [
        ("ldr r1, =0x20026; semihost 0x18", 0),
        ("ldr r1, =0x20023; semihost 0x18", 1),
        ("movs r1, #3; exit r1", 3),
        (
            "ldr r0, =0x20024; movs r1, #0; push {r0, r1}; mov r1, sp; semihost 0x20",
            1,
        ),
    ] {
        let image = folder.assemble(Core::M3, "app", code);
        folder.vpil(&["exec", &image]).expect(status);
        folder.on_qemu("mps2-an385", b"").expect(status);
    }
}

/// Runs the C statements `body`, in which `call` takes an operation and its block's words, and
/// returns the words that it stored in `out`.
fn answers(body: &str, options: &[&str], input: &[u8]) -> (Vec<u32>, Outcome) {
    let source = format!(
        r#"unsigned out[16];
        static unsigned host(unsigned operation, const void *parameter) {{
            register unsigned r0 __asm__("r0") = operation;
            register const void *r1 __asm__("r1") = parameter;
            __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
            return r0;
        }}
        #define call(operation, ...) host(operation, (unsigned[]){{__VA_ARGS__}})
        void reset(void) {{ {body} host(0x18, (void *)0x20026); }}
        __attribute__((section(".vectors"))) void *const vectors[] = {{(void *)0x20300000, reset}};"#
    );
    let folder = Folder::new();
    let image = folder.bare(Core::M3, "calls.c", &source, &[]);
    let arguments = [
        &["exec", &image, "--json", "-", "--dump", "out:64"],
        options,
    ]
    .concat();
    let outcome = Outcome::of(&mut folder.command(&arguments), input);
    (dumped_words(&outcome.json(), 0), outcome)
}

#[test]
fn the_features_file_announces_both_extensions() {
    let body = r#"unsigned file = call(1, (unsigned)":semihosting-features", 0, 21);
        out[0] = call(0x0C, file);
        out[1] = call(6, file, (unsigned)&out[2], 8);
        out[4] = call(0x0A, file, 4);
        out[5] = call(6, file, (unsigned)&out[6], 1);
        out[7] = call(9, file);
        out[8] = call(2, file);
        out[9] = call(2, file);
        out[10] = host(0x13, 0);
        out[11] = call(1, (unsigned)":semihosting-features", 4, 21);"#;
    let (words, _) = answers(body, &[], b"");
    let (magic, failed, ebadf) = (u32::from_le_bytes(*b"SHFB"), u32::MAX, 9);
    assert_eq!(
        words[..12],
        [5, 3, magic, 3, 0, 0, 3, 0, 0, failed, ebadf, failed]
    );
}

#[test]
fn single_characters_and_strings_pass_both_ways() {
    let body = r#"host(3, "a"); host(4, "bc\n");
        out[0] = host(7, 0); out[1] = host(7, 0); out[2] = call(8, out[1]); out[3] = call(8, 5);
        out[4] = call(5, 77, (unsigned)"lost", 4);"#;
    let (words, outcome) = answers(body, &[], b"z");
    assert_eq!(words[..5], [b'z'.into(), u32::MAX, 1, 0, 4]);
    assert_eq!(outcome.expect(0).stderr, "abc\n");
}

#[test]
fn clocks_show_simulated_time() {
    // One SysTick period of 25,500 cycles is 2.55 s at 10 kHz, in which a centisecond is 100 cycles.
    let body = "volatile unsigned *systick = (unsigned *)0xE000E010;
        systick[1] = 25500 - 1; systick[2] = 0; systick[0] = 5;
        while (!(systick[0] >> 16)) {}
        out[0] = host(0x10, 0); out[1] = host(0x11, 0); out[2] = host(0x31, 0); out[3] = host(0x30, &out[4]);";
    let (words, outcome) = answers(body, &["--set", "platform.clock=10kHz"], b"");
    assert_eq!(words[..4], [255, 2, 10_000, 0]);
    let end = outcome.json()["cycles"].as_u64().unwrap();
    assert!(
        (25_500..end).contains(&words[4].into()) && words[5] == 0,
        "{words:?}"
    );
}

#[test]
fn heap_and_stack_share_the_ram_between_the_data_and_the_initial_sp() {
    let (words, _) = answers("call(0x16, (unsigned)out);", &[], b"");
    assert_eq!(
        words[..4],
        [0x2000_0040, 0x2030_0000, 0x2030_0000, 0x2000_0040]
    );
}

#[test]
fn a_wrong_call_stops_the_run_and_names_its_place() {
    for (body, status, cause) in [
        ("host(4, (void *)0x70000000);", 126, "points to 0x70000000"),
        (
            "host(0x20, (void *)0xFFFFFFFC);",
            126,
            "points to 0xfffffffc",
        ),
        ("call(5, 1, 0x203FFFFF, -1u);", 126, "points to 0x20400000"),
        ("host(0x99, 0);", 123, "no semihosting operation 0x99"),
    ] {
        let place = [
            "core 0 in host at calls.c:5",
            "called from reset at calls.c:9",
            cause,
        ];
        answers(body, &[], b"").1.expect(status).says(&place);
    }
}
