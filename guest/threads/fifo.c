/* The bounded FIFO: a ring of bytes under a mutex and two condition variables. */
#include <string.h>
#include <vpil_fifo.h>

static size_t wrap(const vpil_fifo_t *fifo, size_t offset)
{
    return offset >= fifo->capacity ? offset - fifo->capacity : offset;
}

static void wait_for(vpil_fifo_t *fifo, pthread_cond_t *condition, unsigned *waiting)
{
    ++*waiting;
    pthread_cond_wait(condition, &fifo->mutex);
    --*waiting;
}

/* Unlocks first, so that the thread that wakes does not block again on the mutex. */
static void finish(vpil_fifo_t *fifo, pthread_cond_t *condition, unsigned waiting)
{
    pthread_mutex_unlock(&fifo->mutex);
    if (waiting)
        pthread_cond_signal(condition);
}

void vpil_fifo_put(vpil_fifo_t *fifo, const void *item)
{
    pthread_mutex_lock(&fifo->mutex);
    while (fifo->used == fifo->capacity)
        wait_for(fifo, &fifo->not_full, &fifo->waiting_putters);
    memcpy((char *)fifo->storage + wrap(fifo, fifo->oldest + fifo->used), item, fifo->item_size);
    fifo->used += fifo->item_size;
    finish(fifo, &fifo->not_empty, fifo->waiting_getters);
}

void vpil_fifo_get(vpil_fifo_t *fifo, void *item)
{
    pthread_mutex_lock(&fifo->mutex);
    while (fifo->used == 0)
        wait_for(fifo, &fifo->not_empty, &fifo->waiting_getters);
    memcpy(item, (char *)fifo->storage + fifo->oldest, fifo->item_size);
    fifo->oldest = wrap(fifo, fifo->oldest + fifo->item_size);
    fifo->used -= fifo->item_size;
    finish(fifo, &fifo->not_full, fifo->waiting_putters);
}
