/* The timer of vpil's presets. Its interrupt stays high until STATUS is cleared. */
#pragma once

#include "cases.h"

#define TIMER_CONTROL WORD(0x5F110000)
#define TIMER_PERIOD WORD(0x5F110004)
#define TIMER_STATUS WORD(0x5F11000C)
/* Cycles since power-on. */
#define TIMER_CYCLES WORD(0x5F110020)
#define TIMER_IRQ 17

/* Raises the interrupt line once, this many cycles from now. */
static inline void start_timer(uint32_t cycles) {
    const uint32_t enable = BIT(0), irq = BIT(1), one_shot = BIT(2);
    TIMER_CONTROL = 0;
    TIMER_PERIOD = cycles;
    TIMER_CONTROL = enable | irq | one_shot;
}

static inline void lower_timer_line(void) {
    TIMER_STATUS = 1;
    settle();
}

static inline void wait_cycles(uint32_t cycles) {
    uint32_t start = TIMER_CYCLES;
    while (TIMER_CYCLES - start < cycles) {
    }
}
