/* The vector table that all cores share. Its handlers are weak and have CMSIS's names. */
#include "internal.h"

void Reset_Handler(void);

/* vpil reports a fault whose handler only spins as unhandled, and describes the fault. */
void Default_Handler(void)
{
    for (;;) {}
}

#define EACH_INTERRUPT(X)                                                                      \
    X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15) X(16) \
    X(17) X(18) X(19) X(20) X(21) X(22) X(23) X(24) X(25) X(26) X(27) X(28) X(29) X(30) X(31)

#define WEAK_HANDLER(name) void name(void) __attribute__((weak, alias("Default_Handler")));
#define WEAK_INTERRUPT(irq) WEAK_HANDLER(Interrupt##irq##_Handler)
#define INTERRUPT_VECTOR(irq) Interrupt##irq##_Handler,

WEAK_HANDLER(NMI_Handler)
WEAK_HANDLER(HardFault_Handler)
WEAK_HANDLER(MemManage_Handler)
WEAK_HANDLER(BusFault_Handler)
WEAK_HANDLER(UsageFault_Handler)
WEAK_HANDLER(SVC_Handler)
WEAK_HANDLER(DebugMon_Handler)
WEAK_HANDLER(PendSV_Handler)
WEAK_HANDLER(SysTick_Handler)
EACH_INTERRUPT(WEAK_INTERRUPT)

static const struct {
    void *stack;
    void (*exceptions[15])(void);
    void (*interrupts[32])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    vpil_stack_top_,
    {Reset_Handler, NMI_Handler, HardFault_Handler, MemManage_Handler, BusFault_Handler, UsageFault_Handler,
     NULL, NULL, NULL, NULL, SVC_Handler, DebugMon_Handler, NULL, PendSV_Handler, SysTick_Handler},
    {EACH_INTERRUPT(INTERRUPT_VECTOR)},
};
