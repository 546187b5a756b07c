#include "board.h"

struct { float position, speed; } inputs;
float duty[3], force, unused_variable, *nowhere;
const float gain = 2;
static float written_only;
const float *volatile gain_address = &gain;
volatile uint32_t hang, inputs_count;

static void always_inlined(void) { written_only = duty[1] = inputs.speed; }
void inlined_and_kept(void) { duty[2] = *gain_address; }
void inlined_and_stored(void) { duty[0] = inputs.position + (nowhere != 0); }
void (*volatile callback)(void) = inlined_and_stored;
void unused_function(void) { unused_variable++; }

NOINLINE void controller_step(void) {
    volatile float automatic = inputs.position;
    force = automatic / inputs.speed;
    while (hang) {}
}

void SysTick_Handler(void) {
    always_inlined();
    inlined_and_kept();
    inlined_and_stored();
    controller_step();
    inputs_count += callback != 0;
}

void reset(void) {
    start_ticks(1000);
    sleep_for_ever();
}
