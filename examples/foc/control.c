/* An angle tracker, a speed loop, two current loops and space-vector modulation. */
#include "control.h"

#define PERIOD         50e-6f
#define POLE_PAIRS     4
#define BUS_VOLTAGE    24.0f
#define CURRENT_LIMIT  2.5f
#define TRACKER_POLE   3000.0f
#define SPEED_GAIN     0.15f
#define SPEED_RESET    25.0f
/* 8000 rad/s times the inductance, and times the resistance. */
#define CURRENT_GAIN   4.8f
#define CURRENT_RESET  3200.0f

#define SQRT_3 1.73205081f

static struct {
    float angle, speed;
    float speed_integral, d_integral, q_integral;
} state;

static float larger(float a, float b) { return a > b ? a : b; }
static float smaller(float a, float b) { return a < b ? a : b; }
static float limited(float value, float limit) { return larger(-limit, smaller(value, limit)); }

/* The same direction, from -pi to pi. */
static float wrapped(float angle)
{
    float turns = angle * (0.5f / PI);
    return angle - 2 * PI * (float)(int)(turns + (turns < 0 ? -0.5f : 0.5f));
}

/* Taylor's series to the 11th power, on a quarter of a turn each way. */
static float sine(float angle)
{
    float x = wrapped(angle);
    x = larger(-PI - x, smaller(x, PI - x));
    float square = x * x, sum = 1 - square * (1.0f / 110);
    sum = 1 - square * (1.0f / 72) * sum;
    sum = 1 - square * (1.0f / 42) * sum;
    sum = 1 - square * (1.0f / 20) * sum;
    return x * (1 - square * (1.0f / 6) * sum);
}

/* The integral gets only the room that the proportional part leaves, so it cannot wind up. */
static float regulate(float *integral, float error, float gain, float reset, float limit)
{
    float proportional = limited(gain * error, limit);
    *integral = limited(*integral + reset * PERIOD * error, limit - __builtin_fabsf(proportional));
    return proportional + *integral;
}

void control_step(float speed_setpoint, const struct measurement *measured, float duty[3])
{
    float lag = wrapped(measured->angle - state.angle);
    state.speed += TRACKER_POLE * TRACKER_POLE * PERIOD * lag;
    state.angle = wrapped(state.angle + PERIOD * (state.speed + 2 * TRACKER_POLE * lag));
    float q_setpoint =
        regulate(&state.speed_integral, speed_setpoint - state.speed, SPEED_GAIN, SPEED_RESET, CURRENT_LIMIT);

    float electrical = POLE_PAIRS * measured->angle;
    float sin = sine(electrical), cos = sine(electrical + PI / 2);
    float alpha = measured->current_a, beta = (alpha + 2 * measured->current_b) * (1 / SQRT_3);
    float d = cos * alpha + sin * beta, q = cos * beta - sin * alpha;

    /* The voltage stays within the circle that the inverter can make; the d axis comes first. */
    const float radius = BUS_VOLTAGE / SQRT_3;
    float v_d = regulate(&state.d_integral, -d, CURRENT_GAIN, CURRENT_RESET, radius);
    float room = __builtin_sqrtf(larger(0, radius * radius - v_d * v_d));
    float v_q = regulate(&state.q_integral, q_setpoint - q, CURRENT_GAIN, CURRENT_RESET, room);

    float v_alpha = cos * v_d - sin * v_q, v_beta = sin * v_d + cos * v_q;
    float a = v_alpha, b = (SQRT_3 * v_beta - v_alpha) / 2, c = -a - b;
    float middle = (larger(a, larger(b, c)) + smaller(a, smaller(b, c))) / 2;
    duty[0] = 0.5f + (a - middle) * (1 / BUS_VOLTAGE);
    duty[1] = 0.5f + (b - middle) * (1 / BUS_VOLTAGE);
    duty[2] = 0.5f + (c - middle) * (1 / BUS_VOLTAGE);
}
