/* Firmware made of small cases that print what they observe. Each starts from a system reset.
 *
 * With "case=NAME" on the command line only that one runs. The last line printed is "done". */
#pragma once

#include <stdbool.h>

#include "registers.h"

#define V7M (__ARM_ARCH >= 7)
#ifdef __ARM_FP
#define FPU 1
#else
#define FPU 0
#endif

/* 4 KiB that cases may use as they like. */
#define SCRATCH 0x20001000u
#define PROCESS_STACK 0x20002800u
#define SECOND_CORE_STACK 0x20003000u
#define MAIN_STACK 0x20003F00u
/* Nothing answers here, and the default memory map lets code run. */
#define UNMAPPED 0x70000000u

struct test_case {
    const char *name;
    void (*run)(void);
};

#define CASE(name) \
    static void name(void); \
    static const struct test_case name##_case \
        __attribute__((used, section(".cases"))) = {#name, name}; \
    static void name(void)

/* Prints "CASE.KEY VALUE", to be compared with another simulator's. */
void show(const char *key, uint32_t value);
#define SHOW(expression) show(#expression, (uint32_t)(expression))

/* Prints "CASE.KEY VALUE expected EXPECTED", for a value that is known beforehand. */
void expect(const char *key, uint32_t value, uint32_t expected);
#define EXPECT(expression, expected) expect(#expression, (uint32_t)(expression), (expected))

/* Ends the case, from any mode. Returning from it does the same. */
_Noreturn void finish(void);

/* An exception that has been taken. The handler returns with whatever exc_return then holds. */
struct entry {
    volatile uint32_t *frame;
    uint32_t exc_return;
    uint32_t number;
};

/* Handles every exception. The default one reports it, and finishes the case on a fault. */
extern void (*volatile handler)(struct entry *);
void default_handler(struct entry *entry);
/* A handler that reports a fault, and resumes after the 16-bit instruction that raised it. */
void skip_instruction(struct entry *entry);
/* Shows the number and EXC_RETURN; for a fault also its place and its status, which it clears. */
void report(const struct entry *entry);
/* How many exceptions have been taken in this case. */
extern volatile uint32_t taken;

/* The start of every exception's handler, and the table that holds it. */
void trampoline(void);
extern void (*const vectors[IRQ(32)])(void);

/* If set, core 1 calls it once. */
extern void (*volatile second_core)(void);

/* Sets PSP and CONTROL, calls `thread`, and finishes. */
_Noreturn void run_thread(void (*thread)(void), uint32_t psp, uint32_t control);

void set_priority(uint32_t exception, uint32_t priority);
/* Enables an interrupt and makes it pending; also takes NMI, PendSV and SysTick. */
void pend(uint32_t exception);
/* Enables MemManage, BusFault and UsageFault, where they exist. */
void enable_faults(void);

/* Lets writes to system registers take effect. */
static inline void settle(void) { __asm__ volatile("dsb\n isb" ::: "memory"); }

/* Each of these accesses with one 16-bit instruction. A load that is skipped gives the address. */
static inline uint32_t load(uint32_t address) {
    __asm__ volatile("ldr %0, [%0]" : "+l"(address)::"memory");
    return address;
}
static inline void store(uint32_t address, uint32_t value) {
    __asm__ volatile("str %1, [%0]" ::"l"(address), "l"(value) : "memory");
}

/* Calls the code at exactly this address, Thumb bit included. */
static inline void call(uint32_t address) { ((void (*)(void))address)(); }

enum access {
    NO_ACCESS,
    PRIVILEGED_ONLY,
    USER_READS,
    FULL_ACCESS,
    PRIVILEGED_READS = 5,
    READ_ONLY,
};
/* Programs an MPU region of 2^size_log2 bytes. `more` holds further bits of RASR. */
void set_region(uint32_t number, uint32_t base, uint32_t size_log2, enum access access,
                uint32_t more);
/* Enables the MPU, with regions 0 and 1 giving everybody the code and RAM that the image uses. */
void enable_mpu(uint32_t control);
