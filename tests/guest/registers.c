/* Every register that a call must preserve, and the rounding mode, survives a switch. */
#include "support.h"

#define INTEGERS(X) X(r, 4) X(r, 5) X(r, 6) X(r, 7) X(r, 8) X(r, 9) X(r, 10) X(r, 11)
#ifdef __ARM_FP
#define FLOATS(X) X(s, 16) X(s, 17) X(s, 18) X(s, 19) X(s, 20) X(s, 21) X(s, 22) X(s, 23) \
                  X(s, 24) X(s, 25) X(s, 26) X(s, 27) X(s, 28) X(s, 29) X(s, 30) X(s, 31)
#define set_mode(mode) __builtin_arm_set_fpscr((mode) << 22)
#define has_mode(mode) ((__builtin_arm_get_fpscr() >> 22 & 3) == (mode))
#else
#define FLOATS(X)
#define set_mode(mode)
#define has_mode(mode) true
#endif

#define CLASS_r "+r"
#define CLASS_s "+t"
#define DECLARE(bank, n) register unsigned bank##n __asm__(#bank #n) = seed * 100 + n;
#define PIN(bank, n) __asm__ volatile("" : CLASS_##bank(bank##n));
#define COUNT(bank, n) intact += bank##n == seed * 100 + n;

static void *hold(void *argument)
{
    volatile unsigned seed = (uintptr_t)argument;
    set_mode(seed / vpil_cores() + 1);
    INTEGERS(DECLARE) FLOATS(DECLARE)
    INTEGERS(PIN) FLOATS(PIN)
    /* On other cores the second thread may not exist at first. */
    static volatile bool loaded[2 * VPIL_MAX_CORES];
    loaded[seed] = true;
    do
        sched_yield();
    while (!loaded[seed < vpil_cores() ? seed + vpil_cores() : seed - vpil_cores()]);
    INTEGERS(PIN) FLOATS(PIN)
    volatile unsigned intact = 0;
    INTEGERS(COUNT) FLOATS(COUNT)
    CHECK(has_mode(seed / vpil_cores() + 1));
    return (void *)intact;
}

int main(void) { printf("intact %u\n", on_every_core(2, hold)); }
