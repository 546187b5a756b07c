/* Start-up, semihosting and UART 0 for programs that run on an MPS2 board, here or on QEMU. */
#include <stdint.h>

#define WORD(address) (*(volatile uint32_t *)(address))
#define UART(offset) WORD(0x40004000 + (offset))
#define NVIC_ISER WORD(0xE000E100)
#define NVIC_ISPR WORD(0xE000E200)
#define NVIC_ICPR WORD(0xE000E280)

int main(void);
void interrupt(void) __attribute__((weak));
extern char stack_top[];

static inline void put(char character) {
    while (UART(4) & 1) {}
    UART(0) = character;
}

static inline void print(const char *text) {
    while (*text) put(*text++);
}

static inline void show(const char *name, uint32_t value) {
    print(name);
    put(' ');
    for (int shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[value >> shift & 15]);
    put('\n');
}

static inline void start_counting_cycles(void) {
    WORD(0xE000EDFC) |= 1 << 24;
    WORD(0xE0001000) |= 1;
}
#define CYCLES WORD(0xE0001004)

static void spin(void) {
    for (;;) {}
}


void reset(void) {
    uint32_t block[] = {0x20026, main()};
    register uint32_t operation __asm__("r0") = 0x20;
    register void *parameter __asm__("r1") = block;
    __asm__ volatile("bkpt 0xAB" : : "r"(operation), "r"(parameter) : "memory");
}

__attribute__((section(".vectors"))) void *const vectors[48] = {
    stack_top, reset, [2 ... 14] = spin, [15 ... 47] = interrupt};
