/* A timer interrupt on core 0 posts to a thread, which then sets the timer again and waits.
 * The delay grows by a cycle each time, so a post lands on every cycle of the way to sleep,
 * and one that was lost would be a deadlock. */
#include "support.h"

enum { LONGEST_DELAY = 250 };
static sem_t expired;

VPIL_INTERRUPT(VPIL_TIMER_IRQ)
{
    VPIL_TIMER->status = VPIL_TIMER_STATUS_EXPIRED;
    /* Reading back lets the line fall before the handler returns. */
    CHECK(VPIL_TIMER->status == 0);
    CHECK(sem_post(&expired) == 0);
}

static void *follow(void *unused __attribute__((unused)))
{
    unsigned served = 0;
    for (unsigned delay = 1; delay <= LONGEST_DELAY; delay++) {
        VPIL_TIMER->period = delay;
        VPIL_TIMER->control = VPIL_TIMER_CONTROL_ENABLE | VPIL_TIMER_CONTROL_IRQ | VPIL_TIMER_CONTROL_ONE_SHOT;
        served += sem_wait(&expired) == 0;
    }
    return (void *)served;
}

int main(void)
{
    int left;
    sem_init(&expired, 0, 0);
    vpil_irq_enable(VPIL_TIMER_IRQ);
    unsigned near = join(spawn(0, follow, 0));
    unsigned far = join(spawn(vpil_cores() - 1, follow, 0));
    sem_getvalue(&expired, &left);
    printf("near %u far %u left %d\n", near, far, left);
}
