/* A Kalman filter in double precision, as generated code has it. A Cortex-M4F does that in software. */
#include "harness.h"

#define STATES 3

struct filter {
    double estimate[STATES];
    double covariance[STATES][STATES];
} __attribute__((aligned(32)));

static struct filter filters[CORES];

static const double transition[STATES][STATES] = {{1, 1e-3, 5e-7}, {0, 1, 1e-3}, {0, 0, 0.99}};

static void predict(struct filter *f)
{
    double moved[STATES], product[STATES][STATES];
    for (int row = 0; row < STATES; row++) {
        moved[row] = 0;
        for (int column = 0; column < STATES; column++) {
            moved[row] += transition[row][column] * f->estimate[column];
            product[row][column] = 0;
            for (int k = 0; k < STATES; k++)
                product[row][column] += transition[row][k] * f->covariance[k][column];
        }
    }
    for (int row = 0; row < STATES; row++) {
        f->estimate[row] = moved[row];
        for (int column = 0; column < STATES; column++) {
            double sum = row == column ? 1e-4 : 0;
            for (int k = 0; k < STATES; k++)
                sum += product[row][k] * transition[column][k];
            f->covariance[row][column] = sum;
        }
    }
}

static void correct(struct filter *f, double position)
{
    double surprise = position - f->estimate[0], variance = f->covariance[0][0] + 0.25;
    /* The first row serves all others, so it changes last. */
    for (int row = STATES - 1; row >= 0; row--) {
        double gain = f->covariance[row][0] / variance;
        f->estimate[row] += gain * surprise;
        for (int column = 0; column < STATES; column++)
            f->covariance[row][column] -= gain * f->covariance[0][column];
    }
}

uint32_t workload(unsigned core, int rounds)
{
    struct filter *f = &filters[core];
    uint32_t seed = 5, checksum = 0;
    for (int step = 0; step < 10 * rounds; step++) {
        predict(f);
        correct(f, (int32_t)next_random(&seed) * 1e-9);
        checksum = 31 * checksum + (uint32_t)(int32_t)(1e6 * f->estimate[0]);
    }
    return checksum;
}
