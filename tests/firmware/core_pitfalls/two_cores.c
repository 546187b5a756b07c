/* Two cores that share memory. */
#include "timer.h"

#define SHARED SCRATCH
#define LOCK WORD(0x5F120000)
#define ROUNDS 2000

static void (*volatile request)(void);

static void serve(void) {
    for (;;) {
        while (!request)
            ASM("wfe");
        request();
        request = 0;
    }
}

static void start_on_second_core(void (*work)(void)) {
    request = work;
    second_core = serve;
    ASM("dsb\n sev");
}

static void wait_for_second_core(void) {
    while (request) {
    }
}

static void run_on_both(void (*work)(void)) {
    start_on_second_core(work);
    work();
    wait_for_second_core();
}

#if V7M
static uint32_t load_exclusive(void) {
    uint32_t value;
    __asm__ volatile("ldrex %0, [%1]" : "=r"(value) : "r"(SHARED) : "memory");
    return value;
}

static bool store_exclusive(uint32_t value) {
    uint32_t failed;
    __asm__ volatile("strex %0, %2, [%1]" : "=&r"(failed) : "r"(SHARED), "r"(value) : "memory");
    return !failed;
}

/* Whether a reservation outlasts `work` on the other core, which leaves the word's value alone. */
static bool survives(void (*work)(void)) {
    WORD(SHARED) = 1;
    load_exclusive();
    start_on_second_core(work);
    wait_for_second_core();
    bool stored = store_exclusive(2);
    EXPECT(WORD(SHARED), stored ? 2 : 1);
    return stored;
}

static void store_word(void) { WORD(SHARED) = 1; }
static void store_byte(void) { BYTE(SHARED + 3) = 0; }
static void store_unaligned(void) { store(SHARED - 2, 0x00010000); }
static void store_multiple(void) {
    __asm__ volatile("strd %1, %1, [%0]" ::"r"(SHARED - 4), "r"(1) : "memory");
}
static void store_bit(void) { WORD(0x22000000 + 32 * (SHARED - 0x20000000)) = 1; }
static void store_with_own_reservation(void) { store_exclusive(load_exclusive()); }
static void store_without_reservation(void) { store_exclusive(3); }
static void store_elsewhere(void) { WORD(SHARED + 0x800) = 1; }
static void only_load(void) {
    load(SHARED);
    load_exclusive();
    ASM("clrex");
}

CASE(reservation_against_another_core) {
    EXPECT(survives(store_word), false);
    EXPECT(survives(store_byte), false);
    EXPECT(survives(store_unaligned), false);
    EXPECT(survives(store_multiple), false);
    EXPECT(survives(store_bit), false);
    EXPECT(survives(store_with_own_reservation), false);
    EXPECT(survives(store_without_reservation), true);
    EXPECT(survives(store_elsewhere), true);
    EXPECT(survives(only_load), true);
}

static void count_exclusively(void) {
    for (int round = 0; round < ROUNDS; round++)
        while (!store_exclusive(load_exclusive() + 1)) {
        }
}

CASE(counting_with_exclusives) {
    run_on_both(count_exclusively);
    EXPECT(WORD(SHARED), 2 * ROUNDS);
}
#endif

static void count_under_lock(void) {
    for (int round = 0; round < ROUNDS; round++) {
        while (!LOCK) {
        }
        WORD(SHARED) += 1;
        ASM("dmb");
        LOCK = 0;
    }
}

CASE(counting_under_a_hardware_lock) {
    run_on_both(count_under_lock);
    EXPECT(WORD(SHARED), 2 * ROUNDS);
}

static void disturb(struct entry *entry) {
    WORD(SHARED + 4) = WORD(SHARED + 4) * 31 + entry->frame[0];
}

static void count_carelessly(void) {
    SYST_RVR = MRS(msp) > SECOND_CORE_STACK ? 210 : 330;
    SYST_CSR = SYST_ENABLE | SYST_TICKINT | SYST_CLKSOURCE;
    for (int round = 0; round < 10 * ROUNDS; round++)
        WORD(SHARED) += 1;
    SYST_CSR = 0;
}

/* Its output depends on the exact order of every access. */
CASE(race) {
    handler = disturb;
    run_on_both(count_carelessly);
    EXPECT(WORD(SHARED) < 20 * ROUNDS, true);
    show("count", WORD(SHARED));
    show("hash", WORD(SHARED + 4));
    SHOW(TIMER_CYCLES);
}

static void one_cycle_instructions(void) { ASM("1: .rept 500\n adds r0, #1\n .endr\n b 1b"); }

/* Never ends. LDM of four registers takes five cycles on each of the cores. */
CASE(five_cycles_against_one) {
    WORD(SHARED) = SHARED;
    start_on_second_core(one_cycle_instructions);
    __asm__ volatile("mov r0, %0\n 1: .rept 500\n ldm r0, {r0-r3}\n .endr\n adds r4, #1\n b 1b"
                     :
                     : "r"(SHARED)
                     : "r0", "r1", "r2", "r3", "r4", "cc", "memory");
}
