/* CRC-32 of a buffer, by table and bit by bit: short integer loops. */
#include "harness.h"

#define POLYNOMIAL 0xEDB88320u

static struct {
    uint32_t table[256];
    uint8_t message[2048];
} memory[CORES];

static uint32_t shift_byte(uint32_t crc)
{
    for (int bit = 0; bit < 8; bit++)
        crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
    return crc;
}

uint32_t workload(unsigned core, int rounds)
{
    uint32_t *table = memory[core].table, seed = 1, crc = 0;
    uint8_t *message = memory[core].message;
    const unsigned length = sizeof memory[0].message;
    for (unsigned byte = 0; byte < 256; byte++)
        table[byte] = shift_byte(byte);
    for (int round = 0; round < rounds; round++) {
        for (unsigned at = 0; at < length; at++)
            message[at] = next_random(&seed);
        for (unsigned at = 0; at < length; at++)
            crc = crc >> 8 ^ table[(crc ^ message[at]) & 0xFF];
        for (unsigned at = 0; at < length / 4; at++)
            crc = shift_byte(crc ^ message[at]);
    }
    return crc;
}
