//! A cause that is planted in firmware is named first, with the cycles that it adds to the step.

use crate::common::{Core, line_of};
use crate::firmware::{Step, build, build_for, step_7};

/// Core 0 has 100 loads to do, and in step 7 core 1 reads the same RAM without a pause.
const HAMMER: &str = r#"uint32_t words[8];
void setup(unsigned core) { if (core == 0) vpil_notify(0, 3); }
APART void hammer(void) { __asm__ volatile(".rept 100\n ldm %0, {r1-r8}\n .endr" :: "r"(words) : "r1", "r2", "r3", "r4", "r5", "r6", "r7", "r8"); }
APART void work(void) { __asm__ volatile(".rept 100\n ldr r1, [%0]\n .endr" :: "r"(words) : "r1"); } // loads
void release(void) {
    if (vpil_core() == 1) {
        if (PLANTED) hammer();
    } else {
        burn(10);
        work();
        finish();
    }
}"#;

#[test]
fn a_neighbour_that_hammers_ram() {
    let rig = build(HAMMER);
    let settings = ["platform.cores=2", "platform.memory.sram.wait_states=2"];
    let [quiet, hammered] = [0, 1].map(|planted| step_7(&rig, planted, &settings));
    let reason = [("cause", "contention"), ("by", "core 1"), ("on", "sram")];
    let added = hammered.cycles() - quiet.cycles();
    assert_eq!(
        hammered.first("causes", &reason) - quiet.sum("causes", &reason),
        added
    );
    assert_eq!(hammered.first("difference", &reason), added);
    // In turns, each of the 100 loads waits for one beat of the neighbour, which takes 3 cycles.
    let line = line_of(HAMMER, "// loads").to_string();
    let cycles = hammered.first("lines", &[("function", "work"), ("line", &line)]);
    assert!((298..=300).contains(&cycles), "{cycles}");
    assert_eq!(
        hammered.sum("lines", &[("cause", "memory_wait"), ("function", "work")]),
        200
    );
    assert_eq!(
        hammered.ran.figure("main/worst_breakdown/contention"),
        hammered.cause("contention")
    );
    let place = format!("in work at main.c:{line}");
    (hammered.ran.outcome).says(&[
        "Step 7, the worst,",
        "bus contention with core 1 on sram",
        &place,
    ]);
}

#[test]
fn contention_is_what_a_neighbour_adds_to_any_kind_of_access() {
    for (core, access, least_percent) in [
        (Core::M4F, r"stm %0, {r1-r4}", 100),
        (Core::M4F, r"ldm %0, {r5-r6}\n nop", 100),
        (
            Core::M4F,
            r"str r1, [%0]\n str r2, [%0]\n ldrb r1, [%0]\n nop",
            100,
        ),
        // Its fetches come between delayed beats, and so no longer overlap with other work.
        (Core::M0Plus, r"push {r1-r4}\n pop {r1-r4}", 80),
    ] {
        let rig = build_for(
            core,
            &format!(
                r#"uint32_t words[8];
                void idle(unsigned core) {{
                    if (core == 0 || !vpil_read_u32(0, 1)) vpil_wait_for_interrupt();
                    else for (;;) __asm__ volatile("push {{r0-r7}}\n pop {{r0-r7}}");
                }}
                void release(void) {{
                    __asm__ volatile(".rept 50\n {access}\n .endr" :: "l"(words) : "r1", "r5", "r6");
                    finish();
                }}
                void setup(unsigned core) {{ if (core == 1) burn(200); }}"#
            ),
            &[],
        );
        let [quiet, busy] = [0, 1].map(|planted| step_7(&rig, planted, &["platform.cores=2"]));
        let (added, found) = (busy.cycles() - quiet.cycles(), busy.cause("contention"));
        assert_eq!(quiet.cause("contention"), 0);
        assert!(
            added >= 50 && (added * least_percent / 100..=added).contains(&found),
            "{access}: {found} of {added}"
        );
    }
}

/// Core 1 takes the lock at each release, and in step 7 keeps it past core 0's arrival.
const LOCK: &str = r#"#ifdef EXCLUSIVE
uint32_t guard;
#define LOCK() while (__atomic_exchange_n(&guard, 1, __ATOMIC_ACQUIRE)) {}
#define UNLOCK() __atomic_store_n(&guard, 0, __ATOMIC_RELEASE)
#else
#define LOCK() vpil_lock(3)
#define UNLOCK() vpil_unlock(3)
#endif
void setup(unsigned core) { if (core == 0) vpil_notify(0, 3); }
APART void dawdle(uint32_t rounds) { burn(rounds); }
void release(void) {
    if (vpil_core() == 1) {
        uint32_t rounds = PLANTED;
        LOCK();
        dawdle(rounds);
        UNLOCK();
    } else {
        burn(40);
        LOCK();
        finish();
        UNLOCK();
    }
}"#;

#[test]
fn a_lock_that_is_held_too_long() {
    for (core, flags, lock) in [
        (Core::M4F, &[][..], "hardware lock 3"),
        (Core::M0Plus, &[], "hardware lock 3"),
        (Core::M4F, &["-DEXCLUSIVE"], "guard"),
    ] {
        let rig = build_for(core, LOCK, flags);
        let [free, held] = [0, 500].map(|planted| step_7(&rig, planted, &["platform.cores=2"]));
        let reason = [("cause", "waiting"), ("by", "core 1"), ("on", lock)];
        assert_eq!(free.cause("waiting"), 0);
        // The read that wins may have to wait for the write that frees the lock.
        let collision = held.cause("contention") - free.cause("contention");
        assert!((0..=1).contains(&collision));
        assert_eq!(
            held.first("causes", &reason) + collision,
            held.cycles() - free.cycles(),
            "{lock}"
        );
        assert_eq!(held.cores(), [0, 1, 0]);
        held.first("lines", &[("core", "1"), ("cause", "waiting")]);
        let place = &held.json["lines"][0]["inlined_at"];
        assert_eq!(place["function"], "dawdle");
        assert_eq!(place["line"], line_of(LOCK, "void dawdle"));
    }
}

/// Five words, 20 times over. They are 4 KiB apart in step 7, and else a line more.
const CONFLICT: &str = r#"volatile uint32_t table[6 * 1024] __attribute__((aligned(4096)));
APART void scan(unsigned stride) {
    for (unsigned round = 0; round < 20; round++)
        for (unsigned i = 0; i < 5; i++) (void)table[256 + i * stride]; // scan
}
void release(void) {
    scan(1032 - PLANTED);
    finish();
}"#;

#[test]
fn a_cache_conflict() {
    let rig = build(CONFLICT);
    let settings = ["platform.preset=shared-bus", "platform.cores=1"];
    let [spread, conflicting] = [0, 8].map(|planted| step_7(&rig, planted, &settings));
    // Five lines evict each other from a set of four ways, so every load but the first misses. A
    // line is eight beats of two cycles, where a hit takes one cycle.
    let reason = [("cause", "cache_miss"), ("on", "data cache")];
    assert_eq!(conflicting.first("causes", &reason), 99 * 15);
    assert_eq!(conflicting.cycles() - spread.cycles(), 99 * 15);
    let line = line_of(CONFLICT, "// scan").to_string();
    assert_eq!(
        conflicting.first("lines", &[("function", "scan"), ("line", &line)]),
        99 * 15
    );
    assert_eq!(spread.cause("cache_miss"), 0);
}

/// In step 7 the timer interrupts the step, 100 cycles into it.
const INTERRUPT: &str = r#"void setup(unsigned core) {
    (void)core;
    vpil_irq_set_priority(0, 0x80);
    vpil_irq_enable(VPIL_TIMER_IRQ);
    VPIL_TIMER->period = 100;
}
void timer(void) {
    VPIL_TIMER->status = 1;
    NOPS(1000); // long
}
void release(void) {
    VPIL_TIMER->control = PLANTED;
    NOPS(200);
    finish();
}"#;

#[test]
fn a_long_interrupt_of_higher_priority() {
    let rig = build(INTERRUPT);
    let [alone, interrupted] = [0, 7].map(|planted| step_7(&rig, planted, &[]));
    let reason = [("cause", "preemption"), ("by", "IRQ 17")];
    assert_eq!(
        interrupted.first("causes", &reason),
        interrupted.cycles() - alone.cycles()
    );
    let line = line_of(INTERRUPT, "// long").to_string();
    assert_eq!(
        interrupted.first("lines", &[("function", "timer"), ("line", &line)]),
        1000
    );
    // Cortex-M4 TRM, 3.9.1.
    assert_eq!(
        [alone.cause("exception"), interrupted.cause("exception")],
        [12, 12]
    );
}

const SLOW_PATH: &str = r#"APART void recalibrate(void) {
    NOPS(700); // slow
}
APART void usual(void) {}
void release(void) {
    void (*const paths[])(void) = {usual, recalibrate};
    static volatile unsigned choice;
    choice = PLANTED;
    __asm__ volatile("blx %0" :: "r"(choice ? paths[1] : paths[0]) : "lr");
    NOPS(100);
    finish();
}"#;

#[test]
fn a_slow_path_in_the_code() {
    let rig = build(SLOW_PATH);
    let ran = rig.run(1, &["plant.x0=[1, 1]", "loop.main.deadline=500 cycles"]);
    let median = ran.figure("main/anatomy/median/cycles");
    let slow = Step::of(ran, "main/anatomy/first_miss");
    assert_eq!(slow.cycles() - median, 700);
    let line = line_of(SLOW_PATH, "// slow").to_string();
    let place = [
        ("cause", "execute"),
        ("function", "recalibrate"),
        ("line", &*line),
    ];
    assert_eq!(slow.first("lines", &place), 700);
    slow.first("functions", &place[1..2]);
    slow.first("difference", &place[..2]);
    assert_eq!(slow.sum("difference", &[]), 700);
    slow.ran.outcome.says(&[
        "Step 7, the worst and the first miss, took",
        &format!("execution; 700 in recalibrate at main.c:{line}"),
        "+700 against step 0, a median step:",
        "vpil run scenario.toml --set 'plant.x0=[1, 1]' --set 'loop.main.deadline=500 cycles' \
         --gdb 3333 --stop-at 7",
    ]);
}

/// Calls, loops, divisions and loads of constants, so that prefetching hides some wait states.
const MIXED: &str = r#"static const uint32_t constants[8] = {3, 5, 7, 11, 13, 17, 19, 23};
volatile uint32_t sink = 1000000;
APART uint32_t scale(uint32_t value, unsigned i) { return value / constants[i % 8] + i; }
void release(void) {
    for (unsigned i = 0; i < 20; i++) sink = scale(sink, i) + 1000000;
    NOPS(50);
    finish();
}"#;

#[test]
fn flash_wait_is_what_wait_states_add() {
    for core in [Core::M0Plus, Core::M4F] {
        let rig = build_for(core, MIXED, &[]);
        let [fast, slow] = ["0", "3"].map(|waits| {
            let waits = format!("platform.memory.code.wait_states={waits}");
            step_7(
                &rig,
                0,
                &[
                    "platform.memory.code.writable=false",
                    &waits,
                    "loop.main.period=1ms",
                ],
            )
        });
        assert_eq!(
            fast.cause("execute") + fast.cause("exception"),
            fast.cycles()
        );
        // Waits also change what overlaps with what, which is counted as execution.
        let (added, found) = (slow.cycles() - fast.cycles(), slow.cause("flash_wait"));
        assert!(
            100 * (added - found).abs() <= 5 * added,
            "{found} of {added}"
        );
        assert_eq!(
            slow.sum("causes", &[("cause", "flash_wait"), ("on", "code")]),
            found
        );
    }
}
