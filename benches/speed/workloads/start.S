/* Runs ROUNDS of the workload on each of CORES cores. Each writes its checksum, four raw bytes, to
 * standard output through semihosting, and the last ends the run. */
    .syntax unified
    .thumb

#define STACK_SHIFT 12

    .section .vectors, "a"
    .word stacks, start

    .text
    .global start
    .thumb_func
start:
    ldr r0, =0xE000ED88 /* CPACR */
    mov r1, #0xF << 20
    str r1, [r0]
    isb
#if CORES > 1
    ldr r0, =0x5F000004 /* CORE */
    ldr r0, [r0]
#else
    movs r0, #0
#endif
    ldr r1, =stacks + (1 << STACK_SHIFT)
    add r1, r1, r0, lsl #STACK_SHIFT
    mov sp, r1
    ldr r1, =ROUNDS
    bl workload

    push {r0}
    movs r0, #0x01 /* SYS_OPEN */
    adr r1, console
    bkpt 0xAB
    mov r1, sp
    movs r2, #4
    push {r0-r2}
    movs r0, #0x05 /* SYS_WRITE */
    mov r1, sp
    bkpt 0xAB

    ldr r2, =finished
1:  ldrex r0, [r2]
    adds r0, #1
    strex r1, r0, [r2]
    cmp r1, #0
    bne 1b
2:  cmp r0, #CORES
    beq 3f
    wfi
    b 2b
3:  movs r0, #0x18 /* SYS_EXIT */
    ldr r1, =0x20026
    bkpt 0xAB

    .balign 4
console:
    .word name, 4, 3
name:
    .asciz ":tt"

    .bss
    .balign 32
stacks:
    .space CORES << STACK_SHIFT
finished:
    .space 32
