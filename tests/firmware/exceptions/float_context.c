/* Access to the FPU, and the saving of its registers. */
#include "cases.h"

static void enable_fpu(uint32_t fpccr) {
    enable_faults();
    CPACR = CP10_CP11_FULL;
    FPCCR = fpccr;
    settle();
}

/* QEMU also sets UFRDY, which only ARMv8-M has. */
static void show_fpccr(void) { SHOW(FPCCR & ~BIT(10)); }

static void fill_registers(uint32_t value, uint32_t fpscr) {
    __asm__ volatile("vmov s0, %0\n vmov s15, %1\n vmov s16, %0\n vmsr fpscr, %2"
                     :
                     : "r"(value), "r"(~value), "r"(fpscr)
                     : "memory");
}

static uint32_t read_fpscr(void) {
    uint32_t fpscr;
    __asm__ volatile("vmrs %0, fpscr" : "=r"(fpscr)::"memory");
    return fpscr;
}

static void show_registers(void) {
    uint32_t s0, s15, s16;
    SHOW(MRS(control));
    show_fpccr();
    __asm__ volatile("vmov %0, s0\n vmov %1, s15\n vmov %2, s16"
                     : "=r"(s0), "=r"(s15), "=r"(s16)::"memory");
    SHOW(s0);
    SHOW(s15);
    SHOW(s16);
    SHOW(read_fpscr());
}

static void show_context(struct entry *entry) {
    report(entry);
    SHOW(entry->frame);
    SHOW(entry->frame[FRAME_XPSR] & BIT(9));
    SHOW(MRS(control));
    show_fpccr();
    SHOW(FPCAR);
}

static void show_saved(const struct entry *entry) {
    SHOW(entry->frame[FRAME_S0]);
    SHOW(entry->frame[FRAME_S0 + 15]);
    SHOW(entry->frame[FRAME_FPSCR]);
}

static void use_fpu(struct entry *entry) {
    show_context(entry);
    show_saved(entry);
    SHOW(read_fpscr() & 0x07C00000);
    fill_registers(0x22220000 + taken, 0);
    SHOW(MRS(control));
    show_fpccr();
    show_saved(entry);
}

static void call_with_live_registers(void) {
    fill_registers(0x11111111, 0xA1400081);
    ASM("svc 0");
    show_registers();
}

static void run_with(void (*chosen)(struct entry *), uint32_t fpccr) {
    for (uint32_t address = PROCESS_STACK - 0x200; address < PROCESS_STACK; address += 4)
        WORD(address) = 0xDEADDEAD;
    handler = chosen;
    enable_fpu(fpccr);
    run_thread(call_with_live_registers, PROCESS_STACK, SPSEL);
}

CASE(registers_at_reset_and_writable_bits) {
    show_fpccr();
    SHOW(FPDSCR);
    FPCAR = FPDSCR = 0xFFFFFFFF;
    SHOW(FPCAR);
    SHOW(FPDSCR);
    /* QEMU keeps some of ARMv8-M's bits. */
    FPCCR = 0xFFFFFFFF;
    EXPECT(FPCCR, 0xC000017B);
}

CASE(first_instruction_creates_a_context_from_fpdscr) {
    enable_fpu(ASPEN | LSPEN);
    FPDSCR = 0x02C00000;
    settle();
    SHOW(MRS(control));
    SHOW(read_fpscr() & 0x07C00000);
    SHOW(MRS(control));
    FPDSCR = 0x01000000;
    settle();
    SHOW(read_fpscr() & 0x07C00000);
    MSR(control, 0);
    SHOW(read_fpscr() & 0x07C00000);
}

CASE(lazy_save_that_is_never_needed) { run_with(show_context, ASPEN | LSPEN); }

CASE(lazy_save_at_the_handlers_first_use) {
    FPDSCR = 0x00800000;
    run_with(use_fpu, ASPEN | LSPEN);
}

CASE(immediate_save) { run_with(use_fpu, ASPEN); }

static void clobber(struct entry *entry) {
    show_context(entry);
    fill_registers(0x33333333, 0);
}

CASE(no_automatic_save) { run_with(clobber, 0); }

static void expect_aligned_frame(struct entry *entry) {
    /* PushStack() forces the alignment of an extended frame; QEMU goes by STKALIGN alone. */
    EXPECT((uint32_t)entry->frame % 8, 0);
    EXPECT(entry->frame[FRAME_XPSR] & BIT(9), taken == 2 ? BIT(9) : 0);
}

CASE(extended_frame_is_aligned_without_stkalign) {
    CCR &= ~STKALIGN;
    handler = expect_aligned_frame;
    enable_fpu(ASPEN | LSPEN);
    fill_registers(1, 0);
    ASM("svc 0\n sub sp, #4\n svc 0\n add sp, #4");
    SHOW(MRS(msp));
}

static void inner_handler_uses_fpu(struct entry *entry) {
    if (entry->number == SV_CALL) {
        pend(NMI);
        show_context(entry);
        show_saved(entry);
    } else {
        clobber(entry);
    }
}

CASE(inner_handler_saves_for_the_thread) { run_with(inner_handler_uses_fpu, ASPEN | LSPEN); }

static void both_handlers_use_fpu(struct entry *entry) {
    clobber(entry);
    if (entry->number == SV_CALL) {
        fill_registers(0x44444444, 0x10);
        pend(NMI);
        show_registers();
    }
}

CASE(nested_contexts) { run_with(both_handlers_use_fpu, ASPEN | LSPEN); }

static void chained_handler_uses_fpu(struct entry *entry) {
    if (entry->number == SV_CALL)
        pend(PEND_SV);
    else
        use_fpu(entry);
}

CASE(lazy_save_outlives_tail_chaining) { run_with(chained_handler_uses_fpu, ASPEN | LSPEN); }

CASE(ready_bits_describe_the_interrupted_priority) {
    handler = show_context;
    enable_fpu(ASPEN | LSPEN);
    fill_registers(1, 0);
    set_priority(BUS_FAULT, 0x80);
    MSR(basepri, 0x40);
    pend(NMI);
    ASM("cpsid i");
    pend(NMI);
    ASM("cpsid f");
    pend(NMI);
}

static void use_fpu_in_thread(void) { fill_registers(1, 0); }

CASE(cpacr_can_demand_privilege) {
    enable_faults();
    CPACR = CP10_CP11_PRIVILEGED;
    settle();
    fill_registers(1, 0);
    show("privileged use", 1);
    run_thread(use_fpu_in_thread, PROCESS_STACK, NPRIV);
}

CASE(unaligned_float_load) {
    enable_fpu(ASPEN | LSPEN);
    __asm__ volatile("vldr s0, [%0]" ::"r"(SCRATCH + 2));
}

static void switch_fpu_off(struct entry *entry) {
    default_handler(entry);
    CPACR = 0;
    settle();
}

CASE(unstacking_with_the_fpu_off) { run_with(switch_fpu_off, ASPEN); }

CASE(stacking_with_the_fpu_off) {
    enable_fpu(ASPEN);
    fill_registers(1, 0);
    CPACR = 0;
    settle();
    ASM("svc 0");
}

static uint32_t bad_fpcar;

static void misdirect_lazy_save(struct entry *entry) {
    show_fpccr();
    default_handler(entry);
    FPCAR = bad_fpcar;
    settle();
    fill_registers(2, 0);
    show_fpccr();
    SHOW(SHCSR);
}

CASE(lazy_save_into_nowhere_pre_empts) {
    bad_fpcar = UNMAPPED;
    set_priority(SV_CALL, 0x80);
    run_with(misdirect_lazy_save, ASPEN | LSPEN);
}

CASE(lazy_save_into_nowhere_waits_for_the_handler) {
    bad_fpcar = UNMAPPED;
    set_priority(BUS_FAULT, 0x80);
    run_with(misdirect_lazy_save, ASPEN | LSPEN);
}

CASE(lazy_save_into_nowhere_escalates_if_not_ready) {
    MSR(basepri, 0x40);
    lazy_save_into_nowhere_waits_for_the_handler();
}

CASE(lazy_save_has_the_rights_of_the_owner) {
    bad_fpcar = SCRATCH;
    handler = misdirect_lazy_save;
    set_priority(SV_CALL, 0x80);
    set_region(2, SCRATCH, 8, PRIVILEGED_ONLY, 0);
    enable_mpu(0);
    enable_fpu(ASPEN | LSPEN);
    run_thread(call_with_live_registers, PROCESS_STACK, SPSEL | NPRIV);
}

static void move_frame_to_the_guard(struct entry *entry) {
    if (entry->number != SV_CALL) {
        SHOW(entry->number);
        SHOW(entry->exc_return);
        SHOW(entry->frame);
        /* The frame stays where it is; QEMU pushes it again, and so adds MSTKERR. */
        EXPECT(CFSR, BIT(3));
        finish();
    }
    volatile uint32_t *moved = &WORD(SCRATCH + 0x100 - 32);
    for (int word = FRAME_R0; word <= FRAME_XPSR; word++)
        moved[word] = entry->frame[word];
    MSR(psp, moved);
}

CASE(unstacking_fault_in_the_extended_part) {
    set_region(2, SCRATCH + 0x100, 8, NO_ACCESS, 0);
    enable_mpu(0);
    run_with(move_frame_to_the_guard, ASPEN);
}
