/* A thread's life: attributes, creation, exit and join. */
#include <errno.h>
#include <stdlib.h>

#include "scheduler.h"

enum { DEFAULT_STACK_SIZE = 8192, CREATORS_CORE = -1 };

/* Covers these, the members of threads that belong to this file, and changes to the cores' lists. */
static uint32_t guard;
static struct vpil_thread pool[PTHREAD_THREADS_MAX];
/* Created threads that have not ended, and main. */
static unsigned living = 1;

int pthread_attr_init(pthread_attr_t *attributes)
{
    *attributes = (pthread_attr_t){.stack_size = DEFAULT_STACK_SIZE, .core = CREATORS_CORE};
    return 0;
}

int pthread_attr_destroy(pthread_attr_t *attributes)
{
    attributes->stack_size = 0;
    return 0;
}

int pthread_attr_setstacksize(pthread_attr_t *attributes, size_t bytes)
{
    if (bytes < PTHREAD_STACK_MIN || bytes > PTRDIFF_MAX)
        return EINVAL;
    /* The procedure call standard aligns SP to 8 bytes. */
    attributes->stack_size = (bytes + 7) & ~(size_t)7;
    return 0;
}

int pthread_attr_setaffinity_np(pthread_attr_t *attributes, size_t set_size, const cpu_set_t *set)
{
    if (set_size < sizeof *set)
        return EINVAL;
    for (unsigned core = 0; core < vpil_cores(); core++) {
        if (CPU_ISSET(core, set)) {
            attributes->core = (int)core;
            return 0;
        }
    }
    return EINVAL;
}

static bool is_free(pthread_t slot)
{
    /* A thread can be joined before its core has left its stack. */
    return !slot->routine || (slot->released && vpil_cores_[slot->core].running != slot);
}

/* Stacks are never given back, so an old one that is large enough comes first. */
static pthread_t claim_slot(size_t stack_size, void *(*routine)(void *))
{
    pthread_t best = NULL;
    uint32_t primask = guard_enter(&guard);
    for (pthread_t slot = pool; slot < pool + PTHREAD_THREADS_MAX; slot++) {
        if (!is_free(slot))
            continue;
        if (slot->stack_size >= stack_size || slot->stack_size == 0) {
            best = slot;
            break;
        }
        if (!best || slot->stack_size < best->stack_size)
            best = slot;
    }
    if (best) {
        best->routine = routine;
        best->released = false;
    }
    guard_leave(&guard, primask);
    return best;
}

static bool provide_stack(pthread_t thread, size_t bytes)
{
    if (thread->stack_size < bytes) {
        void *stack = vpil_reserve_stack_(bytes);
        if (!stack)
            return false;
        thread->stack_limit = stack;
        thread->stack_size = bytes;
    }
    vpil_prepare_stack_(thread);
    return true;
}

/* The link in a core's list that points to `thread`; for NULL, the end of the list. */
static volatile pthread_t *link_to(unsigned core, pthread_t thread)
{
    volatile pthread_t *link = &vpil_cores_[core].initial.next_on_core;
    while (*link != thread)
        link = &(*link)->next_on_core;
    return link;
}

int pthread_create(pthread_t *created, const pthread_attr_t *attributes, void *(*routine)(void *), void *argument)
{
    pthread_attr_t defaults;
    if (!attributes) {
        pthread_attr_init(&defaults);
        attributes = &defaults;
    }
    if (!routine || attributes->stack_size < PTHREAD_STACK_MIN || attributes->core < CREATORS_CORE ||
        attributes->core >= (int)vpil_cores())
        return EINVAL;

    pthread_t self = current_thread();
    pthread_t thread = claim_slot(attributes->stack_size, routine);
    if (!thread)
        return EAGAIN;
    if (!provide_stack(thread, attributes->stack_size)) {
        thread->routine = NULL;
        return EAGAIN;
    }
    thread->state = READY;
    thread->core = attributes->core == CREATORS_CORE ? self->core : (unsigned)attributes->core;
    thread->next_on_core = NULL;
    thread->value = argument;
    thread->joiner = NULL;
    thread->detached = false;
    *created = thread;

    uint32_t primask = guard_enter(&guard);
    living++;
    /* Its core reads the list without the guard. */
    memory_barrier();
    *link_to(thread->core, NULL) = thread;
    guard_leave(&guard, primask);
    send_event();
    return 0;
}

KEPT void vpil_run_thread_(pthread_t self)
{
    vpil_cores_[self->core].running = self;
    pthread_exit(self->routine(self->value));
}

void pthread_exit(void *result)
{
    pthread_t self = current_thread();
    bool created = self != &vpil_cores_[self->core].initial;

    vpil_check_may_switch_(self);
    uint32_t primask = guard_enter(&guard);
    if (created)
        *link_to(self->core, self) = self->next_on_core;
    bool last = (created || self->core == 0) && --living == 0;
    pthread_t joiner = self->joiner;
    self->value = result;
    self->state = ENDED;
    self->released = self->detached;
    guard_leave(&guard, primask);

    if (last)
        exit(0);
    if (joiner)
        wake(joiner);
    vpil_schedule_(self);
    __builtin_unreachable();
}

/* Why a thread can be neither joined nor detached, or 0. Needs the guard. */
static int refusal(pthread_t thread)
{
    if (!thread || thread->released)
        return ESRCH;
    return thread->detached || thread->joiner ? EINVAL : 0;
}

int pthread_join(pthread_t thread, void **result)
{
    pthread_t self = current_thread();

    uint32_t primask = guard_enter(&guard);
    int error = thread == self || (thread && thread == self->joiner) ? EDEADLK : refusal(thread);
    bool wait = !error && thread->state != ENDED;
    if (!error)
        thread->joiner = self;
    if (wait)
        self->state = BLOCKED;
    guard_leave(&guard, primask);
    if (error)
        return error;

    if (wait)
        vpil_schedule_(self);
    if (result)
        *result = thread->value;
    primask = guard_enter(&guard);
    thread->released = true;
    guard_leave(&guard, primask);
    return 0;
}

int pthread_detach(pthread_t thread)
{
    uint32_t primask = guard_enter(&guard);
    int error = refusal(thread);
    if (!error) {
        thread->detached = true;
        thread->released = thread->state == ENDED;
    }
    guard_leave(&guard, primask);
    return error;
}

pthread_t pthread_self(void) { return current_thread(); }
int pthread_equal(pthread_t a, pthread_t b) { return a == b; }
