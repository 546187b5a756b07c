/* POSIX's unnamed semaphores. They work across cores. A call that fails returns -1 and sets errno. */
#ifndef VPIL_SEMAPHORE_H
#define VPIL_SEMAPHORE_H

#include <sys/_pthreadtypes.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SEM_VALUE_MAX 0x7FFFFFFF

/* The members are private. */
typedef struct {
    struct vpil_waiters waiters;
    unsigned value;
} sem_t;

/* `shared` makes no difference. EINVAL above SEM_VALUE_MAX. */
int sem_init(sem_t *semaphore, int shared, unsigned value);
/* EBUSY if a thread waits. */
int sem_destroy(sem_t *semaphore);
/* Waiters are served in order of arrival. */
int sem_wait(sem_t *semaphore);

/* Interrupt handlers may call these three, but NMI and fault handlers may not. */

/* EOVERFLOW at SEM_VALUE_MAX. */
int sem_post(sem_t *semaphore);
/* EAGAIN at zero. */
int sem_trywait(sem_t *semaphore);
int sem_getvalue(sem_t *semaphore, int *value);

#ifdef __cplusplus
}
#endif

#endif
