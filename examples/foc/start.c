/* The vector table, and the way from reset to main. */
#include "stm32f405.h"

extern uint32_t stack_top[], data_image[], data_start[], data_end[], bss_end[];

int main(void);
void ADC_IRQHandler(void);

static void Fault_Handler(void)
{
    for (;;) {}
}

void Reset_Handler(void)
{
    CPACR |= 0xF << 20;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    const uint32_t *from = data_image;
    for (volatile uint32_t *to = data_start; to != bss_end; to++)
        *to = to < data_end ? *from++ : 0;
    main();
}

static const struct {
    uint32_t *stack;
    void (*exceptions[15])(void);
    void (*interrupts[ADC_IRQ + 1])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    stack_top,
    {Reset_Handler, Fault_Handler, Fault_Handler},
    {[ADC_IRQ] = ADC_IRQHandler},
};
