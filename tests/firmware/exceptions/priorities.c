/* Which exception runs when: priorities, grouping and the masks. */
#include "cases.h"

static void release(void) { ASM("cpsie i\n isb"); }

static void pend_many(void) {
    ASM("cpsid i");
    pend(SYS_TICK);
    pend(PEND_SV);
    for (int n = 3; n >= 0; n--)
        pend(IRQ(n));
    pend(IRQ(31));
    SHOW(ICSR & ~RETTOBASE);
    release();
}

CASE(equal_priorities_go_by_number) { pend_many(); }

CASE(lower_values_go_first) {
    set_priority(PEND_SV, 0xC0);
    set_priority(SYS_TICK, 0x80);
    set_priority(IRQ(0), 0xC0);
    set_priority(IRQ(1), 0x40);
    set_priority(IRQ(2), 0x80);
    set_priority(IRQ(3), 0x40);
    pend_many();
}

/* IRQ 0 makes IRQs 1 to 3 pending, and shows which of them pre-empt it. */
static void pend_others(struct entry *entry) {
    report(entry);
    SHOW(ICSR & ~RETTOBASE);
#if V7M
    SHOW(ICSR & RETTOBASE);
    SHOW(IABR);
#endif
    if (entry->number == IRQ(0))
        for (int n = 1; n <= 3; n++)
            pend(IRQ(n));
    show("leaving", entry->number);
}

static void compete(uint32_t priorities) {
    handler = pend_others;
    IPR(0) = priorities;
    pend(IRQ(0));
}

CASE(only_a_more_urgent_exception_pre_empts) { compete(0x4080C080); }

static void pend_self_once(struct entry *entry) {
    report(entry);
    if (taken == 1)
        pend(entry->number);
    SHOW(ICSR & ~RETTOBASE);
    SHOW(ISPR);
}

CASE(interrupt_can_be_active_and_pending) {
    handler = pend_self_once;
    pend(IRQ(5));
}

CASE(nmi_does_not_pre_empt_itself) {
    handler = pend_self_once;
    pend(NMI);
}

CASE(disabled_interrupt_waits) {
    ISPR = BIT(4) | BIT(6);
    settle();
    SHOW(ICSR & ~RETTOBASE);
    ICPR = BIT(6);
    ISER = BIT(4) | BIT(6);
    settle();
    SHOW(taken);
}

CASE(pending_system_exceptions_can_be_withdrawn) {
    ASM("cpsid i");
    pend(PEND_SV);
    pend(SYS_TICK);
    ICSR = PENDSVCLR;
    SHOW(ICSR & ~RETTOBASE);
    ICSR = PENDSTCLR;
    SHOW(ICSR & ~RETTOBASE);
    release();
    SHOW(taken);
}

CASE(primask_holds_all_but_nmi_and_hard_fault) {
    handler = skip_instruction;
    MSR(primask, 0xFF);
    SHOW(MRS(primask));
    pend(IRQ(0));
    pend(NMI);
    ASM("udf 0");
    SHOW(MRS(primask));
    MSR(primask, 0xFE);
    SHOW(taken);
}

static void demote_self(struct entry *entry) {
    report(entry);
    if (entry->number == IRQ(0)) {
        pend(IRQ(1));
        SHOW(taken);
        set_priority(IRQ(0), 0xC0);
        SHOW(taken);
    }
}

CASE(changing_an_active_priority_takes_effect) {
    handler = demote_self;
    set_priority(IRQ(1), 0x80);
    pend(IRQ(0));
}

static void call_supervisor(struct entry *entry) {
    default_handler(entry);
    if (taken == 1)
        ASM("svc 0");
}

CASE(svc_in_its_own_handler_escalates) {
    handler = call_supervisor;
    ASM("svc 0");
}

CASE(svc_from_a_less_urgent_handler) {
    handler = call_supervisor;
    set_priority(PEND_SV, 0x40);
    pend(PEND_SV);
}

CASE(svc_under_primask_escalates) { ASM("cpsid i\n svc 0"); }

static void pend_nmi_from_fault(struct entry *entry) {
    skip_instruction(entry);
    if (entry->number == HARD_FAULT) {
        pend(IRQ(0));
        pend(NMI);
    }
    show("leaving", entry->number);
}

CASE(nmi_pre_empts_hard_fault) {
    handler = pend_nmi_from_fault;
    ASM("udf 0");
}

#if V7M
CASE(each_grouping_splits_pre_emption_from_order) {
    for (uint32_t grouping = 0; grouping < 8; grouping++) {
        AIRCR = VECTKEY | grouping << 8;
        SHOW(AIRCR);
        compete(~(BIT(grouping) << 8 | (BIT(grouping + 1) & 0xFF) << 16 | 1u << 24));
    }
}

CASE(basepri_holds_its_own_level_and_below) {
    IPR(0) = 0x80423E40;
    MSR(basepri, 0x40);
    for (int n = 0; n < 4; n++)
        pend(IRQ(n));
    SHOW(ISPR);
    MSR(basepri, 0x80);
    SHOW(ISPR);
    MSR(basepri, 0);
    SHOW(ISPR);
}

CASE(basepri_is_grouped_too) {
    AIRCR = VECTKEY | 5 << 8;
    IPR(0) = 0x3050;
    MSR(basepri, 0x70);
    pend(IRQ(0));
    pend(IRQ(1));
    SHOW(ISPR);
}

CASE(basepri_max_only_tightens) {
    static const uint8_t values[] = {0, 0x80, 0xC0, 0, 0x80, 0x41};
    for (uint32_t i = 0; i < sizeof values; i++) {
        MSR(basepri_max, values[i]);
        SHOW(MRS(basepri));
        SHOW(MRS(basepri_max));
    }
}

CASE(vectpending_heeds_basepri_and_faultmask) {
    set_priority(IRQ(0), 0x80);
    MSR(basepri, 0x80);
    pend(IRQ(0));
    /* The Cortex-M3 and M4 user guides say that it does; QEMU leaves them out. */
    EXPECT(ICSR >> 12 & 0x1FF, 0);
    ASM("cpsid f");
    MSR(basepri, 0);
    EXPECT(ICSR >> 12 & 0x1FF, 0);
}

CASE(faultmask_holds_all_but_nmi_whose_return_keeps_it) {
    ASM("cpsid f");
    pend(IRQ(0));
    pend(NMI);
    SHOW(MRS(faultmask));
    ASM("cpsie f\n isb");
    SHOW(taken);
}

static void set_faultmask(struct entry *entry) {
    report(entry);
    ASM("cpsid f");
    SHOW(MRS(faultmask));
}

CASE(other_returns_clear_faultmask) {
    handler = set_faultmask;
    ASM("svc 0");
    SHOW(MRS(faultmask));
}

static void try_faultmask(struct entry *entry) {
    (void)entry;
    /* CPS and MSR set it only at a priority above -1; QEMU does not look at the priority. */
    ASM("cpsid f");
    EXPECT(MRS(faultmask), 0);
    MSR(faultmask, 1);
    EXPECT(MRS(faultmask), 0);
}

CASE(nmi_cannot_set_faultmask) {
    handler = try_faultmask;
    pend(NMI);
}

CASE(stir_pends_an_interrupt) {
    ISER = BIT(9);
    STIR = 9;
    settle();
    STIR = 10;
    STIR = 200;
    settle();
    SHOW(ISPR);
}

static void show_shcsr(struct entry *entry) {
    report(entry);
    SHOW(SHCSR);
}

CASE(shcsr_pends_and_shows_system_exceptions) {
    handler = show_shcsr;
    enable_faults();
    ASM("cpsid i");
    SHCSR |= 0xF000;
    pend(PEND_SV);
    pend(SYS_TICK);
    SHOW(SHCSR);
    release();
}

CASE(active_bit_in_shcsr_raises_the_priority) {
    set_priority(SV_CALL, 0x40);
    set_priority(IRQ(0), 0x80);
    SHCSR = BIT(7);
    pend(IRQ(0));
    SHOW(taken);
    SHCSR = 0;
    settle();
    SHOW(taken);
}
#endif
