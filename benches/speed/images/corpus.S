/* A corpus image with a beginning and an end, so that every simulator runs it from reset: the
 * program itself is untouched. At the end, RAM goes to standard output through semihosting.
 *
 * IMAGE is the file, SIZE how much of it to take, MAIN and EXIT are offsets into it, and RAM_SIZE
 * is the size of RAM. FLASH_ACR, if defined, is written to that register of an STM32F4. */
    .syntax unified
    .thumb

image:
    .incbin IMAGE, 0, 4
    .word start
    .incbin IMAGE, 8, EXIT - 8
    b.w finish
    .incbin IMAGE, EXIT + 4, SIZE - EXIT - 4

    .macro store address, value
    ldr r0, =\address
    ldr r1, =\value
    str r1, [r0]
    .endm

    .balign 4
    .global start
    .thumb_func
start:
    store 0xE000EDFC, 0x01000000 /* DEMCR, as the chip's start-up code leaves it */
    store 0xE0001000, 0x003E0001 /* DWT_CTRL, likewise */
#ifdef FLASH_ACR
    store 0x40023C00, FLASH_ACR
#endif
    b.w image + MAIN

finish:
    movs r0, #0x01 /* SYS_OPEN */
    adr r1, open_block
    bkpt 0xAB
    ldr r1, =0x20000000 + RAM_SIZE
    mov sp, r1
    ldr r1, =0x20000000
    ldr r2, =RAM_SIZE - 12 /* The rest holds this call's parameters. */
    push {r0-r2}
    movs r0, #0x05 /* SYS_WRITE */
    mov r1, sp
    bkpt 0xAB
    movs r0, #0x18 /* SYS_EXIT */
    ldr r1, =0x20026
    bkpt 0xAB

    .balign 4
open_block:
    .word console, 4, 3
console:
    .asciz ":tt"
