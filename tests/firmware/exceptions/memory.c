/* Exclusive access, bit-banding and unaligned access on ARMv7-M. */
#include "cases.h"

static void reserve(uint32_t address) {
    __asm__ volatile("ldrex r0, [%0]" ::"r"(address) : "r0", "memory");
}

static uint32_t store_exclusive(uint32_t address, uint32_t value) {
    uint32_t failed;
    __asm__ volatile("strex %0, %2, [%1]" : "=&r"(failed) : "r"(address), "r"(value) : "memory");
    return failed;
}

CASE(reservation_is_good_for_one_store) {
    WORD(SCRATCH) = 1;
    SHOW(store_exclusive(SCRATCH, 2));
    reserve(SCRATCH);
    uint32_t first = store_exclusive(SCRATCH, 3), second = store_exclusive(SCRATCH, 4);
    SHOW(first);
    SHOW(second);
    SHOW(WORD(SCRATCH));
}

CASE(clrex_ends_a_reservation) {
    reserve(SCRATCH);
    ASM("clrex");
    SHOW(store_exclusive(SCRATCH, 5));
}

static void store_in_handler(struct entry *entry) {
    (void)entry;
    SHOW(store_exclusive(SCRATCH, 6));
    reserve(SCRATCH);
}

CASE(entry_and_return_each_end_a_reservation) {
    handler = store_in_handler;
    reserve(SCRATCH);
    ASM("svc 0");
    SHOW(store_exclusive(SCRATCH, 7));
}

CASE(narrow_exclusives) {
    uint32_t byte, half, failed_byte, failed_half;
    WORD(SCRATCH) = 0x8899AABB;
    __asm__ volatile("ldrexb %0, [%4]\n strexb %2, %6, [%4]\n ldrexh %1, [%5]\n strexh %3, %6, [%5]"
                     : "=&r"(byte), "=&r"(half), "=&r"(failed_byte), "=&r"(failed_half)
                     : "r"(SCRATCH + 1), "r"(SCRATCH + 2), "r"(0x12345678)
                     : "memory");
    SHOW(byte);
    SHOW(half);
    SHOW(failed_byte | failed_half);
    SHOW(WORD(SCRATCH));
}

static uint32_t alias(uint32_t bit) { return 0x22000000 + 32 * (SCRATCH - 0x20000000) + 4 * bit; }

CASE(bit_band_reads) {
    WORD(SCRATCH) = 0x80C0FFEE;
    uint32_t by_word = 0, by_half = 0, by_byte = 0;
    for (uint32_t bit = 0; bit < 32; bit++) {
        by_word += WORD(alias(bit)) << bit;
        by_half += (uint32_t)HALF(alias(bit)) << bit;
        by_byte += (uint32_t)BYTE(alias(bit)) << bit;
    }
    SHOW(by_word);
    SHOW(by_half);
    SHOW(by_byte);
}

CASE(bit_band_writes_take_bit_zero) {
    WORD(SCRATCH) = 0x0000FFFF;
    WORD(alias(0)) = 0xFFFFFFFE;
    WORD(alias(31)) = 3;
    HALF(alias(9)) = 0;
    BYTE(alias(18)) = 1;
    SHOW(WORD(SCRATCH));
}

CASE(bit_band_by_multiple_transfer) {
    WORD(SCRATCH) = 0x20;
    __asm__ volatile("mov r0, #1\n mov r1, #0\n mov r2, #1\n stm %0, {r0-r2}"
                     :
                     : "r"(alias(4))
                     : "r0", "r1", "r2", "memory");
    SHOW(WORD(SCRATCH));
}

CASE(unaligned_accesses_touch_only_their_bytes) {
    for (uint32_t offset = 1; offset < 4; offset++) {
        WORD(SCRATCH) = 0x03020100;
        WORD(SCRATCH + 4) = 0x07060504;
        SHOW(load(SCRATCH + offset));
        store(SCRATCH + offset, 0xDDCCBBAA);
        __asm__ volatile("strh %1, [%0, #2]" ::"r"(SCRATCH + offset), "r"(0xFFEE) : "memory");
        SHOW(WORD(SCRATCH));
        SHOW(WORD(SCRATCH + 4));
    }
}
