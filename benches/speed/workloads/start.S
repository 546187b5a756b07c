/* Gives each core a stack, runs the workload, and stops at `finished` with its result in R0. */
    .syntax unified
    .thumb

    .section .vectors, "a"
    .word 0x20010000, start
    /* The benchmark reads the address from here. */
    .word finished

    .text
    .global start
    .thumb_func
start:
    ldr r0, =0xE000ED88 /* CPACR */
    mov r1, #0xF << 20
    str r1, [r0]
    isb
    ldr r0, =0x5F000004 /* CORE */
    ldr r0, [r0]
    ldr r1, =0x20010000
    add r1, r1, r0, lsl #15
    mov sp, r1
    bl workload
finished:
    b finished
