/* Copies a sensor to an actuator: through the environment interface or, with BOUND, in variables. */
#include <stdint.h>

#define AT(type, address) (*(volatile type *)(address))

volatile float input, output;

static inline __attribute__((always_inline)) void dawdle(void)
{
    for (volatile unsigned round = 0; round < 2; round++) {}
}

__attribute__((noinline)) void step(void)
{
    dawdle();
#ifdef BOUND
    output = input;
#else
    AT(float, 0x5F002500) = AT(float, 0x5F002100);
#endif
}

void handler(void)
{
    step();
    __asm__ volatile("");
}

void reset(void)
{
#ifdef BOUND
    AT(uint32_t, 0xE000E014) = 799;
    AT(uint32_t, 0xE000E010) = 7;
#else
    if (AT(uint32_t, 0x5F000004) == 0) {
        (void)AT(uint32_t, 0x40010000);
        AT(uint32_t, 0xE000E100) = 1 << 2;
        AT(uint32_t, 0x5F000008) = 1;
    }
#endif
    for (;;)
        __asm__ volatile("wfi");
}

__attribute__((section(".vectors"))) void *const vectors[] = {
    (void *)0x20004000, reset, [15] = handler, [16 + 2] = handler};
