//! High-water marks of stacks.

use serde_json::{Value, json};

use crate::common::{Core, Folder, dumped_words};
use crate::firmware::{exec, number};

fn stacks(folder: &Folder, core: Core, image: &str, options: &[&str]) -> (Vec<Value>, Value) {
    let always = [
        "exec",
        image,
        "--platform",
        core.name(),
        "--profile",
        "--json=-",
    ];
    let result = folder.vpil(&[&always, options].concat()).expect(0).json();
    (
        result["profile"]["stacks"].as_array().unwrap().clone(),
        result,
    )
}

const NESTED: &str = "extern char stack_top[];
__attribute__((noipa)) int leaf(int n) { volatile char room[1000]; room[n] = 1; return room[n]; }
__attribute__((noipa)) int nest(int n) { volatile int own = n; return (n ? nest(n - 1) : leaf(3)) + own; }
__attribute__((noipa)) int grow(int n) { volatile char *room = __builtin_alloca(n); return *room = nest(4); }
__attribute__((noipa)) void done(void) {}
void reset(void) { grow(400); done(); for (;;) {} }
__attribute__((section(\".vectors\"), used)) static void *const vectors[] = {stack_top, reset};
";

#[test]
fn a_chain_of_calls_is_as_deep_as_the_compiler_says() {
    for (core, optimise) in [
        (Core::M0Plus, "-O0"),
        (Core::M0Plus, "-O2"),
        (Core::M4F, "-O2"),
    ] {
        let folder = Folder::new();
        let image = folder.bare(core, "nested.c", NESTED, &["-fstack-usage", optimise]);
        let usage = folder.tool("sh", &["-c", "cat *.su"]);
        let frame = |name: &str| -> u64 {
            let line = usage.lines().find(|it| it.contains(&format!(":{name}\t")));
            line.unwrap().split('\t').nth(1).unwrap().parse().unwrap()
        };
        let (found, _) = stacks(&folder, core, &image, &["--until=done"]);
        let expected = frame("reset") + frame("grow") + 400 + 5 * frame("nest") + frame("leaf");
        assert_eq!(found.len(), 1, "{found:?}");
        assert_eq!(found[0]["bytes"], expected, "{core:?} {optimise}");
        assert_eq!(found[0]["top"], 0x2040_0000);
        assert_eq!(found[0]["function"], "leaf");
    }
}

#[test]
fn a_task_on_the_process_stack_includes_its_frame_and_what_the_scheduler_saves() {
    let code = ".section .rodata; .balign 256; vectors: .fill 11, 4, 0; .word switch + 1
        .bss; .balign 8; .type task_stack, %object; task_stack: .space 1024; .size task_stack, 1024
        .text; put 0xE000ED08, vectors
        ldr r0, =task_stack + 1024; msr psp, r0; movs r0, #2; msr control, r0; isb
        sub sp, #200; svc #0; add sp, #200
        ldr r0, =0x20008000; msr psp, r0; push {r0, r1}; pop {r0, r1}
        ldr r0, =task_stack + 1024; msr psp, r0; push {r0}
        done: b done; .ltorg
        switch: push {r4, lr}; sub sp, #40; mrs r0, psp; stmdb r0!, {r4-r11}; add sp, #40; pop {r4, pc}";
    let result = exec(Core::M3, code, &["--profile"]);
    let brief = |it: &Value| json!([it["pointer"], it["top"], it["bytes"], it["variable"]]);
    let found = result["profile"]["stacks"].as_array().unwrap().iter();
    assert_eq!(
        Vec::from_iter(found.map(brief)),
        [
            json!(["process", 0x2000_0400, 200 + 32 + 32, "task_stack"]),
            json!(["main", 0x2040_0000, 48, null]),
            json!(["process", 0x2000_8000, 8, null]),
        ]
    );
}

const THREADS: &str = "#include <pthread.h>
#include <sched.h>
#include <stdint.h>
volatile uintptr_t lowest[2];
__attribute__((noipa)) static void dive(int index) {
    volatile char room[600 + 400 * index];
    room[0] = 1;
    lowest[index] = (uintptr_t)room;
}
static void *work(void *index) {
    for (int round = 0; round < 3; round++) { sched_yield(); dive((int)index); }
    return 0;
}
int main(void) {
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) pthread_create(&threads[i], 0, work, (void *)i);
    for (int i = 0; i < 2; i++) pthread_join(threads[i], 0);
}
";

#[test]
fn each_thread_and_each_core_has_a_stack_of_its_own() {
    let folder = Folder::new();
    let image = folder.guest(Core::M4F, "threads.c", THREADS, &["LIBC=none"]);
    for cores in ["--set=platform.cores=1", "--set=platform.cores=2"] {
        let (found, result) = stacks(&folder, Core::M4F, &image, &[cores, "--dump=lowest:8"]);
        let bottom = |stack: &Value| (number(&stack["top"]) - number(&stack["bytes"])) as u32;
        assert_eq!(
            [bottom(&found[1]), bottom(&found[0])],
            *dumped_words(&result, 0)
        );
        assert!(
            (1000..1200).contains(&number(&found[0]["bytes"])),
            "{found:?}"
        );
        assert_eq!(
            found.len(),
            2 + result["cores"].as_array().unwrap().len(),
            "{found:?}"
        );
    }
}
