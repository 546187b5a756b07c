/* At 16 MHz: a period of 1600 ticks, a conversion from tick `trigger`, and a preloaded CCR1. The
 * handler waits before its write, and if `again` is set, before a second one. */
#include "stm32f405.h"

volatile uint32_t trigger, wait, again;

static void delay(uint32_t rounds)
{
    while (rounds--)
        __asm__ volatile("");
}

void ADC_IRQHandler(void)
{
    ADC1->SR = 0;
    delay(wait);
    TIM1->CCR[0] = 400;
    if (again) {
        delay(again);
        TIM1->CCR[0] = 500;
    }
}

int main(void)
{
    while (!trigger) {}
    RCC->AHB1ENR = RCC_AHB1_GPIOA;
    RCC->APB2ENR = RCC_APB2_TIM1 | RCC_APB2_ADC1;
    GPIOA->AFR[1] = 1;
    GPIOA->MODER |= GPIO_ALTERNATE << 16 | GPIO_ANALOG;
    ADC1->CR1 = ADC_CR1_JEOCIE;
    ADC1->CR2 = ADC_CR2_INJECT_AT_TIM1_TRGO | ADC_CR2_ADON;
    NVIC_ISER[0] = 1 << ADC_IRQ;
    TIM1->ARR = 1599;
    TIM1->CCR[3] = trigger;
    TIM1->CCMR[0] = TIM_CCMR_PWM_1 | TIM_CCMR_PRELOAD;
    TIM1->CCMR[1] = TIM_CCMR_PWM_2 << 8;
    TIM1->CCER = 1;
    TIM1->CR2 = TIM_CR2_TRGO_IS_OC4REF;
    TIM1->BDTR = TIM_BDTR_MOE;
    TIM1->CR1 = TIM_CR1_CEN;
    for (;;)
        __asm__ volatile("wfi");
}
