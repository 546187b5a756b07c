/* Quicksort of random words: recursion, and branches that no host can predict. */
#include "harness.h"

#define COUNT 1000

static uint32_t arrays[CORES][COUNT];

static void sort(uint32_t *values, int low, int high)
{
    if (low >= high)
        return;
    uint32_t pivot = values[(low + high) / 2];
    int left = low, right = high;
    while (left <= right) {
        while (values[left] < pivot)
            left++;
        while (values[right] > pivot)
            right--;
        if (left <= right) {
            uint32_t held = values[left];
            values[left++] = values[right];
            values[right--] = held;
        }
    }
    sort(values, low, right);
    sort(values, left, high);
}

uint32_t workload(unsigned core, int rounds)
{
    uint32_t *values = arrays[core], seed = 3, checksum = 0;
    for (int round = 0; round < rounds; round++) {
        for (int at = 0; at < COUNT; at++)
            values[at] = next_random(&seed);
        sort(values, 0, COUNT - 1);
        for (int at = 0; at < COUNT; at++)
            checksum = 31 * checksum + values[at];
    }
    return checksum;
}
