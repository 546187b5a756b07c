/* The devices of vpil's platforms, for C and C++. docs/guide/firmware.md is the guide. */
#ifndef VPIL_H
#define VPIL_H

#include <stdbool.h>
#include <stdint.h>

/* Rises when something is added. Nothing is ever taken away. */
#define VPIL_GUEST_VERSION 1

#ifdef __cplusplus
#define VPIL_EXTERN_C_ extern "C"
#else
#define VPIL_EXTERN_C_ extern
#endif

/* Names that end in an underscore are private. */
#define VPIL_INLINE_ static inline __attribute__((always_inline))
#define VPIL_AT_(type, address) (*(volatile type *)(address))
#define VPIL_HANDLER_(irq) Interrupt##irq##_Handler

/* ---- Cores and interrupts ---- */

#define VPIL_MAX_CORES 16

/* The index of the calling core, from 0. */
VPIL_INLINE_ unsigned vpil_core(void) { return VPIL_AT_(uint32_t, 0x5F000004u); }
/* How many cores the platform has. */
VPIL_INLINE_ unsigned vpil_cores(void) { return VPIL_AT_(uint32_t, 0x5F00000Cu); }

/* If the program defines this, every core but 0 calls it as core 0 calls main. */
VPIL_EXTERN_C_ void vpil_core_main(unsigned core);

/* Begins the handler of interrupt 0 to 31: VPIL_INTERRUPT(VPIL_TIMER_IRQ) { ... } */
#define VPIL_INTERRUPT(irq)                       \
    VPIL_EXTERN_C_ void VPIL_HANDLER_(irq)(void); \
    void VPIL_HANDLER_(irq)(void)

/* Each core has its own NVIC: these act on the caller's. */
VPIL_INLINE_ void vpil_irq_enable(unsigned irq)
{
    __asm__ volatile("" ::: "memory");
    VPIL_AT_(uint32_t, 0xE000E100u + irq / 32 * 4) = 1u << irq % 32;
}

VPIL_INLINE_ void vpil_irq_disable(unsigned irq)
{
    VPIL_AT_(uint32_t, 0xE000E180u + irq / 32 * 4) = 1u << irq % 32;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
}

/* 0 is the most urgent and 255 the least. Only the top bits count: two on ARMv6-M. */
VPIL_INLINE_ void vpil_irq_set_priority(unsigned irq, uint8_t priority)
{
    /* ARMv6-M allows only whole words here. */
    volatile uint32_t *word = &VPIL_AT_(uint32_t, 0xE000E400u + irq / 4 * 4);
    unsigned shift = irq % 4 * 8;
    *word = (*word & ~(0xFFu << shift)) | (uint32_t)priority << shift;
}

VPIL_INLINE_ void vpil_wait_for_interrupt(void) { __asm__ volatile("wfi" ::: "memory"); }

/* ---- The environment interface. `channel` is the loop's, 0 unless the scenario says otherwise. ---- */

#define VPIL_LOOP_(type, channel, offset) VPIL_AT_(type, 0x5F001000u + 0x1000u * (channel) + (offset))
#define VPIL_SENSOR_(type, channel, slot) VPIL_LOOP_(type, channel, 0x100u + 8u * (slot))
#define VPIL_ACTUATOR_(type, channel, slot) VPIL_LOOP_(type, channel, 0x500u + 8u * (slot))

/* Starts all loops: the first releases come on the next cycle. */
VPIL_INLINE_ void vpil_start(void)
{
    __asm__ volatile("" ::: "memory");
    VPIL_AT_(uint32_t, 0x5F000008u) = 1;
}

/* Chooses the cores that each release interrupts, one bit each. At reset: core 0. */
VPIL_INLINE_ void vpil_notify(unsigned channel, uint32_t cores) { VPIL_LOOP_(uint32_t, channel, 0) = cores; }
/* The number of the latest release, from 0. */
VPIL_INLINE_ uint32_t vpil_step(unsigned channel) { return VPIL_LOOP_(uint32_t, channel, 4); }

/* Ends the step of a loop that has no actuators. */
VPIL_INLINE_ void vpil_done(unsigned channel)
{
    __asm__ volatile("" ::: "memory");
    VPIL_LOOP_(uint32_t, channel, 8) = 1;
}

/* Sensors and actuators. The suffix must be the signal's type in the scenario, f32 by default. */
VPIL_INLINE_ float vpil_read_f32(unsigned channel, unsigned slot) { return VPIL_SENSOR_(float, channel, slot); }
VPIL_INLINE_ int32_t vpil_read_i32(unsigned channel, unsigned slot) { return VPIL_SENSOR_(int32_t, channel, slot); }
VPIL_INLINE_ uint32_t vpil_read_u32(unsigned channel, unsigned slot) { return VPIL_SENSOR_(uint32_t, channel, slot); }

VPIL_INLINE_ double vpil_read_f64(unsigned channel, unsigned slot)
{
    volatile uint32_t *source = &VPIL_SENSOR_(uint32_t, channel, slot);
    union { uint32_t words[2]; double value; } bits = {{source[0], source[1]}};
    return bits.value;
}

VPIL_INLINE_ void vpil_write_f32(unsigned channel, unsigned slot, float value)
{
    VPIL_ACTUATOR_(float, channel, slot) = value;
}

VPIL_INLINE_ void vpil_write_i32(unsigned channel, unsigned slot, int32_t value)
{
    VPIL_ACTUATOR_(int32_t, channel, slot) = value;
}

VPIL_INLINE_ void vpil_write_u32(unsigned channel, unsigned slot, uint32_t value)
{
    VPIL_ACTUATOR_(uint32_t, channel, slot) = value;
}

VPIL_INLINE_ void vpil_write_f64(unsigned channel, unsigned slot, double value)
{
    volatile uint32_t *target = &VPIL_ACTUATOR_(uint32_t, channel, slot);
    union { double value; uint32_t words[2]; } bits = {value};
    /* The high word makes the value count as written, so it goes last. */
    target[0] = bits.words[0];
    target[1] = bits.words[1];
}

/* ---- UART ---- */

typedef struct {
    uint32_t data, status, control, cycles_per_byte, notify;
} vpil_uart_t;

#define VPIL_UART ((volatile vpil_uart_t *)0x5F100000u)
#define VPIL_UART_IRQ 16
#define VPIL_UART_STATUS_TX_READY 0x1u
#define VPIL_UART_STATUS_RX_READY 0x2u
#define VPIL_UART_STATUS_RX_OVERRUN 0x4u /* Write it to clear it. */
#define VPIL_UART_STATUS_TX_IDLE 0x8u
#define VPIL_UART_CONTROL_TX_IRQ 0x1u
#define VPIL_UART_CONTROL_RX_IRQ 0x2u

/* Waits for room, then sends one byte. */
VPIL_INLINE_ void vpil_uart_put(uint8_t byte)
{
    while (!(VPIL_UART->status & VPIL_UART_STATUS_TX_READY)) {}
    VPIL_UART->data = byte;
}

/* ---- Timer ---- */

typedef struct {
    uint32_t control, period, count, status, notify, reserved_[3], cycles_low, cycles_high;
} vpil_timer_t;

#define VPIL_TIMER ((volatile vpil_timer_t *)0x5F110000u)
#define VPIL_TIMER_IRQ 17
#define VPIL_TIMER_CONTROL_ENABLE 0x1u
#define VPIL_TIMER_CONTROL_IRQ 0x2u
#define VPIL_TIMER_CONTROL_ONE_SHOT 0x4u
#define VPIL_TIMER_STATUS_EXPIRED 0x1u /* Write it to clear it, and with it the interrupt. */

/* Cycles since reset, the same on every core. */
VPIL_INLINE_ uint64_t vpil_cycles(void)
{
    uint32_t high, low;
    do {
        high = VPIL_TIMER->cycles_high;
        low = VPIL_TIMER->cycles_low;
    } while (high != VPIL_TIMER->cycles_high);
    return (uint64_t)high << 32 | low;
}

/* ---- Hardware locks 0 to 31. On ARMv6-M, threads and the C library use lock 31. ---- */

VPIL_INLINE_ bool vpil_try_lock(unsigned lock)
{
    bool won = VPIL_AT_(uint32_t, 0x5F120000u + 4u * lock);
    __asm__ volatile("dmb" ::: "memory");
    return won;
}

VPIL_INLINE_ void vpil_lock(unsigned lock)
{
    while (!vpil_try_lock(lock)) {}
}

VPIL_INLINE_ void vpil_unlock(unsigned lock)
{
    __asm__ volatile("dmb" ::: "memory");
    VPIL_AT_(uint32_t, 0x5F120000u + 4u * lock) = 0;
}

/* ---- Mailbox: a queue of eight words for each core, which is interrupted while it holds any ---- */

typedef struct {
    struct {
        uint32_t data, status, reserved_[2];
    } core[VPIL_MAX_CORES];
    uint32_t doorbell; /* Write a mask of cores to pulse their interrupt. */
} vpil_mailbox_t;

#define VPIL_MAILBOX ((volatile vpil_mailbox_t *)0x5F130000u)
#define VPIL_MAILBOX_IRQ 18
#define VPIL_MAILBOX_STATUS_COUNT 0xFu
#define VPIL_MAILBOX_STATUS_FULL 0x100u
#define VPIL_MAILBOX_STATUS_OVERFLOW 0x200u  /* Write it to clear it. */
#define VPIL_MAILBOX_STATUS_UNDERFLOW 0x400u /* Write it to clear it. */

#endif
