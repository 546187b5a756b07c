/* Prints what the board does, as far as that does not depend on time. */
#include "board.h"

static void page(uint32_t base, uint32_t end) {
    for (uint32_t offset = 0; offset < end; offset += 4) show("register", WORD(base + offset));
    for (uint32_t offset = 0xFD0; offset < 0x1000; offset += 4) show("id", WORD(base + offset));
}

static void pending(const char *name) {
    show(name, NVIC_ISPR);
    NVIC_ICPR = ~0u;
}

static void memories(void) {
    static const uint32_t mirrors[][2] = {
        {0x003FFFFC, 0x007FFFFC}, {0x01000000, 0x0100C000}, {0x20100000, 0x20500000}, {0x21FFFFFC, 0x21FFFFFC}};
    for (int i = 0; i < 4; i++) {
        WORD(mirrors[i][0]) = 0xA0 + i;
        show("mirror", WORD(mirrors[i][1]));
    }
}

static void uarts(void) {
    static const uint32_t bases[] = {0x40005000, 0x40006000, 0x40007000, 0x40009000};
    for (int i = 0; i < 4; i++) {
        uint32_t base = bases[i];
        page(base, 0x18);
        WORD(base + 0x10) = ~0u;
        WORD(base + 8) = 0x105;
        WORD(base) = 0;
        page(base, 0x14);
        WORD(base + 0xC) = 1;
        pending("transmitted");
    }
}

static void timers(void) {
    for (uint32_t base = 0x40000000; base < 0x40002000; base += 0x1000) {
        page(base, 0x14);
        WORD(base + 8) = 5000;
        show("value follows reload", WORD(base + 4));
        WORD(base) = 9;
        while (!WORD(base + 0xC)) {}
        WORD(base) = 0;
        WORD(base + 0xC) = 1;
        show("cleared", WORD(base + 0xC));
        pending("timer");
    }
}

static void dual_timer(void) {
    page(0x40002000, 0x40);
    for (uint32_t base = 0x40002000; base < 0x40002040; base += 0x20) {
        WORD(base + 8) = 0x43;
        WORD(base) = 0x12345;
        WORD(base + 0x18) = 77;
        page(0x40002000, 0x40);
        WORD(base + 8) = 0xC3;
        while (!WORD(base + 0x10)) {}
        page(0x40002000, 0x40);
        pending("masked");
        WORD(base + 8) = 0x63;
        show("unmasked", WORD(base + 0x14));
        WORD(base + 0xC) = 0;
        pending("dual timer");
    }
}

int main(void) {
    UART(0x10) = 16;
    UART(8) = 1;
    memories();
    uarts();
    timers();
    dual_timer();
    WORD(0x40028000) = WORD(0x4002801C) = ~0u;
    show("leds", WORD(0x40028000));
    show("buttons", WORD(0x40028008));
    show("prescale", WORD(0x4002801C));
    WORD(0xE000E400) = ~0u;
    show("priorities", WORD(0xE000E400));
    WORD(0xE000E010) = 0;
    show("reference clock", WORD(0xE000E010) | WORD(0xE000E01C) >> 31);
    return 0;
}
