/* The registers of the STM32F405 that this drive uses (ST RM0090). */
#pragma once

#include <stdint.h>

typedef volatile uint32_t reg;

struct rcc {
    reg CR, PLLCFGR, CFGR, CIR, RSTR[8], AHB1ENR, AHB2ENR, AHB3ENR, reserved, APB1ENR, APB2ENR;
};

struct gpio {
    reg MODER, OTYPER, OSPEEDR, PUPDR, IDR, ODR, BSRR, LCKR, AFR[2];
};

struct timer {
    reg CR1, CR2, SMCR, DIER, SR, EGR, CCMR[2], CCER, CNT, PSC, ARR, RCR, CCR[4], BDTR;
};

struct adc {
    reg SR, CR1, CR2, SMPR[2], JOFR[4], HTR, LTR, SQR[3], JSQR, JDR[4], DR;
};

#define TIM3      ((struct timer *)0x40000400)
#define TIM1      ((struct timer *)0x40010000)
#define ADC1      ((struct adc *)0x40012000)
#define ADC2      ((struct adc *)0x40012100)
#define ADC_CCR   (*(reg *)0x40012304)
#define GPIOA     ((struct gpio *)0x40020000)
#define GPIOB     ((struct gpio *)0x40020400)
#define RCC       ((struct rcc *)0x40023800)
#define FLASH_ACR (*(reg *)0x40023C00)
#define NVIC_ISER ((reg *)0xE000E100)
#define CPACR     (*(reg *)0xE000ED88)

enum { ADC_IRQ = 18 };

enum {
    RCC_CR_HSEON = 1 << 16,
    RCC_CR_HSERDY = 1 << 17,
    RCC_CR_PLLON = 1 << 24,
    RCC_CR_PLLRDY = 1 << 25,
    RCC_PLLCFGR_FROM_HSE = 1 << 22,
    RCC_CFGR_SW_PLL = 2,
    RCC_CFGR_SWS_PLL = 2 << 2,
    RCC_CFGR_APB1_OVER_4 = 5 << 10,
    RCC_CFGR_APB2_OVER_2 = 4 << 13,
    RCC_AHB1_GPIOA = 1 << 0,
    RCC_AHB1_GPIOB = 1 << 1,
    RCC_APB1_TIM3 = 1 << 1,
    RCC_APB2_TIM1 = 1 << 0,
    RCC_APB2_ADC1 = 1 << 8,
    RCC_APB2_ADC2 = 1 << 9,

    FLASH_ACR_PREFETCH_AND_CACHES = 7 << 8,

    GPIO_ALTERNATE = 2,
    GPIO_ANALOG = 3,

    TIM_CR1_CEN = 1 << 0,
    TIM_CR1_CENTRE_ALIGNED = 1 << 5,
    TIM_CR2_TRGO_IS_OC4REF = 7 << 4,
    TIM_SMCR_ENCODER_ON_BOTH = 3,
    TIM_EGR_UG = 1 << 0,
    /* A channel's byte of CCMR. */
    TIM_CCMR_INPUT = 1,
    TIM_CCMR_PRELOAD = 1 << 3,
    TIM_CCMR_PWM_1 = 6 << 4,
    TIM_CCMR_PWM_2 = 7 << 4,
    TIM_CCER_THREE_PAIRS = 0x555,
    TIM_BDTR_OSSI = 1 << 10,
    TIM_BDTR_BREAK_WHEN_HIGH = 3 << 12,
    TIM_BDTR_MOE = 1 << 15,

    ADC_SR_JEOC = 1 << 2,
    ADC_CR1_JEOCIE = 1 << 7,
    ADC_CR2_ADON = 1 << 0,
    ADC_CR2_INJECT_AT_TIM1_TRGO = 1 << 20 | 1 << 16,
    ADC_JSQR_ONLY_CHANNEL_SHIFT = 15,
    ADC_CCR_DUAL_INJECTED = 5,
    ADC_CCR_CLOCK_OVER_4 = 1 << 16,
};
