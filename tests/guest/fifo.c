/* A producer on every core fills a small FIFO faster than main empties it. */
#include <vpil_fifo.h>

#include "support.h"

enum { ITEMS = 12, SLOTS = 3 };
/* Of an odd size. */
static struct item { uint8_t producer, number, check; } slots[SLOTS];
static vpil_fifo_t fifo = VPIL_FIFO_INITIALIZER(slots);
static volatile unsigned put[VPIL_MAX_CORES];

static void *produce(void *argument)
{
    uint8_t producer = (uintptr_t)argument;
    for (uint8_t number = 0; number < ITEMS; number++) {
        vpil_fifo_put(&fifo, &(struct item){producer, number, producer ^ number});
        put[producer]++;
    }
    return NULL;
}

static unsigned all_put(void)
{
    unsigned sum = 0;
    for (unsigned i = 0; i < vpil_cores(); i++)
        sum += put[i];
    return sum;
}

int main(void)
{
    unsigned next[VPIL_MAX_CORES] = {0}, got = 0;
    for (unsigned i = 0; i < vpil_cores(); i++)
        spawn(i, produce, i);
    while (all_put() < SLOTS)
        sched_yield();
    idle(1000);
    printf("full at %u\n", all_put());
    while (got < ITEMS * vpil_cores()) {
        struct item item;
        vpil_fifo_get(&fifo, &item);
        CHECK(item.number == next[item.producer]++ && item.check == (item.producer ^ item.number));
        CHECK(all_put() <= ++got + SLOTS);
    }
    printf("got %u\n", got);
    pthread_exit(NULL);
}
