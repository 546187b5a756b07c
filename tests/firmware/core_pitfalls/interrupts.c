/* Sleep, masks, frames, and interrupts that arrive at awkward moments. */
#include "timer.h"

static void acknowledge(struct entry *entry) {
    if (entry->number == IRQ(TIMER_IRQ))
        lower_timer_line();
}

static void wake_under_primask(void) {
    ASM("wfi\n isb");
    EXPECT(ISPR || ICSR & PENDSTSET, true);
    EXPECT(taken, 0);
    ASM("cpsie i\n isb");
    EXPECT(taken, 1);
    taken = 0;
}

CASE(wfi_under_primask) {
    handler = acknowledge;
    ISER = BIT(TIMER_IRQ);
    /* From an interrupt that is there before the WFI, to one that comes in its sleep. */
    for (uint32_t delay = 1; delay < 40; delay++) {
        ASM("cpsid i");
        start_timer(delay);
        wake_under_primask();
    }
    ASM("cpsid i");
    SYST_RVR = 9999;
    SYST_CSR = SYST_ENABLE | SYST_TICKINT | SYST_CLKSOURCE;
    wake_under_primask();
}

CASE(wfi_sleeps_through_what_cannot_be_taken) {
    ASM("cpsid i");
    ISPR = BIT(0);
#if V7M
    set_priority(IRQ(1), 0x80);
    MSR(basepri, 0x80);
    pend(IRQ(1));
#endif
    ISER = BIT(TIMER_IRQ);
    start_timer(3000);
    ASM("sev\n wfi");
    EXPECT(TIMER_STATUS, 1);
}

/* Leaves the event register clear, so that only the return can set it. */
static void clear_event(struct entry *entry) {
    acknowledge(entry);
    if (entry->number == IRQ(1))
        pend(PEND_SV);
    ASM("sev\n wfe");
}

static bool wfe_falls_through(void) {
    uint32_t before = taken;
    start_timer(3000);
    ASM("wfe");
    TIMER_CONTROL = 0;
    return taken == before;
}

CASE(wfe_after_a_return) {
    handler = clear_event;
    ISER = BIT(TIMER_IRQ);
    ASM("svc 0");
    EXPECT(wfe_falls_through(), true);
    pend(IRQ(0));
    EXPECT(wfe_falls_through(), true);
    pend(IRQ(1));
    EXPECT(wfe_falls_through(), true);
    EXPECT(wfe_falls_through(), false);
}

static volatile uint32_t last_exc_return, last_frame;

static void note_frame(struct entry *entry) {
    last_exc_return = entry->exc_return;
    last_frame = (uint32_t)entry->frame;
}

static void expect_frame(uint32_t exc_return, uint32_t bytes) {
    uint32_t sp;
    __asm__ volatile("mov %0, sp\n svc 0" : "=r"(sp)::"memory");
    EXPECT(last_exc_return, exc_return);
    EXPECT(last_frame, (sp - bytes) & ~7u);
}

static void enable_fpu(void) {
    CPACR = CP10_CP11_FULL;
    settle();
}

static void call_before_and_after_float(void) {
    uint32_t stack = MRS(control) & SPSEL ? 4 : 0;
    handler = note_frame;
    enable_fpu();
    expect_frame(0xFFFFFFF9 | stack, 0x20);
#if FPU
    ASM("vmov s0, r0");
    expect_frame(0xFFFFFFE9 | stack, 0x68);
#endif
}

CASE(svc_on_the_main_stack) { call_before_and_after_float(); }
CASE(svc_on_the_process_stack) { run_thread(call_before_and_after_float, PROCESS_STACK, SPSEL); }

CASE(priority_bits) {
    IPR(0) = SHPR(3) = 0xFFFFFFFF;
    show("interrupt", IPR(0) >> 8 & 0xFF);
    show("systick", SHPR(3) >> 24);
#if V7M
    BYTE(0xE000E405) = 0xFF;
    show("byte", IPR(1) >> 8);
    MSR(basepri, 0xFF);
    show("basepri", MRS(basepri));
#endif
}

#if V7M
CASE(basepri_holds_until_lowered) {
    static const uint8_t exceptions[] = {IRQ(3), PEND_SV, SYS_TICK};
    handler = acknowledge;
    for (uint32_t i = 0; i < sizeof exceptions; i++) {
        taken = 0;
        set_priority(exceptions[i], 0x80);
        MSR(basepri, 0x40);
        pend(exceptions[i]);
        wait_cycles(1000);
        MSR(basepri, 0x80);
        EXPECT(taken, 0);
        MSR(basepri, i == 0 ? 0 : 0x90);
        EXPECT(taken, 1);
    }
}
#endif

/* How the timer's interrupt met the supervisor call. */
enum { BEFORE = 1, ARRIVED_LATE = 2, PRE_EMPTED = 4, TAIL_CHAINED = 8, AFTER = 16 };

static volatile uint32_t meetings, calls, interrupts;
extern const char after_call[];

static void meet(struct entry *entry) {
#if FPU
    __asm__ volatile("vmov s0, %0\n vmov s15, %0" ::"r"(entry->number));
#endif
    if (entry->number == SV_CALL) {
        calls++;
    } else if (entry->number == IRQ(TIMER_IRQ)) {
        lower_timer_line();
        interrupts++;
        uint32_t pc = entry->frame[FRAME_PC];
        if (!(entry->exc_return & BIT(3)))
            meetings |= PRE_EMPTED;
        else if (pc == (uint32_t)after_call)
            meetings |= calls ? TAIL_CHAINED : ARRIVED_LATE;
        else
            meetings |= calls ? AFTER : BEFORE;
    } else {
        EXPECT(entry->number, SV_CALL);
        finish();
    }
}

/* Does an SVC with `seed` in every stacked register, and returns 8 times it if all survive. */
__attribute__((noinline, noclone)) static uint32_t call_and_sum(uint32_t seed) {
    uint32_t sum;
    __asm__ volatile(
#if FPU
        "vmov s0, %1\n vmov s15, %1\n"
#endif
        "mov r0, %1\n mov r1, %1\n mov r2, %1\n mov r3, %1\n mov r12, %1\n mov lr, %1\n"
        "cmp r0, r1\n"
        "svc 0\n"
        "after_call: bne 1f\n"
        "push {r0-r3}\n pop {r0-r3}\n"
        "add r0, r1\n add r0, r2\n add r0, r3\n add r0, r12\n add r0, lr\n"
#if FPU
        "vmov r1, s0\n vmov r2, s15\n"
#endif
#if V7M
        "udiv r3, r0, r1\n cmp r3, #6\n itee ne\n movne r0, #0\n addeq r0, r1\n addeq r0, r2\n"
#else
        "add r0, r1\n add r0, r2\n"
#endif
        "1: mov %0, r0"
        : "=r"(sum)
        : "r"(seed)
        : "r0", "r1", "r2", "r3", "r12", "lr", "cc", "memory");
    return sum;
}

static void sweep(uint32_t timer_priority, uint32_t expected_meetings) {
    uint32_t first_bad_delay = 0;
    meetings = 0;
    set_priority(IRQ(TIMER_IRQ), timer_priority);
    for (uint32_t delay = 400; delay > 0; delay--) {
        calls = interrupts = 0;
        start_timer(delay);
        uint32_t sum = call_and_sum(delay);
        wait_cycles(400);
        if (sum != 8 * delay || calls != 1 || interrupts != 1)
            first_bad_delay = delay;
    }
    EXPECT(first_bad_delay, 0);
    EXPECT(meetings, expected_meetings);
}

static void sweep_each_priority(void) {
    handler = meet;
    enable_fpu();
    ISER = BIT(TIMER_IRQ);
    set_priority(SV_CALL, 0x80);
    sweep(0x40, BEFORE | ARRIVED_LATE | PRE_EMPTED | TAIL_CHAINED | AFTER);
    sweep(0x80, BEFORE | TAIL_CHAINED | AFTER);
    sweep(0xC0, BEFORE | TAIL_CHAINED | AFTER);
}

CASE(arrival_on_the_main_stack) { sweep_each_priority(); }
CASE(arrival_on_the_process_stack) { run_thread(sweep_each_priority, PROCESS_STACK, SPSEL); }

#if FPU
CASE(arrival_without_lazy_stacking) {
    FPCCR = ASPEN;
    sweep_each_priority();
}
#endif
