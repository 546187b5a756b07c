/* A loop of 1,000 cycles in a task, with one flaw at tick 5 for each value of `flaw`. */
#include "board.h"

enum { NONE, RESET, FAULT, DEEP_TASK, DEEP_MAIN, GAP, STALE, MASKED, BUSY, EARLY, REWRITE };

volatile uint32_t flaw, ticks, done;
volatile float output;
struct { uint32_t below[64]; } calibration;
uint64_t task_stack[32];

NOINLINE void step(void) {
    if (++ticks == 5 && flaw == STALE) return;
    output = 1;
}

/* These write only the top of their frames, and return before anything could sample SP. */
NOINLINE void deep(void) { volatile char line[400]; line[399] = 0; (void)line; } /* deep */
NOINLINE void deeper(void) { volatile char line[0x400000]; line[0x3FFFFF] = 0; (void)line; }

void SysTick_Handler(void) {
    step();
    if (ticks == 5 && flaw == DEEP_MAIN) deeper();
    if (ticks == 5 && flaw == REWRITE) output = 2;
}

/* It skips the instruction that has faulted in the task. */
__attribute__((naked)) void skip(void) {
    __asm__ volatile("mrs r0, psp; ldr r1, [r0, #24]; adds r1, #2; str r1, [r0, #24]; bx lr");
}

NOINLINE void task(void) {
    for (;;) {
        __asm__ volatile("wfi");
        if (flaw == BUSY) delay(200);
        if (ticks != 5 || done++) continue;
        if (flaw == RESET) REGISTER(0xE000ED0C) = 0x05FA0004;
        if (flaw == FAULT) __asm__ volatile("udf #0"); /* fault */
        if (flaw == DEEP_TASK) deep();
        if (flaw == GAP) { REGISTER(0xE000E010) = 5; delay(500); REGISTER(0xE000E010) = 7; }
        if (flaw == EARLY) REGISTER(0xE000ED04) = 1 << 26;
        if (flaw == MASKED) { __asm__ volatile("cpsid i"); delay(900); __asm__ volatile("cpsie i"); }
    }
}

void reset(void) {
    static void (*table[16])(void) __attribute__((aligned(256)));
    table[3] = skip;
    table[15] = SysTick_Handler;
    REGISTER(0xE000ED08) = (uint32_t)table;
    start_ticks(1000);
    __asm__ volatile("msr psp, %0; msr control, %1; isb; bx %2" : : "r"(task_stack + 32), "r"(2), "r"(task));
}
