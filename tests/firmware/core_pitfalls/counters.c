/* The cycle counter and SysTick, checked against the platform's timer. */
#include "timer.h"

#define TICKS 8

static volatile uint32_t tick_times[TICKS];

static void note_tick(struct entry *entry) {
    (void)entry;
    tick_times[(taken - 1) % TICKS] = TIMER_CYCLES;
}

static void start_systick(uint32_t reload) {
    handler = note_tick;
    taken = 0;
    SYST_RVR = reload;
    SYST_CVR = 0;
    SYST_CSR = SYST_ENABLE | SYST_TICKINT | SYST_CLKSOURCE;
}

/* `slack` covers the set-up, the entry and the handler's first instructions. */
static void expect_first_tick(uint32_t start, uint32_t period) {
    const uint32_t slack = 120;
    EXPECT(tick_times[0] - start >= period && tick_times[0] - start < period + slack, true);
}

CASE(systick_with_zero_reload) {
    start_systick(0);
    wait_cycles(5000);
    EXPECT(taken, 0);
    EXPECT(SYST_CSR & SYST_COUNTFLAG, 0);
    uint32_t start = TIMER_CYCLES;
    SYST_RVR = 999;
    ASM("wfi");
    expect_first_tick(start, 1000);

    /* The count under way still runs out, and is the last. */
    SYST_RVR = 0;
    wait_cycles(5000);
    EXPECT(taken, 2);
}

CASE(systick_cleared_by_software) {
    start_systick(999);
    for (int round = 0; round < 20; round++) {
        wait_cycles(500);
        SYST_CVR = 1234;
    }
    EXPECT(taken, 0);
    EXPECT(SYST_CSR & SYST_COUNTFLAG, 0);
    ASM("wfi");
    uint32_t first_read = SYST_CSR, second_read = SYST_CSR;
    EXPECT(first_read & SYST_COUNTFLAG, SYST_COUNTFLAG);
    EXPECT(second_read & SYST_COUNTFLAG, 0);
}

CASE(systick_period) {
    static const uint32_t periods[] = {1000, 333, 70000};
    for (uint32_t i = 0; i < 3; i++) {
        uint32_t start = TIMER_CYCLES;
        start_systick(periods[i] - 1);
        while (taken < TICKS)
            ASM("wfi");
        SYST_CSR = 0;
        expect_first_tick(start, periods[i]);
        for (uint32_t tick = 1; tick < taken; tick++)
            EXPECT(tick_times[tick] - tick_times[tick - 1], periods[i]);
    }
}

CASE(systick_on_a_busy_core) {
    start_systick(999);
    wait_cycles(200500);
    EXPECT(taken, 200);
}

#if V7M
static void start_cyccnt(void) {
    DEMCR |= TRCENA;
    DWT_CTRL |= CYCCNTENA;
}

#define CYCLES_OF_ADDS(count) \
    ({ \
        uint32_t before, after; \
        __asm__ volatile("isb\n .balign 4\n ldr %0, [%2]\n" \
                         ".rept " #count "\n adds r0, #1\n .endr\n" \
                         "ldr %1, [%2]" \
                         : "=&l"(before), "=l"(after) \
                         : "l"(&DWT_CYCCNT) \
                         : "r0", "cc"); \
        after - before; \
    })

/* The same instructions each time, so that the distance between the two reads cancels. */
__attribute__((noinline)) static uint32_t lead_over_timer(void) {
    settle();
    uint32_t count = DWT_CYCCNT;
    return count - TIMER_CYCLES;
}

CASE(cyccnt_counts_cycles) {
    start_cyccnt();
    EXPECT(CYCLES_OF_ADDS(110) - CYCLES_OF_ADDS(10), 100);
    DWT_CYCCNT = -1000u;
    uint32_t lead = lead_over_timer();
    wait_cycles(12345);
    ASM("svc 0");
    EXPECT(lead_over_timer(), lead);
    EXPECT(DWT_CYCCNT < 20000, true);
}

CASE(cyccnt_holds_while_disabled) {
    wait_cycles(1000);
    EXPECT(DWT_CYCCNT, 0);
    start_cyccnt();
    wait_cycles(1000);
    DWT_CTRL &= ~CYCCNTENA;
    uint32_t held = DWT_CYCCNT;
    EXPECT(held >= 1000, true);
    wait_cycles(10000);
    EXPECT(DWT_CYCCNT, held);
    start_cyccnt();
    EXPECT(DWT_CYCCNT - held < 50, true);
}

static volatile uint32_t other_count, other_done;

static void count_briefly(void) {
    other_count = DWT_CYCCNT;
    start_cyccnt();
    wait_cycles(1000);
    DWT_CTRL &= ~CYCCNTENA;
    other_count += DWT_CYCCNT;
    other_done = true;
}

CASE(cyccnt_of_each_core) {
    start_cyccnt();
    wait_cycles(10000);
    second_core = count_briefly;
    ASM("dsb\n sev");
    wait_cycles(10000);
    EXPECT(other_done, true);
    EXPECT(other_count >= 1000 && other_count < 1100, true);
    EXPECT(DWT_CYCCNT >= 20000, true);
}
#endif
