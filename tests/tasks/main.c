/* In each step, `control` needs a mutex that `logger` holds, and `comms` gets in the way. With
 * DEADLOCK, `logger` then needs one that `control` holds. With ALONE, the program releases itself. */
#include "start.h"

#ifndef PACKET
#define PACKET 256
#endif

static void when_idle(void);
#include "kernel.h"

mutex bus, flash;
volatile float factor = 1.5f;
volatile int count = 41;

static void when_idle(void)
{
#ifdef ALONE
    set_state(LOGGER, READY, NULL);
#endif
}

void release(void)
{
    NOPS(2000);
    set_state(LOGGER, READY, NULL);
#ifdef FreeRTOS
    reschedule();
#endif
}

static void idle_task(void)
{
    for (;;)
        when_idle(), reschedule();
}

APART static void write_log(void)
{
    NOPS(500);
#ifdef DEADLOCK
    lock(&flash);
#endif
}

static void logger(void)
{
    for (;; suspend())
        lock(&bus), wake(CONTROL), write_log(), unlock(&bus);
}

APART static void send(void)
{
    volatile char packet[PACKET];
    packet[PACKET - 1] = 1;
    (void)packet[PACKET - 1];
    NOPS(1000);
}

static void comms(void)
{
    for (;; suspend())
        send();
}

/* Its variables live in registers that the kernel must save. */
APART static void regulate(void)
{
    float gain = factor * 2;
    int ticks = count + 1;
    lock(&bus);
    factor = gain / 2, count = ticks - 1;
}

static void control(void)
{
    for (;; suspend()) {
        lock(&flash), wake(COMMS), regulate(), unlock(&bus), unlock(&flash);
#ifndef ALONE
        finish();
#endif
    }
}

static void (*const entries[TASKS])(void) = {idle_task, logger, comms, control};

void setup(unsigned core)
{
    (void)core;
    create_tasks();
#ifndef ALONE
    vpil_start();
#endif
    start_first_task();
}
