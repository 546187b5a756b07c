/* Sends back each letter in the other case, and exits with their number at a full stop. */
#include "board.h"

static volatile int count, done;

void interrupt(void) {
    UART(0xC) = 2;
    char character = UART(0);
    done = character == '.';
    if (!done) {
        put(character ^ 0x20);
        count++;
    }
}

int main(void) {
    UART(0x10) = 16;
    UART(8) = 0xB;
    put('>');
#ifdef POLLED
    while (!done)
        if (UART(4) & 2) interrupt();
#else
    NVIC_ISER = 1;
    while (!done) __asm__ volatile("wfi");
#endif
    return count;
}
