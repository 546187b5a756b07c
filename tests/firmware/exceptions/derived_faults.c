/* Faults that strike during exception entry and return. */
#include "cases.h"

static void show_pending(struct entry *entry) {
    SHOW(MRS(psp));
    SHOW(ISPR);
    SHOW(ICSR & PENDSVSET);
    default_handler(entry);
}

__attribute__((naked)) static void take_interrupt_without_stack(void) {
    __asm__("cpsie i\n isb\n b .");
}

static void interrupt_on_stack(uint32_t psp) {
    handler = show_pending;
    ASM("cpsid i");
    pend(IRQ(0));
    run_thread(take_interrupt_without_stack, psp, SPSEL);
}

CASE(stacking_into_nowhere_escalates) { interrupt_on_stack(UNMAPPED + 0x100); }

__attribute__((naked)) static void fault_without_stack(void) { __asm__("udf 0"); }

CASE(stacking_for_hard_fault_into_nowhere) {
    run_thread(fault_without_stack, UNMAPPED + 0x100, SPSEL);
}

static uint32_t bad_stack;

static void return_to_bad_stack(struct entry *entry) {
    show_pending(entry);
    MSR(psp, bad_stack);
    entry->exc_return = 0xFFFFFFFD;
}

static void unstack_from(uint32_t psp) {
    bad_stack = psp;
    MSR(psp, PROCESS_STACK);
    handler = return_to_bad_stack;
    ASM("svc 0");
}

CASE(unstacking_from_nowhere_escalates) { unstack_from(UNMAPPED); }

#if V7M
CASE(stacking_fault_goes_first_when_more_urgent) {
    enable_faults();
    set_priority(IRQ(0), 0x80);
    interrupt_on_stack(UNMAPPED + 0x100);
}

CASE(stacking_fault_waits_when_less_urgent) {
    enable_faults();
    set_priority(BUS_FAULT, 0x80);
    interrupt_on_stack(UNMAPPED + 0x100);
}

CASE(stacking_fault_below_the_interrupted_priority_escalates) {
    enable_faults();
    set_priority(BUS_FAULT, 0x80);
    MSR(basepri, 0x40);
    interrupt_on_stack(UNMAPPED + 0x100);
}

CASE(unstacking_from_nowhere) {
    enable_faults();
    /* What counts is the priority after the return, not that of the handler that returns. */
    set_priority(BUS_FAULT, 0x80);
    unstack_from(UNMAPPED);
}

static void guard_scratch(enum access access) {
    enable_faults();
    set_region(2, SCRATCH, 8, access, 0);
    enable_mpu(0);
}

CASE(stacking_into_a_guard_region) {
    guard_scratch(READ_ONLY);
    interrupt_on_stack(SCRATCH + 0x110);
}

CASE(stacking_just_above_a_guard_region) {
    guard_scratch(READ_ONLY);
    run_thread(fault_without_stack, SCRATCH + 0x120, SPSEL);
}

CASE(stacking_has_the_rights_of_the_thread) {
    guard_scratch(PRIVILEGED_ONLY);
    run_thread(fault_without_stack, SCRATCH + 0x80, SPSEL | NPRIV);
}

CASE(unstacking_from_a_guard_region) {
    guard_scratch(NO_ACCESS);
    unstack_from(SCRATCH + 0xF0);
}

static void return_without_privilege(struct entry *entry) {
    return_to_bad_stack(entry);
    MSR(control, NPRIV);
}

CASE(unstacking_has_the_rights_of_the_thread) {
    guard_scratch(PRIVILEGED_ONLY);
    bad_stack = SCRATCH;
    MSR(psp, PROCESS_STACK);
    handler = return_without_privilege;
    ASM("svc 0");
}

CASE(vectors_are_read_past_the_mpu) {
    for (uint32_t n = 0; n < IRQ(32); n++)
        WORD(SCRATCH + 4 * n) = (uint32_t)vectors[n];
    VTOR = SCRATCH;
    guard_scratch(NO_ACCESS);
    pend(PEND_SV);
}
#endif
