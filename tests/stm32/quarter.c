/* Sets DAC channel 1, on PA4, to a quarter of its range. */
#include "stm32f405.h"

#define DAC ((reg *)0x40007400)

void ADC_IRQHandler(void) {}

int main(void)
{
    enum { CR, SWTRIGR, DHR12R1 };
    RCC->AHB1ENR = RCC_AHB1_GPIOA;
    RCC->APB1ENR = 1 << 29;
    GPIOA->MODER |= GPIO_ANALOG << 8;
    DAC[CR] = 1;
    DAC[DHR12R1] = 1024;
    for (;;)
        __asm__ volatile("wfi");
}
