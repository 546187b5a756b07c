/* Laid out as Simulink's Embedded Coder lays out a model with a base rate and a slower one. */
#include "board.h"

typedef double real_T;
typedef struct { real_T level; real_T position; } ExtU_model_T;
typedef struct { real_T trim; real_T force; } ExtY_model_T;

ExtU_model_T model_U;
ExtY_model_T model_Y;
real_T slow_position;
/* The step with this number takes `extra_rounds` longer. */
volatile uint32_t long_step = 3, extra_rounds;

NOINLINE void model_step0(void) {
    static uint32_t number;
    model_Y.force = -16384.0 * model_U.position;
    if (number++ == long_step) delay(extra_rounds);
}

NOINLINE void model_step1(void) { model_Y.trim = 2.0 * slow_position; }

void SysTick_Handler(void) {
    static uint32_t ticks;
    model_step0();
    if (++ticks % 4 == 0) model_step1();
}

void reset(void) {
    start_ticks(1000);
    sleep_for_ever();
}
