/* The system registers: their values at reset, and which bits can be written. */
#include "cases.h"

/* Evaluates to what the register holds after all ones have been written to it. */
#define FILLED(name) ((name) = 0xFFFFFFFF, (name))

CASE(state_at_reset) {
    SHOW(MRS(control));
    SHOW(MRS(primask));
    SHOW(MRS(ipsr));
    SHOW(MRS(epsr));
    SHOW(ISER);
    SHOW(ISPR);
    SHOW(IPR(0));
    SHOW(VTOR);
    SHOW(AIRCR);
    SHOW(SCR);
    SHOW(CCR);
    SHOW(SHPR(2));
    SHOW(SHPR(3));
    SHOW(SHCSR);
    /* The cores' manuals give 0; QEMU sets RETTOBASE, which is UNKNOWN in Thread mode. */
    EXPECT(ICSR, 0);
#if V7M
    SHOW(MRS(basepri));
    SHOW(MRS(faultmask));
    SHOW(ICTR);
    SHOW(ACTLR);
    SHOW(CFSR);
    SHOW(HFSR);
    SHOW(DFSR);
    SHOW(CPACR);
    SHOW(DEMCR);
    show("debugger attached", DHCSR & 1);
    SHOW(MPU_TYPE);
    SHOW(MPU_CTRL);
#endif
}

CASE(identification) {
    /* QEMU's cores are of other revisions, and its micro:bit has a Cortex-M0. */
    EXPECT(CPUID, FPU ? 0x410FC241 : V7M ? 0x412FC231 : 0x410CC601);
#if V7M
    show("ID_PFR0", WORD(0xE000ED40));
    show("ID_PFR1", WORD(0xE000ED44));
    show("ID_DFR0", WORD(0xE000ED48));
    SHOW(MVFR0);
    SHOW(MVFR1);
    /* QEMU gives its Cortex-M4 the Cortex-M3's value, which denies the DSP multiplies. */
    expect("ID_ISAR2", WORD(0xE000ED68), FPU ? 0x21232231 : 0x21112231);
#endif
}

CASE(nvic_set_and_clear_registers) {
    ASM("cpsid i");
    ISER = 0x80000F01;
    ISER = 0x10;
    ICER = 0x300;
    SHOW(ISER);
    SHOW(ICER);
    ISPR = 0x8001F000;
    ICPR = 0x3000;
    SHOW(ISPR);
    SHOW(ICPR);
    SHOW(FILLED(IABR));
}

CASE(interrupts_that_do_not_exist) {
    ASM("cpsid i");
    SHOW(FILLED((&ISER)[1]));
    SHOW(FILLED((&ISPR)[1]));
    SHOW(FILLED(IPR(8)));
    SHOW(FILLED(IPR(59)));
}

CASE(writable_bits) {
    SHOW(FILLED(IPR(7)));
    /* QEMU ignores SLEEPDEEP, and on ARMv6-M the whole register. */
    EXPECT(FILLED(SCR), 0x16);
    SCR = 0;
    SHOW(FILLED(CCR));
    SHOW(FILLED(CPUID) == 0xFFFFFFFF);
    SHOW(FILLED(CFSR));
    SHOW(FILLED(HFSR));
    SHOW(FILLED(SHPR(1)));
    SHOW(FILLED(SHPR(2)));
    /* ARMv6-M has no DebugMonitor, but QEMU keeps a priority for it. */
    EXPECT(FILLED(SHPR(3)), V7M ? 0xFFFF00FF : 0xC0C00000);
#if V7M
    SHOW(FILLED(MMFAR));
    SHOW(FILLED(BFAR));
    SHOW(FILLED(CPACR));
    SHOW(FILLED(VTOR));
    VTOR = 0;
    /* QEMU has neither register. */
    EXPECT(FILLED(ACTLR), FPU ? 0x307 : 0x7);
    DEMCR = TRCENA;
    EXPECT(DEMCR, TRCENA);
#endif
}

CASE(aircr_needs_its_key) {
    AIRCR = 0x05FB0300 | SYSRESETREQ;
    settle();
    SHOW(AIRCR);
    AIRCR = VECTKEY | 0x300;
    SHOW(AIRCR);
}

CASE(reserved_addresses_read_as_zero) {
    SHOW(FILLED(WORD(0xE000E800)));
    SHOW(FILLED(WORD(0xE000EE80)));
}

CASE(views_of_the_program_status) {
    uint32_t apsr, xpsr;
    __asm__ volatile("msr xpsr_nzcvq, %2\n mrs %0, apsr\n mrs %1, xpsr"
                     : "=&r"(apsr), "=&r"(xpsr)
                     : "r"(0xFFFFFFFF)
                     : "cc");
    /* ARMv6-M has no Q flag, but QEMU's Cortex-M0 keeps one. */
    EXPECT(apsr, V7M ? 0xF8000000 : 0xF0000000);
    SHOW(xpsr == apsr);
#ifdef __ARM_FEATURE_DSP
    __asm__ volatile("msr apsr_g, %1\n mrs %0, apsr" : "=r"(apsr) : "r"(0x00050000) : "cc");
    SHOW(apsr & 0x0FFFFFFF);
#endif
}

#if V7M
CASE(priorities_by_byte_and_halfword) {
    BYTE(0xE000E401) = 0x21;
    HALF(0xE000E402) = 0x4332;
    SHOW(IPR(0));
    SHOW(BYTE(0xE000E403));
    SHOW(HALF(0xE000E400));
    BYTE(0xE000ED22) = 0x55;
    BYTE(0xE000ED23) = 0x66;
    SHOW(SHPR(3));
}

static void clear_status_by_parts(struct entry *entry) {
    entry->frame[FRAME_PC] += 2;
    if (taken < 2)
        return;
    SHOW(CFSR);
    SHOW(BYTE(0xE000ED29));
    SHOW(HALF(0xE000ED2A));
    CFSR = 0;
    BYTE(0xE000ED28) = 0xFF;
    SHOW(CFSR);
    HALF(0xE000ED2A) = 0xFFFF;
    SHOW(CFSR);
    BYTE(0xE000ED29) = 0x02;
    SHOW(CFSR);
}

CASE(fault_status_accumulates_until_ones_are_written) {
    handler = clear_status_by_parts;
    ASM("udf 0");
    load(UNMAPPED);
}
#else
CASE(registers_that_armv6m_lacks) {
    SHOW(FILLED(ICTR));
    SHOW(FILLED(SHCSR));
    SHOW(FILLED(BFAR));
    SHOW(FILLED(CPACR));
    STIR = 3;
    SHOW(ISPR);
}
#endif
