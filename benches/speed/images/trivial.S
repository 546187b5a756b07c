/* Exits at once. */
    .syntax unified
    .thumb

    .word 0x20001000, start
    .global start
    .thumb_func
start:
    movs r0, #0x18 /* SYS_EXIT */
    ldr r1, =0x20026
    bkpt 0xAB
