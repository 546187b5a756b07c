/* The controller's blocks as three threads on two cores. Core 0 does all input and output.
 *
 *   core 0:  interrupt -> angles_thread --positions--> ignition_thread -> sparks
 *                              | minor_marks                ^ speeds
 *   core 1:                    +-------> rpm_thread --------+
 */
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <vpil.h>
#include <vpil_fifo.h>

#include "controller.h"

#define CHANNEL 0
#define RELEASE_IRQ 0
enum { MAJOR_MARK_SLOT, MINOR_MARK_SLOT };

static sem_t released, rehearsed;

/* A step is over before the next begins, so one slot each is enough. */
static OWN_CACHE_LINE uint32_t minor_mark_slots[1];
static OWN_CACHE_LINE struct speed speed_slots[1];
static OWN_CACHE_LINE struct position position_slots[1];
static vpil_fifo_t minor_marks = VPIL_FIFO_INITIALIZER(minor_mark_slots);
static vpil_fifo_t speeds = VPIL_FIFO_INITIALIZER(speed_slots);
static vpil_fifo_t positions = VPIL_FIFO_INITIALIZER(position_slots);

VPIL_INTERRUPT(RELEASE_IRQ) { sem_post(&released); }

/* The rehearsal must run the very code that later steps run, not a copy. */
#define NOT_COPIED __attribute__((noipa))

static NOT_COPIED void pass_on_marks(bool major_mark, uint32_t minor_mark)
{
    /* Core 1's share goes out first, so that both cores work at once. */
    vpil_fifo_put(&minor_marks, &minor_mark);
    struct position position = calculate_angles(major_mark, minor_mark);
    vpil_fifo_put(&positions, &position);
}

static NOT_COPIED unsigned choose_cylinder(void)
{
    struct position position;
    struct speed speed;
    vpil_fifo_get(&positions, &position);
    vpil_fifo_get(&speeds, &speed);
    return control_ignition(speed, position);
}

static void *angles_thread(void *unused)
{
    /* With cold caches the first step would be late, so all three threads rehearse one before the
     * loop starts. A minor mark that is high from the outset is no tooth, and affects no output. */
    pass_on_marks(false, true);
    sem_wait(&rehearsed);

    vpil_irq_enable(RELEASE_IRQ);
    vpil_start();
    for (;;) {
        sem_wait(&released);
        pass_on_marks(vpil_read_u32(CHANNEL, MAJOR_MARK_SLOT), vpil_read_u32(CHANNEL, MINOR_MARK_SLOT));
    }
    return unused;
}

static void *rpm_thread(void *unused)
{
    for (;;) {
        uint32_t minor_mark;
        vpil_fifo_get(&minor_marks, &minor_mark);
        struct speed speed = calculate_rpm_offsets(minor_mark);
        vpil_fifo_put(&speeds, &speed);
    }
    return unused;
}

static void *ignition_thread(void *unused)
{
    choose_cylinder();
    sem_post(&rehearsed);
    for (;;) {
        unsigned cylinder = choose_cylinder();
        for (unsigned slot = 0; slot < 4; slot++)
            vpil_write_u32(CHANNEL, slot, cylinder == slot + 1);
    }
    return unused;
}

static void spawn(void *(*routine)(void *), unsigned core)
{
    pthread_t thread;
    pthread_attr_t attributes;
    cpu_set_t cores;

    /* On a platform with one core, that core runs everything. */
    CPU_ZERO(&cores);
    CPU_SET(core % vpil_cores(), &cores);
    pthread_attr_init(&attributes);
    if (pthread_attr_setaffinity_np(&attributes, sizeof cores, &cores) != 0 ||
        pthread_create(&thread, &attributes, routine, NULL) != 0)
        exit(EXIT_FAILURE);
}

int main(void)
{
    sem_init(&released, 0, 0);
    sem_init(&rehearsed, 0, 0);
    spawn(rpm_thread, 1);
    spawn(angles_thread, 0);
    spawn(ignition_thread, 0);
    pthread_exit(NULL);
}
