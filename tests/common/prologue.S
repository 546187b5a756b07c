/* What precedes a test's assembly code: a vector table, and two macros for semihosting. */
    .syntax unified
    .thumb

/* Calls the host. The parameter is in r1, and the answer comes in r0. */
    .macro semihost operation
    movs r0, #\operation
    bkpt 0xAB
    .endm

/* Exits with the status in a register from r1 to r7. */
    .macro exit status
    ldr r0, =0x20026
    push {r0, \status}
    mov r1, sp
    semihost 0x20
    .endm

    .section .vectors, "a"
    .word stack_top, reset
    .rept 46
    .word spin
    .endr

    .text
    .thumb_func
spin:
    b spin

    .global reset
    .thumb_func
reset:
