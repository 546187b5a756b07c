//! The threads of a pre-emptive kernel are told apart.

use crate::common::Core;
use crate::firmware::{build_for, step_7};
use crate::rig::Rig;

/// Its three threads run `urgent`, `control` and `rest`. The first that is ready has the core.
const KERNEL: &str = r#"enum { URGENT, CONTROL, IDLE };
static uint32_t stacks[4][96] __attribute__((aligned(8))), *saved[4];
static volatile uint32_t ready[3] = {[URGENT] = 1, [IDLE] = 1};
static unsigned running = 3;
void urgent(void), control(void), rest(void);

__attribute__((used)) uint32_t *choose(uint32_t *stack) {
    saved[running] = stack;
    running = (1 - ready[URGENT]) * (2 - ready[CONTROL]); // In the same time for each.
    return saved[running];
}
__attribute__((naked)) void pend_sv(void) {
    __asm__(".syntax unified\n mrs r0, psp\n subs r0, #16\n stm r0!, {r4-r7}\n subs r0, #16\n bl choose\n"
            "ldm r0!, {r4-r7}\n msr psp, r0\n movs r0, #2\n mvns r0, r0\n bx r0");
}
APART void set_ready(unsigned thread, uint32_t is_ready) {
    ready[thread] = is_ready;
    VPIL_AT_(uint32_t, 0xE000ED04) = 1 << 28;
    __asm__ volatile("dsb\n isb" ::: "memory");
}
static void run(unsigned thread) {
    while (thread == IDLE) rest();
    for (;; set_ready(thread, 0)) thread == URGENT ? urgent() : control();
}
void setup(unsigned core) {
    (void)core;
    for (unsigned thread = 0; thread < 3; thread++) {
        uint32_t *frame = saved[thread] = &stacks[thread][96 - 12];
        frame[4] = thread;
        frame[10] = (uint32_t)run & ~1u;
        frame[11] = 1 << 24;
    }
    __asm__ volatile("msr psp, %0" :: "r"(&stacks[3][96]));
    VPIL_AT_(uint32_t, 0xE000ED20) = 0xFF << 16;
    vpil_irq_enable(VPIL_TIMER_IRQ);
    VPIL_TIMER->period = 100;
    vpil_start();
    set_ready(IDLE, 1);
}
"#;

fn with_kernel(core: Core, source: &str) -> Rig {
    // The kernel saves no registers above r7.
    let flags = ["-ffixed-r8", "-ffixed-r9", "-ffixed-r10", "-ffixed-r11"];
    build_for(core, &format!("{KERNEL}{source}"), &flags)
}

/// With 1 planted, the release also wakes the urgent thread. With 7, the timer interrupts the step,
/// and with 15 it wakes the urgent thread then.
const PRE_EMPTED: &str = "volatile uint32_t planted;
    void release(void) { planted = PLANTED; ready[URGENT] |= planted == 1; set_ready(CONTROL, 1); }
    void timer(void) { VPIL_TIMER->status = 1; if (planted & 8) set_ready(URGENT, 1); }
    APART void urgent(void) { NOPS(700); }
    APART void control(void) { VPIL_TIMER->control = planted & -(planted >> 2 & 1) & 7; NOPS(300); finish(); }
    void rest(void) { vpil_wait_for_interrupt(); }";

#[test]
fn a_thread_that_gets_in_the_way_is_not_the_steps_own_work() {
    for core in [Core::M0Plus, Core::M4F] {
        let rig = with_kernel(core, PRE_EMPTED);
        let [alone, behind, interrupted, displaced] =
            [0, 1, 7, 15].map(|planted| step_7(&rig, planted, &[]));
        assert_eq!(alone.cause("other_thread") + alone.cause("preemption"), 0);
        // An interrupt that returns to the same thread makes no other of it.
        assert_eq!(interrupted.cause("other_thread"), 0);
        assert!(interrupted.cause("preemption") > 0);
        for step in [behind, displaced] {
            let other = step.first("causes", &[("cause", "other_thread")]);
            assert_eq!(
                other + step.cause("preemption"),
                step.cycles() - alone.cycles()
            );
            assert!(
                step.first(
                    "lines",
                    &[("cause", "other_thread"), ("function", "urgent")]
                ) >= 700
            );
        }
    }
}

#[test]
fn the_interrupt_that_wakes_a_blocked_thread_is_its_own() {
    for (rest, cause) in [
        ("vpil_wait_for_interrupt()", "sleep"),
        ("NOPS(1)", "other_thread"),
    ] {
        let rig = with_kernel(
            Core::M4F,
            &format!(
                "void release(void) {{ set_ready(CONTROL, 1); }}
                void timer(void) {{ VPIL_TIMER->status = 1; set_ready(CONTROL, 1); }}
                void urgent(void) {{}}
                APART void control(void) {{
                    VPIL_TIMER->period = 500 + PLANTED;
                    VPIL_TIMER->control = 7;
                    set_ready(CONTROL, 0);
                    finish();
                }}
                void rest(void) {{ {rest}; }}"
            ),
        );
        let [short, long] = [0, 600].map(|planted| step_7(&rig, planted, &[]));
        let added = long.first("causes", &[("cause", cause)]) - short.cause(cause);
        assert_eq!((added, long.cause("preemption")), (600, 0));
    }
}
