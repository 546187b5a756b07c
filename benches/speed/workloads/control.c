/* A controller in single precision: a biquad cascade, a state observer and a limited PI law. */
#include "harness.h"

#define SECTIONS 4
#define STATES 6

struct controller {
    float delays[SECTIONS][2];
    float transition[STATES][STATES];
    float estimate[STATES];
    float integral;
} __attribute__((aligned(32)));

static struct controller controllers[CORES];

static float filter(struct controller *c, float x)
{
    for (int section = 0; section < SECTIONS; section++) {
        float *delay = c->delays[section];
        float y = 0.0675f * x + delay[0];
        delay[0] = 0.135f * x + 1.143f * y + delay[1];
        delay[1] = 0.0675f * x - 0.413f * y;
        x = y;
    }
    return x;
}

static void observe(struct controller *c, float measured)
{
    float next[STATES], surprise = measured - c->estimate[0];
    for (int row = 0; row < STATES; row++) {
        float sum = surprise / (float)(row + 2);
        for (int column = 0; column < STATES; column++)
            sum += c->transition[row][column] * c->estimate[column];
        next[row] = sum;
    }
    for (int row = 0; row < STATES; row++)
        c->estimate[row] = 0.5f * (c->estimate[row] + next[row]);
}

static float regulate(struct controller *c, float error)
{
    float command = 4.0f * error + c->integral;
    if (command > 1.0f)
        return 1.0f;
    if (command < -1.0f)
        return -1.0f;
    c->integral += 0.01f * error;
    return command;
}

uint32_t workload(unsigned core, int rounds)
{
    struct controller *c = &controllers[core];
    uint32_t seed = 2, checksum = 0;
    for (int row = 0; row < STATES; row++)
        for (int column = 0; column < STATES; column++)
            c->transition[row][column] = (float)(next_random(&seed) % 100) / 700.0f;
    for (int step = 0; step < 100 * rounds; step++) {
        observe(c, filter(c, (float)(int32_t)next_random(&seed) * 1e-9f));
        checksum = 31 * checksum + (uint32_t)(int32_t)(1e6f * regulate(c, -c->estimate[1]));
    }
    return checksum;
}
