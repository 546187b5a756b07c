/* Start-up for the tests' firmware. Each core calls `setup`, core 0 then starts the loops, and each
 * calls `idle` over and over. */
#include <vpil.h>

#define APART __attribute__((noipa))
#define NOPS(count) __asm__ volatile(".rept " #count "\n nop\n .endr")
/* The scenario's `y`, in step 7 alone. */
#define PLANTED (vpil_read_u32(0, 1) & -(vpil_step(0) == 7))

static inline __attribute__((always_inline)) void burn(uint32_t rounds)
{
    __asm__ volatile(".syntax unified\n 1: subs %0, #1\n bcs 1b" : "+l"(rounds)::"cc");
}

static inline __attribute__((always_inline)) void finish(void) { vpil_write_f64(0, 0, 0); }

/* A program defines those that it needs. */
#define OPTIONAL __attribute__((weak))
OPTIONAL void setup(unsigned core), idle(unsigned core);

__attribute__((used)) void start(unsigned core)
{
    vpil_irq_enable(0);
    if (setup)
        setup(core);
    if (core == 0) {
        burn(100);
        vpil_start();
    }
    for (;;)
        idle ? idle(core) : vpil_wait_for_interrupt();
}

__asm__(".pushsection .vectors, \"a\"\n"
        ".weak pend_sv, tick, release, second, timer, mail\n"
        ".word stack_top, reset\n .org 4 * 14\n .word pend_sv, tick, release, second\n"
        ".org 4 * (16 + 17)\n .word timer, mail\n"
        ".popsection\n"
        ".syntax unified\n .text\n .thumb_func\n"
        "reset: ldr r0, =0x5F000004\n ldr r0, [r0]\n lsls r1, r0, #11\n"
        "mov r2, sp\n subs r2, r1\n mov sp, r2\n bl start\n .ltorg\n");
