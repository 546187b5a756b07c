/* Measures the cycles between two interrupts of each source, and the time that frames take. */
#include "board.h"

uint32_t out[10];
static volatile uint32_t previous, latest;

void interrupt(void) {
    previous = latest;
    latest = CYCLES;
    WORD(0x4000000C) = WORD(0x4000200C) = WORD(0x4000202C) = UART(0xC) = 1;
}

static uint32_t period(uint32_t control, uint32_t value) {
    WORD(control) = value;
    for (int i = 0; i < 3; i++) __asm__ volatile("wfi");
    WORD(control) = 0;
    return latest - previous;
}

int main(void) {
    start_counting_cycles();
    NVIC_ISER = ~0u;
    WORD(0x40000008) = WORD(0x40002000) = WORD(0x40002020) = WORD(0xE000E014) = 999;
    out[0] = period(0x40000000, 9);
    out[1] = period(0x40002008, 0xE2);
    out[2] = period(0x40002028, 0xE6);
    out[3] = period(0x40002008, 0xA0);
    out[4] = period(0xE000E010, 7);
    out[5] = period(0xE000E010, 3);

    UART(0x10) = 217;
    UART(8) = 5;
    put('a');
    for (int i = 0; i < 3; i++) {
        put('b');
        __asm__ volatile("wfi");
    }
    out[6] = latest - previous;

    WORD(0x4002801C) = 99;
    WORD(0x40028018) = WORD(0x40028014) = 0;
    WORD(0x40000008) = 250000 - 1;
    period(0x40000000, 9);
    out[7] = WORD(0x40028018);
    out[8] = WORD(0x40028014);
    return 0;
}
