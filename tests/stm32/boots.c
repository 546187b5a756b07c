/* Counts its boots in a sector of flash, and exits with that number. */
#include "stm32f405.h"

#define FLASH_REGISTERS ((reg *)0x40023C00)

/* With IN_IMAGE the marks lie in the image's own sector, where the image has them blank. */
#ifdef IN_IMAGE
static const uint32_t blank[4] = {~0u, ~0u, ~0u, ~0u};
#define MARKS ((reg *)(uintptr_t)blank)
#else
#define MARKS ((reg *)0x08040000)
#endif

void ADC_IRQHandler(void) {}

int main(void)
{
    enum { KEYR = 1, SR = 3, CR };
    uint32_t boots = 0;
    while (MARKS[boots] != ~0u)
        boots++;
    FLASH_REGISTERS[KEYR] = 0x45670123;
    FLASH_REGISTERS[KEYR] = 0xCDEF89AB;
    FLASH_REGISTERS[CR] = 2 << 8 | 1;
    MARKS[boots] = BUILD;
    ((reg *)0x1FFF7800)[boots] = BUILD;
    __asm__ volatile("dsb");
    while (FLASH_REGISTERS[SR] >> 16) {}
#ifdef HANG
    for (*(reg *)0xE0000000 = '\n';; boots++)
        *(reg *)0x20001000 = boots;
#endif
    volatile uint32_t exit[] = {0x20026, boots + 1};
    __asm__ volatile("movs r0, #0x20; mov r1, %0; bkpt 0xAB" ::"r"(exit) : "r0", "r1", "memory");
    return 0;
}
