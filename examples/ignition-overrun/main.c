/* A task for each block of the model, and a FIFO for each line between blocks. */
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <vpil.h>
#include <vpil_fifo.h>

#include "model.h"

static marks_t marks_buffer[4];
static rpm_offsets_t offsets_buffer[4];
static angles_t angles_buffer[4];
static vpil_fifo_t marks_fifo = VPIL_FIFO_INITIALIZER(marks_buffer);
static vpil_fifo_t offsets_fifo = VPIL_FIFO_INITIALIZER(offsets_buffer);
static vpil_fifo_t angles_fifo = VPIL_FIFO_INITIALIZER(angles_buffer);
static sem_t tick;

VPIL_INTERRUPT(0) { sem_post(&tick); }

static void rpm_offsets_task(void)
{
    marks_t marks;
    rpm_offsets_t offsets;

    vpil_fifo_get(&marks_fifo, &marks);
    calculate_rpm_offsets(&marks, &offsets);
    vpil_fifo_put(&offsets_fifo, &offsets);
}

static void angles_task(void)
{
    marks_t marks;
    angles_t angles;

    sem_wait(&tick);
    marks.major_mark = vpil_read_f64(0, 0);
    marks.minor_mark = vpil_read_f64(0, 1);
    vpil_fifo_put(&marks_fifo, &marks);
    calculate_angles(&marks, &angles);
    vpil_fifo_put(&angles_fifo, &angles);
}

static void ignition_task(void)
{
    angles_t angles;
    rpm_offsets_t offsets;
    sparks_t sparks;

    vpil_fifo_get(&angles_fifo, &angles);
    vpil_fifo_get(&offsets_fifo, &offsets);
    control_ignition(&offsets, &angles, &sparks);
    for (unsigned i = 0; i < 4; i++)
        vpil_write_f64(0, i, sparks.spark[i]);
}

static struct task {
    void (*step)(void);
    unsigned core;
    pthread_t thread;
} tasks[] = {
    {.step = rpm_offsets_task, .core = 1},
    {.step = angles_task, .core = 0},
    {.step = ignition_task, .core = 0},
};

static void *repeat(void *task)
{
    for (;;)
        ((struct task *)task)->step();
    return NULL;
}

int main(void)
{
    sem_init(&tick, 0, 0);
    for (struct task *task = tasks; task < tasks + sizeof tasks / sizeof *tasks; task++) {
        pthread_attr_t placement;
        cpu_set_t core;
        CPU_ZERO(&core);
        CPU_SET(task->core % vpil_cores(), &core);
        pthread_attr_init(&placement);
        pthread_attr_setaffinity_np(&placement, sizeof core, &core);
        if (pthread_create(&task->thread, &placement, repeat, task) != 0)
            return EXIT_FAILURE;
    }
    /* Lets this core's tasks reach their first wait. */
    sched_yield();
    vpil_irq_enable(0);
    vpil_start();
    pthread_exit(NULL);
}
