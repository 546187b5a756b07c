/* The order of scheduling, the reuse of threads, and the error codes. */
#include <signal.h>
#include <sys/types.h>

#include "support.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t gates[3];

static void *echo(void *argument) { pthread_exit(argument); }
static void *unlock(void *unused __attribute__((unused))) { return (void *)pthread_mutex_unlock(&mutex); }
static void *join_other(void *other) { return (void *)pthread_join(other, NULL); }

static void *pass_gate(void *gate)
{
    sem_wait(&gates[(uintptr_t)gate]);
    putchar('a' + (uintptr_t)gate);
    return NULL;
}

static void *outlive_main(void *main_thread)
{
    printf("main left %u\n", join(main_thread));
    return NULL;
}

static void ready_threads_run_in_order_of_creation(void)
{
    pthread_t threads[3];
    for (unsigned i = 0; i < 3; i++) {
        sem_init(&gates[i], 0, 0);
        threads[i] = spawn(0, pass_gate, i);
    }
    sched_yield();
    CHECK(sem_destroy(&gates[0]) == -1 && errno == EBUSY);
    for (unsigned i = 3; i--;)
        sem_post(&gates[i]);
    putchar('m');
    for (unsigned i = 3; i--;)
        join(threads[i]);
    putchar('\n');
}

static void threads_are_limited_and_reused(void)
{
    pthread_t threads[PTHREAD_THREADS_MAX], extra;
    for (unsigned i = 0; i < PTHREAD_THREADS_MAX; i++)
        threads[i] = spawn(0, echo, i);
    CHECK(pthread_create(&extra, NULL, echo, NULL) == EAGAIN);
    for (unsigned i = 0; i < PTHREAD_THREADS_MAX; i++)
        CHECK(join(threads[i]) == i);
    CHECK(pthread_join(threads[0], NULL) == ESRCH);
    for (unsigned i = 0; i < PTHREAD_THREADS_MAX + 6; i++) {
        CHECK(join(spawn(i, echo, i)) == i);
        extra = spawn(0, echo, 0);
        CHECK(pthread_detach(extra) == 0 && pthread_join(extra, NULL) == EINVAL);
        sched_yield();
    }
}

static void attributes_are_checked(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    cpu_set_t absent;
    CPU_ZERO(&absent);
    CPU_SET(vpil_cores(), &absent);
    pthread_attr_init(&attributes);
    CHECK(pthread_attr_setaffinity_np(&attributes, sizeof absent, &absent) == EINVAL);
    CHECK(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN - 1) == EINVAL);
    CHECK(pthread_attr_setstacksize(&attributes, 4 << 20) == 0);
    CHECK(pthread_create(&thread, &attributes, echo, NULL) == EAGAIN);
    pthread_attr_destroy(&attributes);
    CHECK(pthread_create(&thread, &attributes, echo, NULL) == EINVAL);
}

static void misuse_is_refused(void)
{
    sem_t semaphore;
    CHECK(pthread_join(pthread_self(), NULL) == EDEADLK);
    CHECK(join(spawn(0, join_other, (uintptr_t)pthread_self())) == EDEADLK);
    CHECK(pthread_mutex_unlock(&mutex) == EPERM && pthread_cond_wait(&condition, &mutex) == EPERM);
    CHECK(pthread_mutex_trylock(&mutex) == 0 && pthread_mutex_trylock(&mutex) == EBUSY);
    CHECK(pthread_mutex_destroy(&mutex) == EBUSY && join(spawn(1, unlock, 0)) == EPERM);
    CHECK(pthread_mutex_unlock(&mutex) == 0 && pthread_mutex_destroy(&mutex) == 0);
    CHECK(sem_init(&semaphore, 0, SEM_VALUE_MAX + 1u) == -1 && errno == EINVAL);
    CHECK(sem_init(&semaphore, 0, SEM_VALUE_MAX) == 0 && sem_post(&semaphore) == -1 && errno == EOVERFLOW);
    CHECK(sem_init(&semaphore, 0, 1) == 0 && sem_trywait(&semaphore) == 0);
    CHECK(sem_trywait(&semaphore) == -1 && errno == EAGAIN);
}

int main(void)
{
    ready_threads_run_in_order_of_creation();
    threads_are_limited_and_reused();
    attributes_are_checked();
    misuse_is_refused();
    spawn(1, outlive_main, (uintptr_t)pthread_self());
    pthread_exit((void *)7);
}
