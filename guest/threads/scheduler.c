/* One non-preemptive scheduler for each core: it runs the first ready thread of the core's list. */
#include <string.h>

#include "scheduler.h"

struct core vpil_cores_[VPIL_MAX_CORES];

/* In the lowest word of every stack. */
#define CANARY 0x57AC4E4Du

/* What switch_stacks leaves on a stack: the registers that the procedure call standard has a
 * callee preserve, and FPSCR, so that each thread has its own rounding mode. */
struct saved_registers {
#ifdef __ARM_FP
    uint32_t s16_to_s31[16], fpscr;
#endif
    uint32_t r4_to_r11[8];
    void (*pc)(void);
};

/* `next` is still in r0 when the other thread goes on, for enter_thread. */
static __attribute__((naked, noipa)) void switch_stacks(pthread_t next __attribute__((unused)),
                                                        pthread_t self __attribute__((unused)))
{
    __asm__(
#if __ARM_ARCH_ISA_THUMB == 1
        "push {r4-r7, lr}\n"
        "mov r4, r8\n mov r5, r9\n mov r6, r10\n mov r7, r11\n"
        "push {r4-r7}\n"
#elif defined(__ARM_FP)
        "vmrs r3, fpscr\n"
        "push {r3-r11, lr}\n"
        "vpush {s16-s31}\n"
#else
        "push {r4-r11, lr}\n"
#endif
        "mov r2, sp\n"
        "str r2, [r1]\n"
        "ldr r2, [r0]\n"
        "mov sp, r2\n"
#if __ARM_ARCH_ISA_THUMB == 1
        "pop {r4-r7}\n"
        "mov r8, r4\n mov r9, r5\n mov r10, r6\n mov r11, r7\n"
        "pop {r4-r7, pc}\n"
#elif defined(__ARM_FP)
        "vpop {s16-s31}\n"
        "pop {r3-r11, lr}\n"
        "vmsr fpscr, r3\n"
        "bx lr\n"
#else
        "pop {r4-r11, pc}\n"
#endif
    );
}

static __attribute__((naked)) void enter_thread(void) { __asm__(OUTERMOST_FRAME "bl vpil_run_thread_"); }

void vpil_prepare_stack_(pthread_t thread)
{
    struct saved_registers *saved = (struct saved_registers *)((char *)thread->stack_limit + thread->stack_size) - 1;
    memset(saved, 0, sizeof *saved);
    saved->pc = enter_thread;
#ifdef __ARM_FP
    /* POSIX: a thread inherits its creator's floating-point environment. */
    __asm__ volatile("vmrs %0, fpscr" : "=r"(saved->fpscr));
#endif
    thread->saved_sp = (uint32_t *)saved;
    *thread->stack_limit = CANARY;
}

static void end_initial_thread(void) { pthread_exit(NULL); }

pthread_t vpil_adopt_core_(unsigned core)
{
    pthread_t self = &vpil_cores_[core].initial;
    self->core = core;
    self->stack_limit = (uint32_t *)core_stack_limit(core);
    *self->stack_limit = CANARY;
    vpil_cores_[core].running = self;
    vpil_parked_core_job_ = end_initial_thread;
    return self;
}

void vpil_check_may_switch_(pthread_t self)
{
    uint32_t exception;
    uintptr_t sp;
    __asm__ volatile("mrs %0, ipsr\n\tmov %1, sp" : "=r"(exception), "=r"(sp));
    if (exception != 0)
        fail("vpil: an interrupt handler tried to block or yield\n");
    if (sp - sizeof(struct saved_registers) <= (uintptr_t)self->stack_limit || *self->stack_limit != CANARY)
        fail("vpil: a thread overflowed its stack\n");
}

VPIL_INLINE_ pthread_t first_ready(pthread_t thread)
{
    while (thread && thread->state != READY)
        thread = thread->next_on_core;
    return thread;
}

VPIL_INLINE_ void switch_to(pthread_t next, pthread_t self)
{
    memory_barrier();
    switch_stacks(next, self);
    vpil_cores_[self->core].running = self;
}

void vpil_schedule_(pthread_t self)
{
    pthread_t head = &vpil_cores_[self->core].initial;

    vpil_check_may_switch_(self);
    for (;;) {
        pthread_t next = first_ready(head);
        if (next == self)
            break;
        /* An ended thread gives up its stack and lets a blocked one do the sleeping, so that the
         * backtrace of a deadlock shows a thread that is stuck. */
        if (!next && self->state == ENDED) {
            for (next = head; next->next_on_core;)
                next = next->next_on_core;
        }
        if (next && next != self) {
            switch_to(next, self);
            if (self->state == READY)
                break;
        } else {
            /* No wake-up since the search is lost: it has set the event register. */
            wait_for_event();
        }
    }
    memory_barrier();
}

int sched_yield(void)
{
    pthread_t self = current_thread();

    vpil_check_may_switch_(self);
    pthread_t next = first_ready(self->next_on_core);
    if (!next)
        next = first_ready(&vpil_cores_[self->core].initial);
    if (next != self)
        switch_to(next, self);
    return 0;
}
