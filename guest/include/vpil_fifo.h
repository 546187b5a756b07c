/* A bounded queue between any threads on any cores. Items are copied in and out.
 *
 *     static struct sample slots[4];
 *     static vpil_fifo_t samples = VPIL_FIFO_INITIALIZER(slots);
 */
#ifndef VPIL_FIFO_H
#define VPIL_FIFO_H

#include <pthread.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The members are private. What every call writes lies in the first 32 bytes: one cache line. */
typedef struct __attribute__((aligned(32))) {
    pthread_mutex_t mutex;
    size_t oldest, used;
    unsigned waiting_putters, waiting_getters;
    void *storage;
    size_t item_size, capacity;
    pthread_cond_t not_empty, not_full;
} vpil_fifo_t;

/* An empty FIFO that keeps its items in `array`, whose type gives their size and greatest number. */
#define VPIL_FIFO_INITIALIZER(array)                                                      \
    {PTHREAD_MUTEX_INITIALIZER, 0, 0, 0, 0, (array), sizeof((array)[0]), sizeof(array), \
     PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER}

/* Appends an item, blocking while the FIFO is full. */
void vpil_fifo_put(vpil_fifo_t *fifo, const void *item);
/* Removes the oldest item, blocking while the FIFO is empty. */
void vpil_fifo_get(vpil_fifo_t *fifo, void *item);

#ifdef __cplusplus
}
#endif

#endif
