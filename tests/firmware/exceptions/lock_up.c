/* Each case locks the core up, so they are run one at a time. */
#include "cases.h"

static void (*offence)(void);

static void commit(void) {
    show("about to lock up", 1);
    offence();
    show("survived", 1);
    finish();
}

static void commit_in_handler(struct entry *entry) {
    SHOW(entry->number);
    commit();
}

static void in_handler(uint32_t exception, void (*chosen)(void)) {
    offence = chosen;
    handler = commit_in_handler;
    if (exception == NMI)
        pend(NMI);
    else
        load(UNMAPPED);
}

static void undefined(void) { ASM("udf 0"); }
static void supervisor_call(void) { ASM("svc 0"); }
static void breakpoint(void) { ASM("bkpt 1"); }
static void bus_error(void) { load(UNMAPPED + 8); }

CASE(fault_in_hard_fault) { in_handler(HARD_FAULT, undefined); }
CASE(fault_in_nmi) { in_handler(NMI, undefined); }
CASE(svc_in_nmi) { in_handler(NMI, supervisor_call); }
CASE(breakpoint_in_nmi) { in_handler(NMI, breakpoint); }

static void lose_the_stack(void) {
    __asm__ volatile("mov sp, %0\n str %2, [%1]\n dsb\n isb\n b ."
                     :
                     : "r"(UNMAPPED + 0x100), "l"(&ICSR), "l"(NMIPENDSET));
}

CASE(stacking_for_nmi_fails_in_hard_fault) { in_handler(HARD_FAULT, lose_the_stack); }

CASE(vector_table_in_nowhere) {
    VTOR = UNMAPPED;
    settle();
    offence = supervisor_call;
    commit();
}

CASE(hard_fault_vector_without_the_thumb_bit) {
    WORD(SCRATCH + 4 * HARD_FAULT) = (uint32_t)trampoline & ~1u;
    VTOR = SCRATCH;
    settle();
    offence = bus_error;
    commit();
}

#if V7M
CASE(fault_under_faultmask) {
    enable_faults();
    ASM("cpsid f");
    offence = bus_error;
    commit();
}

static void read_scratch(void) { load(SCRATCH); }

CASE(violation_in_nmi_with_hfnmiena) {
    set_region(2, SCRATCH, 8, NO_ACCESS, 0);
    enable_mpu(HFNMIENA);
    in_handler(NMI, read_scratch);
}
#endif
