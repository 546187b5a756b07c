/* Programs that must be stopped. The test writes the address of one of these functions to `mistake`. */
#include <assert.h>

#include "support.h"

static pthread_mutex_t left = PTHREAD_MUTEX_INITIALIZER, right = PTHREAD_MUTEX_INITIALIZER;
static sem_t has_left, has_right;
static volatile unsigned reached;

static void *right_then_left(void *unused)
{
    pthread_mutex_lock(&right);
    sem_post(&has_right);
    sem_wait(&has_left);
    pthread_mutex_lock(&left); /* stuck on the left */
    reached++;
    return unused;
}

static void *left_then_right(void *unused)
{
    pthread_mutex_lock(&left);
    sem_post(&has_left);
    sem_wait(&has_right);
    pthread_mutex_lock(&right); /* stuck on the right */
    reached++;
    return unused;
}

void lock_crosswise(void)
{
    spawn(0, left_then_right, 0);
    spawn(1, right_then_left, 0);
    pthread_exit(NULL);
}

static void *fill_the_stack(void *unused)
{
    volatile char large[9000];
    for (unsigned i = 0; i < sizeof large; i++)
        large[i] = 0;
    return unused;
}

void overflow(void) { join(spawn(0, fill_the_stack, 0)); }

void SVC_Handler(void) { sem_wait(&has_left); }
void wait_in_handler(void) { __asm__ volatile("svc 0"); }

void failed_assertion(void) { assert(reached == 1); }

void (*volatile mistake)(void) __attribute__((section(".noinit")));

int main(void)
{
    /* So that the linker keeps them. */
    __asm__("" ::"r"(lock_crosswise), "r"(overflow), "r"(wait_in_handler), "r"(failed_assertion));
    sem_init(&has_left, 0, 0);
    sem_init(&has_right, 0, 0);
    mistake();
}
