/* The faults that instructions raise, their status, and escalation. */
#include "cases.h"

/* Runs the statement with the configurable faults enabled, and again with only HardFault. */
#define FAULT_CASE(name, statement) \
    CASE(name##_escalated) { \
        statement; \
        show("survived", 1); \
    } \
    CASE(name) { \
        enable_faults(); \
        name##_escalated(); \
    }

#define AT(address, instruction) \
    __asm__ volatile("mov r1, %0\n" instruction ::"r"(address) : "r0", "r1", "r2", "r3", "memory")

FAULT_CASE(undefined_narrow, ASM("udf 0"))
FAULT_CASE(undefined_wide, ASM(".inst.w 0xF7F0A000"))
FAULT_CASE(coprocessor_instruction, ASM(".inst.w 0xEE000110"))
FAULT_CASE(float_instruction_without_access, ASM(".inst.w 0xEE300A00"))
FAULT_CASE(jump_to_arm_state, call((uint32_t)finish & ~1u))
FAULT_CASE(load_from_nowhere, load(UNMAPPED + 4))
FAULT_CASE(load_multiple_from_nowhere, AT(UNMAPPED, "ldm r1!, {r2, r3}"))
FAULT_CASE(fetch_from_nowhere, call(UNMAPPED + 1))
FAULT_CASE(unaligned_word, load(SCRATCH + 2))
FAULT_CASE(unaligned_halfword, AT(SCRATCH + 1, "strh r0, [r1]"))
FAULT_CASE(unaligned_load_multiple, AT(SCRATCH + 2, "ldm r1!, {r2, r3}"))
FAULT_CASE(unaligned_store_multiple, AT(SCRATCH + 1, "stm r1!, {r2, r3}"))
FAULT_CASE(dsp_is_armv7em, ASM(".inst.w 0xFA80F040"))

static void skip_instruction_quietly(struct entry *entry) { entry->frame[FRAME_PC] += 2; }

CASE(cbz_is_armv7m) {
    handler = skip_instruction_quietly;
    ASM("movs r0, #1\n .inst.n 0xB100\n nop");
    /* QEMU lets its Cortex-M0 run it. */
    EXPECT(taken, !V7M);
}

static void show_stacked_registers(struct entry *entry) {
    SHOW(entry->frame[1]);
    SHOW(entry->frame[2]);
    default_handler(entry);
}

CASE(faulting_load_leaves_its_registers) {
    handler = show_stacked_registers;
    AT(UNMAPPED, "movs r2, #5\n ldm r1!, {r2, r3}");
}

static void repair_address(struct entry *entry) {
    report(entry);
    entry->frame[1] = SCRATCH;
}

CASE(return_from_a_fault_retries_the_instruction) {
    handler = repair_address;
    WORD(SCRATCH) = 77;
    AT(UNMAPPED, "ldr r0, [r1]\n str r0, [r1, #4]");
    SHOW(WORD(SCRATCH + 4));
}

static void clear_thumb_bit(struct entry *entry) {
    default_handler(entry);
    entry->frame[FRAME_XPSR] &= ~XPSR_T;
}

CASE(return_to_arm_state) {
    enable_faults();
    handler = clear_thumb_bit;
    /* Resumes at a multiple of four: elsewhere QEMU reports UNALIGNED in place of INVSTATE. */
    ASM(".balign 4\n nop\n svc 0");
}

#if V7M
static bool monitored;
#endif

static void after_breakpoint(struct entry *entry) {
    SHOW(entry->frame[FRAME_PC]);
    /* QEMU has no debug events: it takes HardFault with FORCED, and leaves DFSR clear. */
#if V7M
    EXPECT(entry->number, monitored ? DEBUG_MONITOR : HARD_FAULT);
    EXPECT(HFSR, monitored ? 0 : BIT(31));
    EXPECT(DFSR, BIT(1));
#else
    SHOW(entry->number);
#endif
    finish();
}

CASE(breakpoint_without_a_debugger) {
    handler = after_breakpoint;
    ASM("bkpt 1");
}

#if V7M
CASE(breakpoint_with_a_debug_monitor) {
    monitored = !MRS(primask);
    DEMCR = MON_EN;
    settle();
    breakpoint_without_a_debugger();
}

CASE(breakpoint_with_a_masked_debug_monitor) {
    ASM("cpsid i");
    breakpoint_with_a_debug_monitor();
}

static void trap(uint32_t bits) {
    CCR |= bits;
    settle();
}

FAULT_CASE(store_to_nowhere_unbuffered, ACTLR = DISDEFWBUF; settle(); store(UNMAPPED, 0))
FAULT_CASE(trapped_unaligned_word, trap(UNALIGN_TRP); load(SCRATCH + 2))
FAULT_CASE(trapped_unaligned_halfword, trap(UNALIGN_TRP); AT(SCRATCH + 1, "ldrsh r0, [r1]"))
FAULT_CASE(aligned_halfword, trap(UNALIGN_TRP);
           AT(SCRATCH + 2, "ldrh r0, [r1]\n ldrb r0, [r1, #1]"))
FAULT_CASE(unaligned_dual, AT(SCRATCH + 2, "ldrd r2, r3, [r1]"))
FAULT_CASE(dual_at_word_alignment, AT(SCRATCH + 4, "strd r2, r3, [r1]"))
FAULT_CASE(unaligned_exclusive, AT(SCRATCH + 2, "ldrex r0, [r1]"))
FAULT_CASE(unsigned_division_by_zero, trap(DIV_0_TRP); AT(0, "udiv r0, r0, r1"))
FAULT_CASE(signed_division_by_zero, trap(DIV_0_TRP); AT(0, "sdiv r0, r0, r1"))

CASE(untrapped_division_by_zero) {
    uint32_t quotient;
    __asm__ volatile("udiv %0, %1, %2" : "=r"(quotient) : "r"(7), "r"(0));
    SHOW(quotient);
}

CASE(fault_under_primask_escalates) {
    enable_faults();
    ASM("cpsid i\n udf 0");
}

CASE(fault_under_basepri_escalates_unless_more_urgent) {
    enable_faults();
    handler = skip_instruction;
    set_priority(USAGE_FAULT, 0x40);
    MSR(basepri, 0x42);
    ASM("udf 0");
    MSR(basepri, 0x40);
    ASM("udf 0");
}

static void fault_again(struct entry *entry) {
    report(entry);
    if (entry->number == HARD_FAULT)
        finish();
    load(UNMAPPED);
}

CASE(fault_in_a_fault_handler_nests_and_then_escalates) {
    enable_faults();
    handler = fault_again;
    set_priority(USAGE_FAULT, 0x80);
    ASM("udf 0");
}

static uint32_t bad_exc_return, bad_ipsr;

static void return_badly(struct entry *entry) {
    if (entry->number != SV_CALL) {
        SHOW(entry->frame);
        default_handler(entry);
    } else if (bad_exc_return) {
        entry->exc_return = bad_exc_return;
    } else {
        entry->frame[FRAME_XPSR] |= bad_ipsr;
    }
}

static void try_return(uint32_t exc_return, uint32_t ipsr) {
    bad_exc_return = exc_return;
    bad_ipsr = ipsr;
    handler = return_badly;
    ASM("svc 0");
}

FAULT_CASE(return_to_a_reserved_mode, try_return(0xFFFFFFF5, 0))

static void return_while_inactive(struct entry *entry) {
    default_handler(entry);
    SHCSR &= ~BIT(7);
    settle();
}

FAULT_CASE(return_from_an_inactive_exception, handler = return_while_inactive; ASM("svc 0"))

static void after_mode_mismatch(struct entry *entry) {
    if (entry->number == SV_CALL) {
        return_badly(entry);
        return;
    }
    SHOW(entry->exc_return);
    SHOW(entry->frame);
    SHOW(entry->frame[FRAME_PC]);
    SHOW(entry->number);
    SHOW(CFSR);
    finish();
}

static void try_mode_mismatch(uint32_t exc_return, uint32_t ipsr) {
    enable_faults();
    bad_exc_return = exc_return;
    bad_ipsr = ipsr;
    handler = after_mode_mismatch;
    ASM("svc 0");
}

CASE(return_to_handler_mode_with_a_thread_frame) { try_mode_mismatch(0xFFFFFFF1, 0); }
CASE(return_to_thread_mode_with_a_handler_frame) { try_mode_mismatch(0, PEND_SV); }

static void resumed_in_thread(void) {
    SHOW(MRS(ipsr));
    SHOW(SHCSR);
    /* PendSV is still active, so this waits. */
    set_priority(IRQ(0), 0x80);
    pend(IRQ(0));
    SHOW(ISPR);
    finish();
}

static void skip_outer_handler(struct entry *entry) {
    default_handler(entry);
    if (entry->number == PEND_SV)
        ASM("svc 0");
    entry->frame[FRAME_PC] = (uint32_t)resumed_in_thread & ~1u;
    entry->frame[FRAME_XPSR] = XPSR_T;
    entry->exc_return = 0xFFFFFFF9;
}

CASE(return_to_thread_mode_past_an_active_handler) {
    enable_faults();
    handler = skip_outer_handler;
    set_priority(PEND_SV, 0x80);
    pend(PEND_SV);
}

CASE(nonbasethrdena_allows_it) {
    trap(NONBASETHRDENA);
    return_to_thread_mode_past_an_active_handler();
}
#endif
