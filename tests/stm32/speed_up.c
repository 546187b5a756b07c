/* A loop of the environment interface with steps of some 800 cycles. After SLOW_STEPS of them the
 * clock goes from 16 to 168 MHz. */
#include "stm32f405.h"

#define START (*(reg *)0x5F000008)
#define DONE  (*(reg *)0x5F001008)

#ifndef MHZ
#define MHZ 168
#endif
#ifndef WAIT_STATES
#define WAIT_STATES 5
#endif

static volatile int steps;

void ADC_IRQHandler(void)
{
    for (volatile int work = 0; work < 80; work++) {}
    steps++;
    DONE = 1;
}

int main(void)
{
    FLASH_ACR = FLASH_ACR_PREFETCH_AND_CACHES | WAIT_STATES;
    RCC->PLLCFGR = 8 | MHZ << 6;
    RCC->CR |= RCC_CR_PLLON;
    NVIC_ISER[0] = 1 << ADC_IRQ;
    if (SLOW_STEPS > 0)
        START = 1;
    while (steps < SLOW_STEPS) {}
    RCC->CFGR = RCC_CFGR_APB1_OVER_4 | RCC_CFGR_APB2_OVER_2 | RCC_CFGR_SW_PLL;
    START = 1;
    for (;;)
        __asm__ volatile("wfi");
}
