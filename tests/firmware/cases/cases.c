#include "cases.h"

/* Outside the image, so that no loader clears it at a reset. */
#define NEXT_CASE WORD(MAIN_STACK)
/* Only vpil has this register, and only its runs have a second core. */
#define CORE "0x5F000004"

enum { SYS_WRITE0 = 0x04, SYS_GET_CMDLINE = 0x15, SYS_EXIT = 0x18 };
enum { EXIT_SUCCESS = 0x20026, EXIT_FAILURE = 0x20023 };

extern const struct test_case cases_start[], cases_end[];
extern volatile uint32_t bss_start[], bss_end[];

void (*volatile handler)(struct entry *);
void (*volatile second_core)(void);
volatile uint32_t taken;
static const struct test_case *current;
static volatile bool observed, finishing;

static void semihost(uint32_t operation, const void *argument) {
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static _Noreturn void quit(const char *text, uint32_t reason) {
    semihost(SYS_WRITE0, text);
    for (;;)
        semihost(SYS_EXIT, (const void *)reason);
}

static void print_hex(uint32_t value) {
    char text[9];
    for (int digit = 7; digit >= 0; digit--, value >>= 4)
        text[digit] = "0123456789abcdef"[value & 15];
    text[8] = 0;
    semihost(SYS_WRITE0, text);
}

static void print_observation(const char *key, uint32_t value) {
    observed = true;
    semihost(SYS_WRITE0, current->name);
    semihost(SYS_WRITE0, ".");
    semihost(SYS_WRITE0, key);
    semihost(SYS_WRITE0, " ");
    print_hex(value);
}

void show(const char *key, uint32_t value) {
    print_observation(key, value);
    semihost(SYS_WRITE0, "\n");
}

void expect(const char *key, uint32_t value, uint32_t expected) {
    print_observation(key, value);
    semihost(SYS_WRITE0, " expected ");
    print_hex(expected);
    semihost(SYS_WRITE0, "\n");
}

void finish(void) {
    finishing = true;
    if (MRS(ipsr) == 0 && (MRS(control) & NPRIV))
        ASM("svc 0");
    if (!observed) {
        semihost(SYS_WRITE0, current->name);
        quit(" observed nothing\n", EXIT_FAILURE);
    }
    AIRCR = VECTKEY | SYSRESETREQ;
    settle();
    for (;;) {
    }
}

static bool is_fault(const struct entry *entry) {
    return entry->number >= HARD_FAULT && entry->number <= USAGE_FAULT;
}

void report(const struct entry *entry) {
    show("exception", entry->number);
    show("exc_return", entry->exc_return);
    if (!is_fault(entry))
        return;
    bool frame_is_sound = (uint32_t)entry->frame > SCRATCH + 0x1000 &&
                          (uint32_t)entry->frame < MAIN_STACK;
    if (frame_is_sound) {
        show("stacked pc", entry->frame[FRAME_PC]);
        show("stacked xpsr", entry->frame[FRAME_XPSR]);
    }
#if V7M
    uint32_t cfsr = CFSR;
    SHOW(CFSR);
    SHOW(HFSR);
    SHOW(SHCSR);
    if (cfsr & MMARVALID)
        SHOW(MMFAR);
    if (cfsr & BFARVALID)
        SHOW(BFAR);
    CFSR = cfsr;
    HFSR = HFSR;
#endif
}

void default_handler(struct entry *entry) {
    report(entry);
    if (is_fault(entry))
        finish();
}

void skip_instruction(struct entry *entry) {
    report(entry);
    if (is_fault(entry))
        entry->frame[FRAME_PC] += 2;
}

__attribute__((used)) static void dispatch(struct entry *entry) {
    if (finishing)
        finish();
    taken++;
    handler(entry);
}

__attribute__((naked)) void trampoline(void) {
    __asm__("   mov r1, lr\n"
            "   mrs r0, msp\n"
            "   lsls r2, r1, #29\n"
            "   bpl 1f\n"
            "   mrs r0, psp\n"
            "1: mrs r2, ipsr\n"
            "   push {r0-r3}\n"
            "   mov r0, sp\n"
            "   bl dispatch\n"
            "   pop {r0-r3}\n"
            "   bx r1");
}

void run_thread(void (*thread)(void), uint32_t psp, uint32_t control) {
    __asm__ volatile("msr psp, %1\n msr control, %2\n isb\n blx %0\n bl finish"
                     :
                     : "r"(thread), "r"(psp), "r"(control)
                     : "memory");
    __builtin_unreachable();
}

/* By whole words, as ARMv6-M demands. */
void set_priority(uint32_t exception, uint32_t priority) {
    volatile uint32_t *word = exception < IRQ(0) ? &SHPR(exception / 4) : &IPR(exception / 4 - 4);
    uint32_t shift = exception % 4 * 8;
    *word = (*word & ~(0xFFu << shift)) | priority << shift;
    settle();
}

void pend(uint32_t exception) {
    if (exception >= IRQ(0)) {
        ISER = BIT(exception - IRQ(0));
        ISPR = BIT(exception - IRQ(0));
    } else {
        ICSR = exception == NMI ? NMIPENDSET : exception == PEND_SV ? PENDSVSET : PENDSTSET;
    }
    settle();
}

void enable_faults(void) {
#if V7M
    SHCSR |= MEMFAULTENA | BUSFAULTENA | USGFAULTENA;
    settle();
#endif
}

void set_region(uint32_t number, uint32_t base, uint32_t size_log2, enum access access,
                uint32_t more) {
    const uint32_t normal_memory = BIT(17);
    MPU_RBAR = base | RBAR_VALID | number;
    MPU_RASR = (uint32_t)access << 24 | normal_memory | (size_log2 - 1) << 1 | 1 | more;
    settle();
}

void enable_mpu(uint32_t control) {
    set_region(0, 0, 18, READ_ONLY, 0);
    set_region(1, 0x20000000, 14, FULL_ACCESS, 0);
    MPU_CTRL = MPU_ENABLE | control;
    settle();
}

static const char *after_prefix(const char *text, const char *prefix) {
    while (*prefix)
        if (*text++ != *prefix++)
            return 0;
    return text;
}

/* Whether the command line names this case, or none. */
static bool is_chosen(const struct test_case *candidate) {
    static char line[1024];
    uint32_t block[] = {(uint32_t)line, sizeof line};
    semihost(SYS_GET_CMDLINE, block);
    for (const char *word = line; *word; word++) {
        const char *name = after_prefix(word, "case=");
        if (name) {
            const char *rest = after_prefix(name, candidate->name);
            return rest && !*rest;
        }
    }
    return true;
}

__attribute__((used)) static void start(void) {
    for (volatile uint32_t *word = bss_start; word < bss_end; word++)
        *word = 0;
    handler = default_handler;
    do {
        current = &cases_start[NEXT_CASE++];
        if (current >= cases_end)
            quit("done\n", EXIT_SUCCESS);
    } while (!is_chosen(current));
    current->run();
    finish();
}

#ifdef SECOND_CORE
/* The case wakes this core with SEV. */
__attribute__((used)) static void start_second_core(void) {
    do
        ASM("wfe");
    while (!second_core);
    second_core();
    for (;;)
        ASM("wfi");
}
#endif

__attribute__((naked)) void reset(void) {
#ifdef SECOND_CORE
    __asm__("   ldr r0, =" CORE "\n"
            "   ldr r0, [r0]\n"
            "   cmp r0, #0\n"
            "   beq 1f\n"
            "   ldr r0, =%c0\n"
            "   mov sp, r0\n"
            "   bl start_second_core\n"
            "   .ltorg\n"
            "1:" ::"i"(SECOND_CORE_STACK));
#endif
    __asm__("bl start");
}

__attribute__((section(".vectors"))) void (*const vectors[IRQ(32)])(void) = {
    (void (*)(void))MAIN_STACK,
    reset,
    [NMI... IRQ(31)] = trampoline,
};
