//! The critical path goes to the core that is waited for, by every means of waiting, and to no other.

use crate::common::{Core, Folder};
use crate::firmware::{Step, build, build_for, step_7, with_scenario};

/// Both cores are released. Core 1 produces for 1,000 cycles, and core 0 waits for it.
fn handover(signal: &str, wait: &str) -> String {
    format!(
        "volatile uint32_t flag;
        void setup(unsigned core) {{ if (core == 0) vpil_notify(0, 3); }}
        APART void produce(void) {{ NOPS(1000); }}
        APART void consume(void) {{ NOPS(100); }}
        APART void meanwhile(void) {{ NOPS(300); }}
        void release(void) {{
            if (vpil_core() == 1) {{
                produce();
                {signal};
            }} else {{
                meanwhile();
                {wait};
                consume();
                finish();
                flag = 0;
            }}
        }}"
    )
}

/// Checks that all of `produce` and `consume` is on the path, and nothing of `meanwhile`.
#[track_caller]
fn check_handover(step: &Step, cores: &[u64]) {
    assert_eq!(step.cores(), cores, "{}", step.json["lines"]);
    let executed = |function, core| {
        step.sum(
            "lines",
            &[("cause", "execute"), ("function", function), ("core", core)],
        )
    };
    // Beyond their NOPs they have a return, and unoptimised a frame.
    assert!((1000..1020).contains(&executed("produce", "1")));
    assert!((100..120).contains(&executed("consume", "0")));
    assert_eq!(step.sum("functions", &[("function", "meanwhile")]), 0);
    assert!(step.cause("waiting") < 40 && step.cause("sleep") + step.cause("preemption") == 0);
}

#[test]
fn through_flags_events_and_the_mailbox() {
    let mailbox = "VPIL_MAILBOX->core[0]";
    let (post, read) = (
        format!("{mailbox}.data = 1"),
        format!("while (!{mailbox}.status) {{}} (void){mailbox}.data"),
    );
    let time_out = "for (unsigned left = 5000; !flag && left; left--) {}";
    let (sev, wfe) = (
        "flag = 1; __asm__ volatile(\"dsb; sev\")",
        "while (!flag) __asm__ volatile(\"wfe\")",
    );
    for (signal, wait, level) in [
        ("flag = 1", "while (!flag) {}", "-O2"),
        ("flag = 1", time_out, "-O2"),
        ("flag = 1", time_out, "-O0"),
        (sev, wfe, "-O2"),
        (&post, &read, "-O2"),
    ] {
        let rig = build_for(Core::M4F, &handover(signal, wait), &[level]);
        check_handover(&step_7(&rig, 0, &["platform.cores=2"]), &[1, 0]);
    }
}

#[test]
fn through_interrupts_between_cores() {
    let rig = build(
        "void setup(unsigned core) { (void)core; vpil_irq_enable(VPIL_MAILBOX_IRQ); }
        APART void produce(void) { NOPS(1000); }
        APART void consume(void) { NOPS(100); }
        APART void meanwhile(void) { NOPS(300); }
        void release(void) { VPIL_MAILBOX->doorbell = 2; meanwhile(); }
        void mail(void) {
            if (vpil_core() == 1) {
                produce();
                VPIL_MAILBOX->doorbell = 1;
            } else {
                consume();
                finish();
            }
        }",
    );
    let step = step_7(&rig, 0, &["platform.cores=2"]);
    check_handover(&step, &[0, 1, 0]);
    // Three entries of 12 cycles each (Cortex-M4 TRM, 3.9.1).
    assert_eq!(step.cause("exception"), 36);
}

#[test]
fn to_the_core_that_writes_done() {
    let rig = build(
        "void setup(unsigned core) { if (core == 0) vpil_notify(0, 2); }
        void release(void) { NOPS(100); vpil_done(0); }",
    );
    let step = step_7(&rig, 0, &["platform.cores=2", "loop.main.actuators=[]"]);
    assert_eq!((step.cores(), step.cause("sleep")), (vec![1], 0));
}

#[test]
fn a_loop_that_works_with_a_shared_word_is_no_wait() {
    for (neighbour, work) in [
        ("shared++", "(void)shared"),
        ("burn(37); shared++", "sum += shared + 1"),
        ("burn(37); shared++", "(void)shared"),
    ] {
        let rig = build(&format!(
            "volatile uint32_t shared, result;
            void idle(unsigned core) {{ if (core == 1) {{ {neighbour}; }} else vpil_wait_for_interrupt(); }}
            void release(void) {{
                uint32_t sum = 0;
                for (unsigned i = 0; i < 200; i++) {work};
                result = sum;
                finish();
            }}"
        ));
        let step = step_7(&rig, 0, &["platform.cores=2"]);
        assert_eq!(
            (step.cores(), step.cause("waiting")),
            (vec![0], 0),
            "{work}"
        );
    }
}

const THREADS: &str = r#"#include <pthread.h>
#include <semaphore.h>
#include <vpil.h>
#include <vpil_fifo.h>
#define WORK(name, count) __attribute__((noipa)) void name(void) { __asm__ volatile(".rept " #count "\n nop\n .endr"); }
WORK(produce, 1000) WORK(consume, 100) WORK(meanwhile, 300) WORK(dawdle, 3000)
static int job_slots[1], result_slots[1];
static vpil_fifo_t jobs = VPIL_FIFO_INITIALIZER(job_slots), results = VPIL_FIFO_INITIALIZER(result_slots);
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sem_t released;
VPIL_INTERRUPT(0) { sem_post(&released); }
void vpil_core_main(unsigned core) {
    for (int holds;;) {
        vpil_fifo_get(&jobs, &holds);
        if (holds) {
            pthread_mutex_lock(&mutex);
            dawdle();
            pthread_mutex_unlock(&mutex);
        } else {
            produce();
            vpil_fifo_put(&results, &core);
        }
    }
}
int main(void) {
    vpil_irq_enable(0);
    vpil_start();
    for (;;) {
        sem_wait(&released);
        int holds = vpil_read_u32(0, 1);
        vpil_fifo_put(&jobs, &holds);
        meanwhile();
        if (holds) {
            pthread_mutex_lock(&mutex);
            pthread_mutex_unlock(&mutex);
        } else {
            vpil_fifo_get(&results, &holds);
        }
        consume();
        vpil_write_f64(0, 0, 0);
    }
}"#;

#[test]
fn through_the_fifos_and_mutexes_of_threads() {
    let folder = Folder::new();
    folder.guest(Core::M4F, "main.c", THREADS, &["LIBC=none"]);
    let rig = with_scenario(folder, Core::M4F);
    check_handover(&step_7(&rig, 0, &["platform.cores=2"]), &[0, 1, 0]);

    let held = step_7(&rig, 1, &["platform.cores=2"]);
    held.first(
        "causes",
        &[("cause", "waiting"), ("by", "core 1"), ("on", "a mutex")],
    );
    held.first("lines", &[("function", "dawdle"), ("core", "1")]);
    assert!(held.sum("lines", &[("function", "meanwhile"), ("cause", "execute")]) >= 300);
}
