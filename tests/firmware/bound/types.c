/* Checks what it finds in a variable of each type, as the compiler sees it. */
#include <stdbool.h>

#include "board.h"

typedef enum { REVERSE = -7, FORWARD = 7 } direction;
typedef enum { OFF, FULL = 200 } level;

struct __attribute__((packed)) flags {
    uint8_t before : 3;
    int32_t trim : 5;
    bool ready : 1;
    uint64_t wide : 60;
    uint8_t after : 3;
};

struct {
    int8_t i8;
    uint8_t u8;
    int16_t i16;
    uint16_t u16;
    int32_t i32;
    uint32_t u32;
    int64_t i64;
    uint64_t u64;
    bool on;
    __fp16 half;
    long double widest;
    direction direction;
    level level;
    union {
        struct { float gain; };
        uint32_t gain_bits;
    };
    struct { int16_t guard, table[3][4]; } axis[2];
    struct flags flags;
} all = {.flags = {.before = 5, .after = 6}};

struct state { uint32_t guard; float speed[2]; } state;
struct state *volatile current = &state;
static volatile _Atomic int32_t shared;
uint32_t wrong;

NOINLINE void step(void) {
    static volatile uint16_t local;
    const bool right[] = {
        all.i8 == -100, all.u8 == 200, all.i16 == -30000, all.u16 == 60000,
        all.i32 == -2000000000, all.u32 == 4000000000u,
        all.i64 == -(1ll << 52), all.u64 == 1ull << 63,
        all.on, all.half == -1.5f, all.widest == 0.1L,
        all.direction == REVERSE, all.level == FULL, all.gain == 0.25f,
        all.axis[1].table[2][1] == -12,
        all.flags.trim == -9, all.flags.ready, all.flags.wide == (1ull << 59) + 1024,
        all.flags.before == 5, all.flags.after == 6,
        state.speed[1] == 8.0f, shared == 77, local == 1234,
    };
    for (unsigned index = 0; index < sizeof right; index++) wrong |= (uint32_t)!right[index] << index;
}

void SysTick_Handler(void) { step(); }

void reset(void) {
    start_ticks(20000);
    sleep_for_ever();
}
