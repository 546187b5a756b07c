//! Which handlers are a step's own, and what it waits for when it waits for no core.

use crate::firmware::{Step, build, step_7};

#[test]
fn masked_interrupts_delay_the_entry() {
    let rig = build(
        r#"APART void critical(uint32_t rounds) { burn(rounds); }
        void idle(unsigned core) {
            (void)core;
            __asm__ volatile("cpsid i; wfi");
            critical(PLANTED);
            __asm__ volatile("cpsie i");
        }
        void release(void) { finish(); }"#,
    );
    let [short, long] = [0, 200].map(|planted| step_7(&rig, planted, &[]));
    let masked = long.first("causes", &[("cause", "masked")]);
    assert_eq!(
        masked - short.cause("masked"),
        long.cycles() - short.cycles()
    );
    assert_eq!(long.json["lines"][0]["inlined_at"]["function"], "critical");
}

#[test]
fn a_faster_loop_pre_empts_a_slower_one_in_a_handler_or_a_thread() {
    let in_handler = "void release(void) { work(); }";
    let in_thread = "volatile bool is_due;
        void release(void) { is_due = true; }
        void idle(unsigned core) { (void)core; while (!is_due) vpil_wait_for_interrupt(); is_due = false; work(); }";
    let in_pend_sv = "void release(void) { VPIL_AT_(uint32_t, 0xE000ED04) = 1 << 28; }
        void pend_sv(void) { work(); }";
    for slow in [in_handler, in_thread, in_pend_sv] {
        let rig = build(&format!(
            "void setup(unsigned core) {{
                (void)core;
                vpil_irq_set_priority(0, 0x80);
                VPIL_AT_(uint32_t, 0xE000ED20) = 0xFF << 16;
                vpil_irq_enable(1);
            }}
            void second(void) {{ NOPS(200); vpil_done(1); }}
            APART void work(void) {{ NOPS(1000); finish(); }}
            {slow}"
        ));
        let fast = "loop.fast={ period = '10 us', steps = 100, channel = 1, sensors = [], actuators = [] }";
        let step = step_7(&rig, 0, &[fast]);
        // The fast loop is released with the slow one, and again 1,000 cycles later.
        let preempted = step.sum("lines", &[("cause", "preemption"), ("by", "IRQ 1")]);
        assert_eq!(
            (preempted, step.cause("sleep")),
            (step.cause("preemption"), 0)
        );
        assert!(
            (2 * 200..2 * 235).contains(&preempted),
            "{preempted}: {slow}"
        );
        assert_eq!(
            step.sum("lines", &[("function", "work"), ("cause", "preemption")]),
            0
        );
        assert_eq!(
            Step::of(step.ran, "fast/anatomy/worst").cause("preemption"),
            0
        );
    }
}

#[test]
fn entry_is_charged_to_the_handler_and_not_to_what_is_inlined_at_its_start() {
    let rig = build(
        "static inline __attribute__((always_inline)) void inlined(void) { NOPS(20); }
        void release(void) { inlined(); finish(); }",
    );
    let step = step_7(&rig, 0, &[]);
    let entry = [
        ("cause", "exception"),
        ("function", "release"),
        ("line", "2"),
    ];
    assert_eq!(step.sum("lines", &entry), 12);
    assert_eq!(step.sum("functions", &[("function", "inlined")]), 20);
}

#[test]
fn a_device_is_polled_or_slept_for() {
    let start = "void setup(unsigned core) { (void)core; vpil_irq_enable(VPIL_TIMER_IRQ); }
        void release(void) { VPIL_TIMER->period = 500 + PLANTED;";
    let polled = "VPIL_TIMER->control = 5; while (!VPIL_TIMER->status) {} VPIL_TIMER->status = 1; finish(); }";
    let slept = "VPIL_TIMER->control = 7; } void timer(void) { VPIL_TIMER->status = 1; finish(); }";
    for (rest, cause) in [(polled, "device_wait"), (slept, "sleep")] {
        let rig = build(&format!("{start}{rest}"));
        let [short, long] = [0, 600].map(|planted| step_7(&rig, planted, &[]));
        assert_eq!(
            long.first("causes", &[("cause", cause)]) - short.cause(cause),
            600
        );
        assert_eq!(long.cause("preemption"), 0);
    }
}

#[test]
fn a_loop_bound_by_name_is_explained_too() {
    let rig = build(
        "volatile uint32_t input, output;
        void setup(unsigned core) {
            (void)core;
            VPIL_AT_(uint32_t, 0xE000E014) = 1999;
            VPIL_AT_(uint32_t, 0xE000E010) = 7;
            for (;;) vpil_wait_for_interrupt();
        }
        APART void control(void) { burn(input); output = 0; }
        void tick(void) { control(); NOPS(100); }",
    );
    let scenario = rig.0.read("scenario.toml");
    let (setting, _) = scenario.split_once("period =").unwrap();
    let binding = "interrupt = 'SysTick'\nfunction = 'control'\ndeadline = '20 us'\nsteps = 10
        sensors = [{ signal = 'y', symbol = 'input' }]
        actuators = [{ signal = 'u', symbol = 'output' }]";
    rig.0.write("scenario.toml", format!("{setting}{binding}"));
    // The replay has no plant, so it must find the sensor's value in the journal.
    let [short, long] = [100, 300].map(|input| step_7(&rig, input, &[]));
    assert_eq!(
        long.first("functions", &[("function", "burn")]) - short.first("functions", &[]),
        200 * 3
    );
    assert_eq!(
        (long.cause("exception"), long.cause("execute")),
        (12, long.cycles() - 12)
    );
}
