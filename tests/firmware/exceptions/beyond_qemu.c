/* What QEMU does not model, or has no like device for. Expected values are the manuals'. */
#include "timer.h"

static void acknowledge(struct entry *entry) {
    (void)entry;
    lower_timer_line();
}

static void clear_event(void) { ASM("sev\n wfe"); }

/* Whether WFE sleeps until the timer's interrupt. */
static bool wfe_sleeps(void) {
    start_timer(2000);
    ASM("wfe");
    bool slept = TIMER_STATUS || taken;
    TIMER_CONTROL = 0;
    return slept;
}

CASE(wfe_consumes_one_event) {
    handler = acknowledge;
    ISER = BIT(TIMER_IRQ);
    ASM("sev\n sev");
    EXPECT(wfe_sleeps(), false);
    EXPECT(wfe_sleeps(), true);
}

CASE(sevonpend_wakes_wfe_for_a_disabled_interrupt) {
    SCR = SEVONPEND;
    clear_event();
    EXPECT(wfe_sleeps(), true);
    EXPECT(ISPR, BIT(TIMER_IRQ));
    EXPECT(taken, 0);
    lower_timer_line();
}

CASE(sevonpend_needs_a_new_pending_state) {
    handler = acknowledge;
    ISER = BIT(TIMER_IRQ);
    SCR = SEVONPEND;
    ISPR = BIT(0);
    settle();
    EXPECT(wfe_sleeps(), false);
    ISPR = BIT(0);
    settle();
    EXPECT(wfe_sleeps(), true);
}

static void wake_thread_at_the_third(struct entry *entry) {
    acknowledge(entry);
    if (taken < 3)
        start_timer(500);
    else
        SCR = 0;
}

CASE(sleeponexit_keeps_the_thread_asleep) {
    handler = wake_thread_at_the_third;
    ISER = BIT(TIMER_IRQ);
    SCR = SLEEPONEXIT;
    start_timer(500);
    ASM("wfi");
    EXPECT(taken, 3);
}

static void nest_once(struct entry *entry) {
    if (entry->number == PEND_SV) {
        pend(NMI);
        SCR = 0;
    }
}

CASE(sleeponexit_ignores_a_return_to_a_handler) {
    handler = nest_once;
    SCR = SLEEPONEXIT;
    pend(PEND_SV);
    EXPECT(taken, 2);
}

static void acknowledge_the_third(struct entry *entry) {
    EXPECT(ISPR, 0);
    if (taken == 3)
        acknowledge(entry);
}

CASE(high_line_pends_again_on_return) {
    handler = acknowledge_the_third;
    ISER = BIT(TIMER_IRQ);
    start_timer(10);
    wait_cycles(100);
    EXPECT(taken, 3);
}

CASE(pending_state_follows_a_high_line_and_outlasts_it) {
    start_timer(10);
    wait_cycles(100);
    ICPR = BIT(TIMER_IRQ);
    EXPECT(ISPR, BIT(TIMER_IRQ));
    lower_timer_line();
    EXPECT(ISPR, BIT(TIMER_IRQ));
    ICPR = BIT(TIMER_IRQ);
    EXPECT(ISPR, 0);
}

static void pulse_during_the_first(struct entry *entry) {
    acknowledge(entry);
    for (int pulse = 0; taken == 1 && pulse < 2; pulse++) {
        start_timer(10);
        wait_cycles(100);
        lower_timer_line();
    }
}

CASE(pulses_during_the_handler_count_once) {
    handler = pulse_during_the_first;
    ISER = BIT(TIMER_IRQ);
    start_timer(10);
    wait_cycles(100);
    EXPECT(taken, 2);
}

#if V7M
static void after_vector_fault(struct entry *entry) {
    EXPECT(entry->number, HARD_FAULT);
    EXPECT(entry->exc_return, 0xFFFFFFF9);
    EXPECT(ISPR, BIT(20));
    EXPECT(IABR, 0);
    EXPECT(CFSR, 0);
    EXPECT(HFSR, BIT(1));
    finish();
}

/* The test adds a RAM of 128 bytes, so that an aligned table can reach beyond its end. */
CASE(vector_beyond_the_end_of_ram) {
    const uint32_t table = 0x30000000;
    WORD(table + 4 * HARD_FAULT) = (uint32_t)trampoline;
    VTOR = table;
    handler = after_vector_fault;
    pend(IRQ(20));
}

static void probe_memory(void) {
    uint32_t address = UNMAPPED;
    __asm__ volatile("ldr r0, [%0], #4" : "+r"(address)::"r0", "memory");
    EXPECT(address, UNMAPPED + 4);
    EXPECT(CFSR, BFARVALID | BIT(9));
    EXPECT(BFAR, UNMAPPED);
    EXPECT(SHCSR & BIT(14), 0);
}

CASE(bfhfnmign_under_faultmask) {
    CCR |= BFHFNMIGN;
    ASM("cpsid f\n isb");
    probe_memory();
    ASM("cpsie f\n isb");
    EXPECT(taken, 0);
}

static void probe_in_hard_fault(struct entry *entry) {
    EXPECT(entry->number, HARD_FAULT);
    CFSR = CFSR;
    probe_memory();
    finish();
}

CASE(bfhfnmign_in_hard_fault_but_not_in_the_thread) {
    CCR |= BFHFNMIGN;
    settle();
    handler = probe_in_hard_fault;
    load(UNMAPPED + 0x40);
}

static void after_bad_store(struct entry *entry) {
    const uint32_t precise = BFARVALID | BIT(9), imprecise = BIT(10);
    EXPECT(entry->number, BUS_FAULT);
    EXPECT(CFSR == imprecise || (CFSR == precise && BFAR == UNMAPPED), true);
    finish();
}

/* The architecture leaves open whether it is precise. */
CASE(buffered_store_to_nowhere_faults_by_the_next_barrier) {
    enable_faults();
    handler = after_bad_store;
    store(UNMAPPED, 0);
    settle();
    EXPECT(taken, 1);
}

static void in_debug_monitor(struct entry *entry) {
    EXPECT(entry->number, DEBUG_MONITOR);
    EXPECT(SHCSR, BIT(8));
    EXPECT(DEMCR & MON_PEND, 0);
}

CASE(mon_pend_enters_the_debug_monitor) {
    handler = in_debug_monitor;
    DEMCR = MON_PEND;
    settle();
    EXPECT(taken, 1);
}
#endif
