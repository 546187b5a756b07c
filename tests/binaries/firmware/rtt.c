/* Writes through a ring of 16 bytes, and waits whenever it is full. */
#include "board.h"

static volatile char ring[16];

volatile struct {
    char id[16];
    int up_channels, down_channels;
    const char *name;
    volatile char *buffer;
    uint32_t size, written, read, flags;
} _SEGGER_RTT = {"SEGGER RTT", 1, 0, "Terminal", ring, sizeof ring, 0, 0, 2};

int main(void) {
    for (const char *text = "the ring wraps several times before this line has ended"; *text; text++) {
        uint32_t at = _SEGGER_RTT.written, next = (at + 1) % sizeof ring;
        while (next == _SEGGER_RTT.read) {}
        ring[at] = *text;
        _SEGGER_RTT.written = next;
    }
    return 0;
}
