/* Converts a channel that has no wire, prints on USART2, and reads the boot ROM. */
#include "stm32f405.h"

#define USART2 ((reg *)0x40004400)

void ADC_IRQHandler(void) {}

int main(void)
{
    enum { SR, DR, BRR, CR1 };
    RCC->APB1ENR = 1 << 17;
    RCC->APB2ENR = RCC_APB2_ADC1;
    ADC1->CR2 = ADC_CR2_ADON;
    ADC1->CR2 = ADC_CR2_ADON | 1 << 30;
    USART2[BRR] = 139;
    USART2[CR1] = 0x2008;
    for (const char *letter = "ready\n"; *letter; letter++) {
        while (!(USART2[SR] & 0x80)) {}
        USART2[DR] = *letter;
    }
    return *(reg *)0x1FFF0000;
}
