/* A barrier made of a condition variable. No thread may pass it before all have come. */
#include "support.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t all_here = PTHREAD_COND_INITIALIZER;
static unsigned arrivals;

static void *meet(void *unused __attribute__((unused)))
{
    unsigned threads = 2 * vpil_cores(), waits = 0;
    for (unsigned round = 1; round <= 4; round++) {
        pthread_mutex_lock(&mutex);
        if (++arrivals == round * threads) {
            pthread_cond_broadcast(&all_here);
        } else {
            CHECK(pthread_cond_wait(&all_here, &mutex) == 0);
            waits++;
        }
        CHECK(arrivals >= round * threads);
        CHECK(pthread_mutex_unlock(&mutex) == 0);
    }
    return (void *)waits;
}

int main(void) { printf("waits %u\n", on_every_core(2, meet)); }
