/* A subset of POSIX threads that works across cores. docs/guide/firmware.md is the guide.
 *
 * A thread stays on one core and runs until it blocks, yields or ends. The core then runs its
 * ready thread that was created first. None of these functions is for interrupt handlers. */
#ifndef VPIL_PTHREAD_H
#define VPIL_PTHREAD_H

#include <sched.h>
#include <sys/_pthreadtypes.h>

#ifdef __cplusplus
extern "C" {
#endif

/* How many created threads can exist at once, on all cores together. */
#define PTHREAD_THREADS_MAX 64
#define PTHREAD_STACK_MIN 512

#define PTHREAD_MUTEX_INITIALIZER {{0, 0, 0}, 0}
#define PTHREAD_COND_INITIALIZER {{0, 0, 0}}

/* The defaults: the creator's core, and 8 KiB of stack, which interrupt handlers use too. */
int pthread_attr_init(pthread_attr_t *attributes);
int pthread_attr_destroy(pthread_attr_t *attributes);
/* EINVAL below PTHREAD_STACK_MIN. */
int pthread_attr_setstacksize(pthread_attr_t *attributes, size_t bytes);
/* Chooses the lowest core of the set. EINVAL if the platform has none of them. */
int pthread_attr_setaffinity_np(pthread_attr_t *attributes, size_t set_size, const cpu_set_t *set);

/* EAGAIN if there are too many threads, or no RAM for the stack. */
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*routine)(void *), void *argument);
/* EDEADLK for oneself or one's own joiner, EINVAL if detached or being joined, ESRCH if gone. */
int pthread_join(pthread_t thread, void **result);
int pthread_detach(pthread_t thread);
/* If main calls this, the program exits with 0 once every created thread has ended. */
void pthread_exit(void *result) __attribute__((noreturn));
pthread_t pthread_self(void);
int pthread_equal(pthread_t a, pthread_t b);

int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes);
/* EBUSY if locked. */
int pthread_mutex_destroy(pthread_mutex_t *mutex);
/* Waiters get the mutex in order of arrival. Locking it twice is a deadlock. */
int pthread_mutex_lock(pthread_mutex_t *mutex);
/* EBUSY if locked. */
int pthread_mutex_trylock(pthread_mutex_t *mutex);
/* EPERM unless the caller holds it. */
int pthread_mutex_unlock(pthread_mutex_t *mutex);

int pthread_cond_init(pthread_cond_t *condition, const pthread_condattr_t *attributes);
/* EBUSY if a thread waits. */
int pthread_cond_destroy(pthread_cond_t *condition);
/* EPERM unless the caller holds the mutex. */
int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);
int pthread_cond_signal(pthread_cond_t *condition);
int pthread_cond_broadcast(pthread_cond_t *condition);

#ifdef __cplusplus
}
#endif

#endif
