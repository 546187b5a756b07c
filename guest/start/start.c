/* From reset to main, on every core, and from exit back to the host. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"

extern char vpil_data_image_[], vpil_data_start_[], vpil_data_end_[], vpil_bss_start_[], vpil_bss_end_[];
extern void (*__init_array_start[])(void), (*__init_array_end[])(void);

/* Without parameters, so that link-time optimisation accepts either form of it. */
int main();
void vpil_core_main(unsigned core) __attribute__((weak));

void (*volatile vpil_parked_core_job_)(void);

/* The other cores may read this before bss is cleared, so garbage must be unlikely to pass. */
#define INITIALISED 0x600DB007u
static volatile uint32_t progress;

static void enable_fpu(void)
{
#ifdef __ARM_FP
    /* CPACR: full access to coprocessors 10 and 11. */
    VPIL_AT_(uint32_t, 0xE000ED88u) |= 0xFu << 20;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
#endif
}

static __attribute__((noinline, noreturn)) void start_first_core(void)
{
    static char *no_arguments[1];
    unsigned cores = vpil_cores();

    /* The linker cannot check this: it does not know the number of cores. */
    if (cores * (uintptr_t)vpil_stack_size > (uintptr_t)vpil_stack_top_ - (uintptr_t)vpil_heap_start_)
        fail("vpil: the cores' stacks do not fit in RAM: lower STACK_SIZE\n");
    memcpy(vpil_data_start_, vpil_data_image_, (uintptr_t)vpil_data_end_ - (uintptr_t)vpil_data_start_);
    memset(vpil_bss_start_, 0, (uintptr_t)vpil_bss_end_ - (uintptr_t)vpil_bss_start_);
    for (void (**constructor)(void) = __init_array_start; constructor != __init_array_end; constructor++)
        (*constructor)();
    if (cores > 1) {
        memory_barrier();
        progress = INITIALISED;
        send_event();
    }
    int (*volatile entry)(int, char **) = (int (*)(int, char **))(void (*)(void))main;
    exit(entry(0, no_arguments));
}

static __attribute__((noinline, noreturn)) void park_core(void)
{
    while (!vpil_parked_core_job_)
        wait_for_event();
    vpil_parked_core_job_();
    __builtin_trap();
}

static __attribute__((noinline, noreturn)) void start_other_core(unsigned core)
{
    /* Sleep before looking: after a warm reset, RAM still says that all is initialised. */
    do
        wait_for_event();
    while (progress != INITIALISED);
    memory_barrier();
    if (vpil_core_main)
        vpil_core_main(core);
    park_core();
}

/* Its callees are never inlined, so that no floating-point instruction can move above enable_fpu. */
KEPT __attribute__((noreturn)) void vpil_start_core_(unsigned core)
{
    enable_fpu();
    if (core == 0)
        start_first_core();
    start_other_core(core);
}

/* All cores arrive with the same SP, so each must move to its own stack before any C runs. */
__attribute__((naked, noreturn)) void Reset_Handler(void)
{
    __asm__(".syntax unified\n" OUTERMOST_FRAME
            "ldr r0, =0x5F000004\n" /* CORE */
            "ldr r0, [r0]\n"
            "ldr r1, =vpil_stack_size\n"
            "muls r1, r0, r1\n"
            "ldr r2, =vpil_stack_top_\n"
            "subs r2, r2, r1\n"
            "mov sp, r2\n"
            "bl vpil_start_core_\n"
            ".ltorg");
}

KEPT void _exit(int status)
{
    enum { APPLICATION_EXIT = 0x20026 };
    const int request[] = {APPLICATION_EXIT, status};
    for (;;)
        semihost(SYS_EXIT_EXTENDED, request);
}
