/* What every workload shares. All of RAM starts at zero, and the compiler's command line defines CORES. */
#ifndef HARNESS_H
#define HARNESS_H

#include <stdint.h>

/* Does `rounds` pieces of work in memory that belongs to `core`, and returns a checksum of the results. */
uint32_t workload(unsigned core, int rounds);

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
