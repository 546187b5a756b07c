/* What the start-up, the C library's port and the threads share. Not for programs. */
#ifndef VPIL_INTERNAL_H
#define VPIL_INTERNAL_H

#include <stddef.h>
#include <vpil.h>

/* From the linker script: the symbols' addresses are the values. */
extern char vpil_heap_start_[], vpil_stack_top_[], vpil_stack_size[];

/* The lowest address of a core's own stack. */
VPIL_INLINE_ uintptr_t core_stack_limit(unsigned core)
{
    return (uintptr_t)vpil_stack_top_ - (core + 1) * (uintptr_t)vpil_stack_size;
}

/* Called where link-time optimisation cannot see: from assembly, libraries or generated code. */
#define KEPT __attribute__((used))

/* Ends a backtrace in a function written in assembly. */
#ifdef __GCC_HAVE_DWARF2_CFI_ASM
#define OUTERMOST_FRAME ".cfi_undefined lr\n"
#else
#define OUTERMOST_FRAME ""
#endif

VPIL_INLINE_ void memory_barrier(void) { __asm__ volatile("dmb" ::: "memory"); }
VPIL_INLINE_ void wait_for_event(void) { __asm__ volatile("wfe" ::: "memory"); }
/* The barrier lets a core that wakes see what was written before. */
VPIL_INLINE_ void send_event(void) { __asm__ volatile("dsb\n\tsev" ::: "memory"); }

/* A guard is a spin lock, held for a few instructions with interrupts masked. Guards never nest,
 * so on ARMv6-M, which has no exclusive accesses, one hardware lock stands in for them all. */
#define GUARD_HARDWARE_LOCK 31

/* Returns the interrupt mask that guard_leave restores. */
VPIL_INLINE_ uint32_t guard_enter(uint32_t *guard)
{
    uint32_t primask;
    __asm__ volatile("mrs %0, primask\n\tcpsid i" : "=r"(primask)::"memory");
#ifdef __ARM_FEATURE_LDREX
    uint32_t busy;
    __asm__ volatile("1: ldrex %0, %1\n\t"
                     "cmp %0, #0\n\t"
                     "bne 1b\n\t"
                     "strex %0, %2, %1\n\t"
                     "cmp %0, #0\n\t"
                     "bne 1b\n\t"
                     "dmb"
                     : "=&r"(busy), "+Q"(*guard)
                     : "r"(1)
                     : "cc", "memory");
#else
    (void)guard;
    vpil_lock(GUARD_HARDWARE_LOCK);
#endif
    return primask;
}

VPIL_INLINE_ void guard_leave(uint32_t *guard, uint32_t primask)
{
#ifdef __ARM_FEATURE_LDREX
    memory_barrier();
    *(volatile uint32_t *)guard = 0;
#else
    (void)guard;
    vpil_unlock(GUARD_HARDWARE_LOCK);
#endif
    __asm__ volatile("msr primask, %0" ::"r"(primask) : "memory");
}

/* Operations from Arm's "Semihosting for AArch32 and AArch64". */
enum { SYS_OPEN = 0x01, SYS_WRITE0 = 0x04, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT_EXTENDED = 0x20 };

VPIL_INLINE_ int semihost(int operation, const void *argument)
{
    register int r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

/* Prints the message and faults, so that vpil stops and names the place. */
VPIL_INLINE_ __attribute__((noreturn)) void fail(const char *message)
{
    semihost(SYS_WRITE0, message);
    __builtin_trap();
}

/* Moves the end of the heap and returns the old end, or NULL if there is no room. */
void *vpil_grow_heap_(ptrdiff_t bytes);
/* Takes memory for good from the top of what is free, or returns NULL. */
void *vpil_reserve_stack_(size_t bytes);

/* What a parked core calls once it is set. Being a pointer that pthread_create sets, it lets the
 * linker drop the scheduler from programs that create no thread. */
extern void (*volatile vpil_parked_core_job_)(void);

#endif
