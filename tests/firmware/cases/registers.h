/* The core's registers, named as in the Architecture Reference Manuals. */
#pragma once

#include <stdint.h>

#define WORD(address) (*(volatile uint32_t *)(address))
#define HALF(address) (*(volatile uint16_t *)(address))
#define BYTE(address) (*(volatile uint8_t *)(address))
#define BIT(n) (1u << (n))

#define DWT_CTRL WORD(0xE0001000)
#define DWT_CYCCNT WORD(0xE0001004)
#define ICTR WORD(0xE000E004)
#define ACTLR WORD(0xE000E008)
#define SYST_CSR WORD(0xE000E010)
#define SYST_RVR WORD(0xE000E014)
#define SYST_CVR WORD(0xE000E018)
#define ISER WORD(0xE000E100)
#define ICER WORD(0xE000E180)
#define ISPR WORD(0xE000E200)
#define ICPR WORD(0xE000E280)
#define IABR WORD(0xE000E300)
#define IPR(n) WORD(0xE000E400 + 4 * (n))
#define CPUID WORD(0xE000ED00)
#define ICSR WORD(0xE000ED04)
#define VTOR WORD(0xE000ED08)
#define AIRCR WORD(0xE000ED0C)
#define SCR WORD(0xE000ED10)
#define CCR WORD(0xE000ED14)
#define SHPR(n) WORD(0xE000ED14 + 4 * (n))
#define SHCSR WORD(0xE000ED24)
#define CFSR WORD(0xE000ED28)
#define HFSR WORD(0xE000ED2C)
#define DFSR WORD(0xE000ED30)
#define MMFAR WORD(0xE000ED34)
#define BFAR WORD(0xE000ED38)
#define CPACR WORD(0xE000ED88)
#define MPU_TYPE WORD(0xE000ED90)
#define MPU_CTRL WORD(0xE000ED94)
#define MPU_RNR WORD(0xE000ED98)
#define MPU_RBAR WORD(0xE000ED9C)
#define MPU_RASR WORD(0xE000EDA0)
#define DHCSR WORD(0xE000EDF0)
#define DEMCR WORD(0xE000EDFC)
#define STIR WORD(0xE000EF00)
#define FPCCR WORD(0xE000EF34)
#define FPCAR WORD(0xE000EF38)
#define FPDSCR WORD(0xE000EF3C)
#define MVFR0 WORD(0xE000EF40)
#define MVFR1 WORD(0xE000EF44)

#define CYCCNTENA BIT(0)
#define DISDEFWBUF BIT(1)
#define SYST_ENABLE BIT(0)
#define SYST_TICKINT BIT(1)
#define SYST_CLKSOURCE BIT(2)
#define SYST_COUNTFLAG BIT(16)
#define RETTOBASE BIT(11)
#define PENDSTCLR BIT(25)
#define PENDSTSET BIT(26)
#define PENDSVCLR BIT(27)
#define PENDSVSET BIT(28)
#define NMIPENDSET BIT(31)
#define VECTKEY 0x05FA0000u
#define SYSRESETREQ BIT(2)
#define SLEEPONEXIT BIT(1)
#define SEVONPEND BIT(4)
#define NONBASETHRDENA BIT(0)
#define USERSETMPEND BIT(1)
#define UNALIGN_TRP BIT(3)
#define DIV_0_TRP BIT(4)
#define BFHFNMIGN BIT(8)
#define STKALIGN BIT(9)
#define MEMFAULTENA BIT(16)
#define BUSFAULTENA BIT(17)
#define USGFAULTENA BIT(18)
#define MMARVALID BIT(7)
#define BFARVALID BIT(15)
#define CP10_CP11_PRIVILEGED (0x5u << 20)
#define CP10_CP11_FULL (0xFu << 20)
#define MPU_ENABLE BIT(0)
#define HFNMIENA BIT(1)
#define PRIVDEFENA BIT(2)
#define RBAR_VALID BIT(4)
#define RASR_XN BIT(28)
#define MON_EN BIT(16)
#define MON_PEND BIT(17)
#define TRCENA BIT(24)
#define LSPEN BIT(30)
#define ASPEN BIT(31)
#define NPRIV BIT(0)
#define SPSEL BIT(1)
#define XPSR_T BIT(24)

enum exception {
    NMI = 2,
    HARD_FAULT,
    MEM_MANAGE,
    BUS_FAULT,
    USAGE_FAULT,
    SV_CALL = 11,
    DEBUG_MONITOR,
    PEND_SV = 14,
    SYS_TICK,
};
#define IRQ(n) (16u + (n))

/* The words of a stack frame. */
enum { FRAME_R0, FRAME_R12 = 4, FRAME_LR, FRAME_PC, FRAME_XPSR, FRAME_S0, FRAME_FPSCR = 24 };

#define ASM(text) __asm__ volatile(text ::: "r0", "r1", "r2", "r3", "r12", "lr", "cc", "memory")
#define MSR(name, value) \
    __asm__ volatile("msr " #name ", %0\n isb" ::"r"((uint32_t)(value)) : "cc", "memory")
#define MRS(name) \
    ({ \
        uint32_t value_; \
        __asm__ volatile("mrs %0, " #name : "=r"(value_)::"memory"); \
        value_; \
    })
