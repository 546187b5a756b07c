/* What every workload shares. An image has no start-up code: all of RAM starts at zero. */
#ifndef HARNESS_H
#define HARNESS_H

#include <stdint.h>

#define MOST_CORES 2

/* Does the work in memory that belongs to `core`, and returns a checksum of the results. */
uint32_t workload(unsigned core);

/* Marsaglia's xorshift generator. */
static inline uint32_t next_random(uint32_t *state)
{
    uint32_t x = *state;
    x ^= x << 13;
    x ^= x >> 17;
    x ^= x << 5;
    return *state = x;
}

#endif
