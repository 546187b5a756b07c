/* Mutexes and condition variables. */
#include <errno.h>

#include "scheduler.h"

int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes)
{
    if (attributes)
        return EINVAL;
    *mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    return 0;
}

int pthread_mutex_destroy(pthread_mutex_t *mutex) { return mutex->owner ? EBUSY : 0; }

int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    pthread_t self = current_thread();
    uint32_t primask = guard_enter(&mutex->waiters.guard);
    bool taken = mutex->owner;
    if (__builtin_expect(taken, 0))
        join_waiters(&mutex->waiters, self);
    else
        mutex->owner = self;
    guard_leave(&mutex->waiters.guard, primask);
    /* Whoever wakes this thread has made it the owner. */
    if (__builtin_expect(taken, 0))
        vpil_schedule_(self);
    return 0;
}

int pthread_mutex_trylock(pthread_mutex_t *mutex)
{
    pthread_t self = current_thread();
    uint32_t primask = guard_enter(&mutex->waiters.guard);
    bool taken = mutex->owner;
    if (!taken)
        mutex->owner = self;
    guard_leave(&mutex->waiters.guard, primask);
    return taken ? EBUSY : 0;
}

int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    if (mutex->owner != current_thread())
        return EPERM;
    uint32_t primask = guard_enter(&mutex->waiters.guard);
    pthread_t heir = mutex->owner = take_waiter(&mutex->waiters);
    guard_leave(&mutex->waiters.guard, primask);
    if (heir)
        wake(heir);
    return 0;
}

int pthread_cond_init(pthread_cond_t *condition, const pthread_condattr_t *attributes)
{
    if (attributes)
        return EINVAL;
    *condition = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
    return 0;
}

int pthread_cond_destroy(pthread_cond_t *condition) { return condition->waiters.first ? EBUSY : 0; }

int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    pthread_t self = current_thread();
    if (mutex->owner != self)
        return EPERM;
    /* In the queue before the mutex is free, so that no signal falls between. */
    uint32_t primask = guard_enter(&condition->waiters.guard);
    join_waiters(&condition->waiters, self);
    guard_leave(&condition->waiters.guard, primask);
    pthread_mutex_unlock(mutex);
    vpil_schedule_(self);
    return pthread_mutex_lock(mutex);
}

int pthread_cond_signal(pthread_cond_t *condition)
{
    uint32_t primask = guard_enter(&condition->waiters.guard);
    pthread_t oldest = take_waiter(&condition->waiters);
    guard_leave(&condition->waiters.guard, primask);
    if (oldest)
        wake(oldest);
    return 0;
}

int pthread_cond_broadcast(pthread_cond_t *condition)
{
    uint32_t primask = guard_enter(&condition->waiters.guard);
    struct vpil_waiters all = condition->waiters;
    condition->waiters.first = NULL;
    guard_leave(&condition->waiters.guard, primask);
    for (pthread_t thread; (thread = take_waiter(&all));)
        wake(thread);
    return 0;
}
