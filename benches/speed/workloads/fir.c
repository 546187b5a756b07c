/* A filter and a level meter in Q15, with the DSP extension's dual multiplies and saturation. */
#include <arm_acle.h>

#include "harness.h"

#define TAPS 32
#define BLOCK 256

union samples {
    int16_t single[TAPS + BLOCK];
    int16x2_t pairs[(TAPS + BLOCK) / 2];
};

static struct {
    union samples input;
    int16x2_t taps[TAPS / 2];
} __attribute__((aligned(32))) channels[CORES];

uint32_t workload(unsigned core, int rounds)
{
    union samples *input = &channels[core].input;
    int16x2_t *taps = channels[core].taps;
    uint32_t seed = 6, checksum = 0;
    for (int pair = 0; pair < TAPS / 2; pair++)
        taps[pair] = __ssub16((int16x2_t)(next_random(&seed) & 0x1FFF1FFF), 0x10001000);
    for (int round = 0; round < rounds; round++) {
        for (int at = 0; at < TAPS + BLOCK; at++)
            input->single[at] = (int16_t)next_random(&seed);
        int64_t energy = 0;
        int32_t peak = 0;
        for (int at = 0; at < BLOCK / 2; at++) {
            int32_t sum = 0;
            for (int pair = 0; pair < TAPS / 2; pair++)
                sum = __smlad(input->pairs[at + pair], taps[pair], sum);
            int32_t output = (int32_t)__ssat(sum >> 14, 16);
            energy += (int64_t)output * output;
            peak = output > peak ? output : peak - (peak >> 6);
        }
        checksum = 31 * checksum + (uint32_t)(energy >> 8) + (uint32_t)peak;
    }
    return checksum;
}
