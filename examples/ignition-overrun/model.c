/* Every block is evaluated in every step, in double precision, which the Cortex-M4F's FPU lacks. */
#include "model.h"

#include <stdint.h>

static const struct {
    real_t steps_per_minute, turn, tooth, stroke, mark_to_top_dead_centre, longest_gap, pulse_steps;
    real_t map_rpm[9], map_advance[9], firing_order[4];
} parameters = {
    .steps_per_minute = 12e6,
    .turn = 36000.0,
    .tooth = 1000.0,
    .stroke = 18000.0,
    .mark_to_top_dead_centre = 9000.0,
    .longest_gap = 65535.0,
    .pulse_steps = 20.0,
    .map_rpm = {0.0, 1000.0, 2000.0, 3000.0, 4000.0, 5000.0, 6000.0, 7000.0, 8000.0},
    .map_advance = {600.0, 1000.0, 1600.0, 2200.0, 2700.0, 3100.0, 3400.0, 3600.0, 3600.0},
    .firing_order = {1.0, 3.0, 4.0, 2.0},
};

#define WINDOW 6

static struct {
    real_t previous_mark, counter, teeth, gaps[WINDOW];
} rpm_state = {.previous_mark = 1.0};

static struct {
    real_t previous_mark, counter, synchronised, tooth_angle;
} angles_state = {.previous_mark = 1.0};

static struct {
    real_t cylinder, pulse;
} ignition_state;

/* No signal is negative. */
static real_t round_down(real_t value) { return (real_t)(uint32_t)value; }
static real_t minimum(real_t a, real_t b) { return a < b ? a : b; }
static real_t modulo(real_t value, real_t period) { return value - period * round_down(value / period); }

static int rising_edge(real_t signal, real_t *previous)
{
    int rose = signal > 0.5 && *previous <= 0.5;
    *previous = signal;
    return rose;
}

static real_t look_up(real_t x, const real_t *xs, const real_t *ys, int points)
{
    int i = 0;
    x = minimum(x, xs[points - 1]);
    while (x > xs[i + 1])
        i++;
    return (ys[i] * (xs[i + 1] - x) + ys[i + 1] * (x - xs[i])) / (xs[i + 1] - xs[i]);
}

void calculate_rpm_offsets(const marks_t *marks, rpm_offsets_t *out)
{
    rpm_state.counter = minimum(rpm_state.counter + 1.0, parameters.longest_gap);
    if (rising_edge(marks->minor_mark, &rpm_state.previous_mark)) {
        for (int i = WINDOW - 1; i > 0; i--)
            rpm_state.gaps[i] = rpm_state.gaps[i - 1];
        rpm_state.gaps[0] = rpm_state.counter;
        rpm_state.counter = 0.0;
        rpm_state.teeth += 1.0;
    }

    out->valid = rpm_state.teeth > WINDOW ? 1.0 : 0.0;
    out->window_steps = 0.0;
    for (int i = 0; i < WINDOW; i++)
        out->window_steps += rpm_state.gaps[i];

    real_t rpm = 0.0;
    if (out->valid != 0.0)
        rpm = round_down(parameters.steps_per_minute * WINDOW * parameters.tooth / (parameters.turn * out->window_steps));
    out->advance = round_down(look_up(rpm, parameters.map_rpm, parameters.map_advance, 9));
}

void calculate_angles(const marks_t *marks, angles_t *out)
{
    angles_state.counter = minimum(angles_state.counter + 1.0, parameters.longest_gap);
    if (rising_edge(marks->minor_mark, &angles_state.previous_mark)) {
        angles_state.counter = 0.0;
        angles_state.tooth_angle = modulo(angles_state.tooth_angle + parameters.tooth, 4.0 * parameters.stroke);
        if (marks->major_mark > 0.5) {
            angles_state.tooth_angle = 0.0;
            angles_state.synchronised = 1.0;
        }
    }
    out->synchronised = angles_state.synchronised;
    out->tooth_angle = angles_state.tooth_angle;
    out->steps_since_tooth = angles_state.counter;
}

void control_ignition(const rpm_offsets_t *offsets, const angles_t *angles, sparks_t *out)
{
    if (offsets->valid != 0.0 && angles->synchronised != 0.0) {
        real_t past_tooth = round_down(angles->steps_since_tooth * WINDOW * parameters.tooth / offsets->window_steps);
        real_t angle = angles->tooth_angle + minimum(past_tooth, parameters.tooth - 1.0);
        real_t to_top_dead_centre = parameters.mark_to_top_dead_centre - modulo(angle, parameters.stroke);
        real_t cylinder = parameters.firing_order[(int)(angle / parameters.stroke)];
        if (to_top_dead_centre > 0.0 && to_top_dead_centre <= offsets->advance && cylinder != ignition_state.cylinder) {
            ignition_state.cylinder = cylinder;
            ignition_state.pulse = parameters.pulse_steps;
        }
    }
    for (int i = 0; i < 4; i++)
        out->spark[i] = ignition_state.pulse > 0.0 && ignition_state.cylinder == i + 1.0 ? 1.0 : 0.0;
    if (ignition_state.pulse > 0.0)
        ignition_state.pulse -= 1.0;
}
