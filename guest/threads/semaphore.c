/* Counting semaphores. */
#include <errno.h>
#include <semaphore.h>

#include "scheduler.h"

static int outcome(int error)
{
    if (!error)
        return 0;
    errno = error;
    return -1;
}

int sem_init(sem_t *semaphore, int shared __attribute__((unused)), unsigned value)
{
    if (value > SEM_VALUE_MAX)
        return outcome(EINVAL);
    *semaphore = (sem_t){.value = value};
    return 0;
}

int sem_destroy(sem_t *semaphore) { return outcome(semaphore->waiters.first ? EBUSY : 0); }

int sem_wait(sem_t *semaphore)
{
    pthread_t self = current_thread();
    uint32_t primask = guard_enter(&semaphore->waiters.guard);
    bool empty = semaphore->value == 0;
    if (empty)
        join_waiters(&semaphore->waiters, self);
    else
        semaphore->value--;
    guard_leave(&semaphore->waiters.guard, primask);
    /* The post that wakes this thread goes to it, not into the value. */
    if (empty)
        vpil_schedule_(self);
    return 0;
}

int sem_trywait(sem_t *semaphore)
{
    uint32_t primask = guard_enter(&semaphore->waiters.guard);
    bool empty = semaphore->value == 0;
    if (!empty)
        semaphore->value--;
    guard_leave(&semaphore->waiters.guard, primask);
    return outcome(empty ? EAGAIN : 0);
}

int sem_post(sem_t *semaphore)
{
    uint32_t primask = guard_enter(&semaphore->waiters.guard);
    pthread_t oldest = take_waiter(&semaphore->waiters);
    bool full = !oldest && semaphore->value == SEM_VALUE_MAX;
    if (!oldest && !full)
        semaphore->value++;
    guard_leave(&semaphore->waiters.guard, primask);
    if (oldest)
        wake(oldest);
    return outcome(full ? EOVERFLOW : 0);
}

int sem_getvalue(sem_t *semaphore, int *value)
{
    *value = (int)*(volatile unsigned *)&semaphore->value;
    return 0;
}
