/* A motor drive on an STM32F405 with an 8 MHz crystal.
 *
 * TIM1 makes three centre-aligned pairs of gate signals at 20 kHz. At the top of its count, where
 * the ripple of the currents passes through zero, it starts two ADCs. Their interrupt computes the
 * duties, which act from the bottom of the count if they are there by then. */
#include "control.h"
#include "stm32f405.h"

enum {
    HALF_PERIOD = 4200, /* 25 us at 168 MHz */
    DEAD_TIME = 84,     /* 500 ns */
    ENCODER_COUNTS = 16384,
    NO_CURRENT = 2048,
};

/* The amplifiers give 0.25 V for an ampere. */
#define AMPERES_PER_STEP (3.3f / 4096 / 0.25f)

/* In rad/s. On a board, a field bus would write it. */
volatile float speed_setpoint;

void ADC_IRQHandler(void)
{
    ADC1->SR = ~ADC_SR_JEOC;
    struct measurement measured = {
        .current_a = (float)((int)ADC1->JDR[0] - NO_CURRENT) * AMPERES_PER_STEP,
        .current_b = (float)((int)ADC2->JDR[0] - NO_CURRENT) * AMPERES_PER_STEP,
        .angle = (float)TIM3->CNT * (2 * PI / ENCODER_COUNTS),
    };
    float duty[3];
    control_step(speed_setpoint, &measured, duty);
    for (int leg = 0; leg < 3; leg++)
        TIM1->CCR[leg] = (uint32_t)(duty[leg] * HALF_PERIOD + 0.5f);
}

static void start_clocks(void)
{
    RCC->CR |= RCC_CR_HSEON;
    while (!(RCC->CR & RCC_CR_HSERDY)) {}
    /* 8 MHz / 4 * 168 / 2, and / 7 for USB. */
    RCC->PLLCFGR = RCC_PLLCFGR_FROM_HSE | 4 | 168 << 6 | 7 << 24;
    RCC->CR |= RCC_CR_PLLON;
    while (!(RCC->CR & RCC_CR_PLLRDY)) {}
    FLASH_ACR = FLASH_ACR_PREFETCH_AND_CACHES | 5;
    RCC->CFGR = RCC_CFGR_APB1_OVER_4 | RCC_CFGR_APB2_OVER_2 | RCC_CFGR_SW_PLL;
    while (!(RCC->CFGR & RCC_CFGR_SWS_PLL)) {}
    RCC->AHB1ENR |= RCC_AHB1_GPIOA | RCC_AHB1_GPIOB;
    RCC->APB1ENR |= RCC_APB1_TIM3;
    RCC->APB2ENR |= RCC_APB2_TIM1 | RCC_APB2_ADC1 | RCC_APB2_ADC2;
}

static void connect(struct gpio *port, unsigned first, unsigned last, unsigned mode, unsigned function)
{
    for (unsigned pin = first; pin <= last; pin++) {
        port->AFR[pin / 8] |= function << pin % 8 * 4;
        port->MODER |= mode << 2 * pin;
    }
}

static void start_encoder(void)
{
    connect(GPIOA, 6, 7, GPIO_ALTERNATE, 2);
    TIM3->ARR = ENCODER_COUNTS - 1;
    TIM3->CCMR[0] = TIM_CCMR_INPUT << 8 | TIM_CCMR_INPUT;
    TIM3->SMCR = TIM_SMCR_ENCODER_ON_BOTH;
    TIM3->CR1 = TIM_CR1_CEN;
}

static void start_converters(void)
{
    connect(GPIOA, 0, 1, GPIO_ANALOG, 0);
    ADC_CCR = ADC_CCR_CLOCK_OVER_4 | ADC_CCR_DUAL_INJECTED;
    ADC2->JSQR = 1 << ADC_JSQR_ONLY_CHANNEL_SHIFT;
    ADC2->CR2 = ADC_CR2_ADON;
    ADC1->JSQR = 0 << ADC_JSQR_ONLY_CHANNEL_SHIFT;
    ADC1->CR1 = ADC_CR1_JEOCIE;
    ADC1->CR2 = ADC_CR2_INJECT_AT_TIM1_TRGO | ADC_CR2_ADON;
    NVIC_ISER[0] = 1 << ADC_IRQ;
}

static void start_bridge(void)
{
    const uint32_t leg = TIM_CCMR_PWM_1 | TIM_CCMR_PRELOAD;
    connect(GPIOA, 8, 10, GPIO_ALTERNATE, 1);  /* CH1 to CH3 */
    connect(GPIOB, 12, 15, GPIO_ALTERNATE, 1); /* BKIN, CH1N to CH3N */
    TIM1->ARR = HALF_PERIOD;
    TIM1->CCR[0] = TIM1->CCR[1] = TIM1->CCR[2] = HALF_PERIOD / 2;
    TIM1->CCR[3] = HALF_PERIOD - 1;
    TIM1->CCMR[0] = leg << 8 | leg;
    TIM1->CCMR[1] = TIM_CCMR_PWM_2 << 8 | leg;
    TIM1->CR2 = TIM_CR2_TRGO_IS_OC4REF;
    TIM1->CCER = TIM_CCER_THREE_PAIRS;
    TIM1->EGR = TIM_EGR_UG;
    TIM1->BDTR = TIM_BDTR_MOE | TIM_BDTR_BREAK_WHEN_HIGH | TIM_BDTR_OSSI | DEAD_TIME;
    TIM1->CR1 = TIM_CR1_CENTRE_ALIGNED | TIM_CR1_CEN;
}

int main(void)
{
    start_clocks();
    start_encoder();
    start_converters();
    start_bridge();
    for (;;)
        __asm__ volatile("wfi");
}
