/* Shared by the programs that test guest/. */
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <vpil.h>

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))

/* Cores beyond the platform's wrap round. */
static inline pthread_t spawn(unsigned core, void *(*routine)(void *), uintptr_t argument)
{
    pthread_attr_t attributes;
    cpu_set_t set;
    pthread_t thread;
    CPU_ZERO(&set);
    CPU_SET(core % vpil_cores(), &set);
    CHECK(pthread_attr_init(&attributes) == 0);
    CHECK(pthread_attr_setaffinity_np(&attributes, sizeof set, &set) == 0);
    CHECK(pthread_create(&thread, &attributes, routine, (void *)argument) == 0);
    return thread;
}

static inline unsigned join(pthread_t thread)
{
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return (uintptr_t)result;
}

/* Runs `routine(i)` as thread i on core i, with `each` threads on every core, and sums the results. */
static inline unsigned on_every_core(unsigned each, void *(*routine)(void *))
{
    pthread_t threads[PTHREAD_THREADS_MAX];
    unsigned sum = 0;
    for (unsigned i = 0; i < each * vpil_cores(); i++)
        threads[i] = spawn(i, routine, i);
    for (unsigned i = 0; i < each * vpil_cores(); i++)
        sum += join(threads[i]);
    return sum;
}

static inline void idle(unsigned turns)
{
    while (turns--)
        __asm__ volatile("nop");
}
