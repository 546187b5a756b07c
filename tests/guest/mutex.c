/* Increments that would be lost without the mutex, between cores and between threads of one core. */
#include "support.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile unsigned counter;

static void *count(void *argument)
{
    unsigned index = (uintptr_t)argument;
    CHECK(vpil_core() == index % vpil_cores());
    for (unsigned round = 0; round < 10; round++) {
        if (round % 3 != 0 || pthread_mutex_trylock(&mutex) != 0)
            CHECK(pthread_mutex_lock(&mutex) == 0);
        unsigned seen = counter;
        sched_yield();
        counter = seen + 1;
        CHECK(pthread_mutex_unlock(&mutex) == 0);
        idle(index * round % 23);
    }
    return argument;
}

int main(void)
{
    unsigned results = on_every_core(2, count);
    printf("counter %u results %u\n", counter, results);
}
