/* At 16 MHz: a pulse of 401 ticks at the end of every 1600, and then a conversion. */
#include "stm32f405.h"

volatile double area;

void ADC_IRQHandler(void)
{
    ADC1->SR = 0;
    TIM1->CCR[1] = 1;
    TIM1->CCR[1] = 2;
#ifndef FORGETFUL
    TIM1->CCR[2] = 3;
#endif
    for (volatile int work = 0; work < 20; work++) {}
}

int main(void)
{
    RCC->AHB1ENR = RCC_AHB1_GPIOA;
    RCC->APB2ENR = RCC_APB2_TIM1 | RCC_APB2_ADC1;
    GPIOA->AFR[1] = 1;
    GPIOA->MODER |= GPIO_ALTERNATE << 16 | GPIO_ANALOG;
    ADC1->CR1 = ADC_CR1_JEOCIE;
    ADC1->CR2 = ADC_CR2_INJECT_AT_TIM1_TRGO | ADC_CR2_ADON;
    NVIC_ISER[0] = 1 << ADC_IRQ;
    TIM1->ARR = 1599;
    TIM1->CCR[0] = 1600 - 401;
    TIM1->CCMR[0] = TIM_CCMR_PWM_2;
    TIM1->CCER = 1;
    TIM1->CR2 = 2 << 4;
    TIM1->BDTR = TIM_BDTR_MOE;
    TIM1->CR1 = TIM_CR1_CEN;
    for (;;)
        __asm__ volatile("wfi");
}
