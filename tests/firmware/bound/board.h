/* A vector table and a tick, for firmware that knows nothing of the simulator. */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define ICSR REGISTER(0xE000ED04)
#define CYCCNT REGISTER(0xE0001004)
#define NOINLINE __attribute__((noipa))

#ifdef __cplusplus
extern "C" {
#endif
extern char stack_top[];
void reset(void);
void Default_Handler(void) { for (;;) {} }
void SysTick_Handler(void);
#ifndef PENDSV
#define PENDSV Default_Handler
#endif
#ifndef IRQ3
#define IRQ3 Default_Handler
#endif
void PENDSV(void);
void IRQ3(void);
#ifdef __cplusplus
}
#endif

__attribute__((section(".vectors"), used)) static void (*const vectors[20])(void) = {
    (void (*)(void))stack_top, reset, 0, Default_Handler, 0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, PENDSV, SysTick_Handler, 0, 0, 0, IRQ3,
};

static inline void start_ticks(uint32_t period) {
#ifdef __ARM_FP
    REGISTER(0xE000ED88) = 0xFu << 20;
#endif
    REGISTER(0xE000E014) = period - 1;
    REGISTER(0xE000E018) = 0;
    REGISTER(0xE000E010) = 7;
}

__attribute__((noreturn)) static inline void sleep_for_ever(void) {
    for (;;) __asm__ volatile("wfi");
}

/* Each round takes the same few cycles. */
static inline void delay(uint32_t rounds) {
    while (rounds--) __asm__ volatile("");
}
