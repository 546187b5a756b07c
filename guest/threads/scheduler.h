/* Threads as the scheduler and the objects that block them see them. Not for programs. */
#ifndef VPIL_SCHEDULER_H
#define VPIL_SCHEDULER_H

#include <pthread.h>

#include "../start/internal.h"

/* A running thread is READY too. Only a thread itself leaves READY, and only its one waker
 * returns it there, so the state needs no lock. */
enum thread_state { READY, BLOCKED, ENDED };

/* Aligned so that what a switch or a wake-up touches shares one cache line. */
struct __attribute__((aligned(32))) vpil_thread {
    uint32_t *saved_sp; /* First: the context switch relies on it. */
    volatile enum thread_state state;
    unsigned core;
    volatile pthread_t next_on_core;
    pthread_t next_waiter;
    uint32_t *stack_limit;

    /* The rest belongs to thread.c. */
    size_t stack_size;
    void *(*routine)(void *);
    void *value; /* The routine's argument, and later its result. */
    pthread_t joiner;
    bool detached, released;
};

struct core {
    /* main or vpil_core_main, and the head of the core's list. It stays there when it has ended. */
    struct vpil_thread initial;
    /* Whose stack the core is on. NULL until the core first needs to know. */
    volatile pthread_t running;
};

extern struct core vpil_cores_[VPIL_MAX_CORES];

/* Makes a thread of whatever the core has been running since reset. */
pthread_t vpil_adopt_core_(unsigned core);
/* Lays out the stack so that the first switch to the thread calls vpil_run_thread_. */
void vpil_prepare_stack_(pthread_t thread);
__attribute__((noreturn)) void vpil_run_thread_(pthread_t self);
/* Stops the program if the caller is an interrupt handler, or has overflowed its stack. */
void vpil_check_may_switch_(pthread_t self);
/* Runs other threads, or sleeps, until the caller is READY. */
void vpil_schedule_(pthread_t self);

VPIL_INLINE_ pthread_t current_thread(void)
{
    unsigned core = vpil_core();
    pthread_t running = vpil_cores_[core].running;
    return __builtin_expect(running != NULL, 1) ? running : vpil_adopt_core_(core);
}

/* Call it after leaving the guard: the thread may destroy the object as soon as it runs. */
VPIL_INLINE_ void wake(pthread_t thread)
{
    unsigned core = thread->core;
    memory_barrier();
    thread->state = READY;
    /* This core needs no event: either it is awake, or the return from this handler is one. */
    if (core != vpil_core())
        send_event();
}

/* The next two need the guard of `waiters`. */

VPIL_INLINE_ void join_waiters(struct vpil_waiters *waiters, pthread_t self)
{
    self->state = BLOCKED;
    self->next_waiter = NULL;
    if (waiters->first)
        waiters->last->next_waiter = self;
    else
        waiters->first = self;
    waiters->last = self;
}

VPIL_INLINE_ pthread_t take_waiter(struct vpil_waiters *waiters)
{
    pthread_t oldest = waiters->first;
    if (oldest)
        waiters->first = oldest->next_waiter;
    return oldest;
}

#endif
