/* Every core keeps the bus busy, and core 0 sums up the cycle counter around each step. */
#include "board.h"

uint32_t input, output, timing;
static volatile uint32_t scratch[4096];

/* Its first instruction reads the input, and its last but one writes the output. */
NOINLINE void step(const uint32_t *from, uint32_t *to) { *to = *from; }

NOINLINE void call_step(uint32_t *from, uint32_t *to) {
    *to = 0;
    *(volatile uint32_t *)from = 0xDEAD;
    step(from, to);
}

void SysTick_Handler(void) {
    timing = 31 * timing + CYCCNT;
    call_step(&input, &output);
    timing = 31 * timing + CYCCNT;
}

void reset(void) {
    if (REGISTER(0x5F000004) == 0) {
        REGISTER(0xE000EDFC) = 1 << 24;
        REGISTER(0xE0001000) = 1;
        start_ticks(997);
    }
    for (uint32_t index = 0;; index++) scratch[index * 9 % 4096] = index;
}
