/* Entry and return: the frame, both stacks, and the ways back. */
#include "cases.h"

static void show_frame(struct entry *entry) {
    report(entry);
    SHOW(entry->frame);
    SHOW(MRS(control));
    SHOW(MRS(psp));
    for (int word = FRAME_R0; word <= FRAME_XPSR; word++)
        show("frame word", entry->frame[word]);
    entry->frame[FRAME_R0] += 0x100;
    entry->frame[FRAME_R12] += 0x200;
    /* ARMv6-M has no Q flag, but QEMU's Cortex-M0 keeps one. */
    entry->frame[FRAME_XPSR] ^= V7M ? 0xF80F0000 : 0xF00F0000;
}

/* Calls the supervisor with known registers, and with SP this far below its usual place. */
static void call_with_sp_lowered(uint32_t bytes) {
    static uint32_t after[7];
    handler = show_frame;
    __asm__ volatile("mov r0, sp\n subs r0, %1\n mov sp, r0\n"
                     "movs r0, #0xA\n lsls r0, #28\n msr apsr_nzcvq, r0\n"
                     "ldr r0, 1f\n mov r12, r0\n mov lr, %1\n"
                     "ldr r1, 2f\n mov r2, %0\n mov r3, %1\n"
                     "svc 7\n"
                     "stm %0!, {r0-r3}\n mov r0, r12\n mrs r1, apsr\n mov r2, sp\n"
                     "stm %0!, {r0-r2}\n subs %0, #28\n add sp, %1\n b 3f\n"
                     ".balign 4\n 1: .word 0x12345678\n 2: .word 0x9ABCDEF0\n 3:"
                     :
                     : "l"(after), "l"(bytes)
                     : "r0", "r1", "r2", "r3", "r12", "lr", "cc", "memory");
    for (int word = 0; word < 7; word++)
        show("after", after[word]);
}

static void call_at_both_alignments(void) {
    call_with_sp_lowered(0);
    call_with_sp_lowered(4);
    SHOW(MRS(control));
}

CASE(frame_on_the_main_stack) {
    MSR(psp, PROCESS_STACK);
    call_at_both_alignments();
}

CASE(frame_on_the_process_stack) { run_thread(call_at_both_alignments, PROCESS_STACK, SPSEL); }

CASE(stack_pointers_drop_their_low_bits) {
    MSR(psp, PROCESS_STACK + 3);
    SHOW(MRS(psp));
}

static void try_process_stack(struct entry *entry) {
    report(entry);
    MSR(control, SPSEL);
    SHOW(MRS(control));
}

CASE(handlers_cannot_select_the_process_stack) {
    handler = try_process_stack;
    ASM("svc 0");
    SHOW(MRS(control));
}

static void new_thread(uint32_t argument) {
    SHOW(argument);
    SHOW(MRS(control));
    SHOW(MRS(ipsr));
    SHOW(MRS(psp));
    SHOW(MRS(msp));
    finish();
}

static void switch_thread(struct entry *entry) {
    volatile uint32_t *frame = &WORD(PROCESS_STACK - 32);
    frame[FRAME_R0] = 42;
    frame[FRAME_PC] = (uint32_t)new_thread & ~1u;
    frame[FRAME_XPSR] = XPSR_T;
    MSR(psp, frame);
    entry->exc_return = 0xFFFFFFFD;
}

CASE(return_into_a_new_thread) {
    handler = switch_thread;
    pend(PEND_SV);
}

static void nest(struct entry *entry) {
    report(entry);
    SHOW(entry->frame);
    SHOW(entry->frame[FRAME_XPSR] & 0x1FF);
    if (entry->number > IRQ(0))
        pend(entry->number - 1);
    show("leaving", MRS(ipsr));
}

static void pend_third_interrupt(void) { pend(IRQ(2)); }

CASE(nested_frames_go_on_the_main_stack) {
    handler = nest;
    set_priority(IRQ(1), 0x40);
    set_priority(IRQ(2), 0x80);
    run_thread(pend_third_interrupt, PROCESS_STACK, SPSEL);
}

CASE(tail_chaining_reuses_the_frame) {
    handler = nest;
    run_thread(pend_third_interrupt, PROCESS_STACK, SPSEL);
}

static void relocate(uint32_t exception, void (*start)(void)) {
    for (uint32_t n = 0; n < IRQ(32); n++)
        WORD(SCRATCH + 4 * n) = (uint32_t)(n == exception ? start : vectors[n]);
    VTOR = SCRATCH;
    settle();
}

static void returns_through(void (*start)(void)) {
    relocate(SV_CALL, start);
    uint32_t result;
    __asm__ volatile("movs r0, #0\n svc 0\n mov %0, r0" : "=r"(result)::"r0", "cc", "memory");
    SHOW(result);
    SHOW(MRS(ipsr));
}

#define RETURN_CASE(name, instructions) \
    __attribute__((naked)) static void name##_handler(void) { \
        __asm__("movs r0, #99\n str r0, [sp]\n" instructions); \
    } \
    CASE(name) { returns_through(name##_handler); }

RETURN_CASE(return_by_bx, "bx lr")
RETURN_CASE(return_by_pop, "push {r4, lr}\n pop {r4, pc}")

CASE(vector_without_the_thumb_bit) {
    enable_faults();
    relocate(SV_CALL, (void (*)(void))((uint32_t)trampoline & ~1u));
    ASM("svc 0");
}

#if V7M
RETURN_CASE(blx_does_not_return, "mov r0, lr\n blx r0")
RETURN_CASE(mov_does_not_return, "mov pc, lr")
RETURN_CASE(return_by_ldr, "push {lr}\n ldr pc, [sp], #4")
RETURN_CASE(return_by_ldm, "sub r1, sp, #8\n stm r1, {r0, lr}\n ldm r1, {r0, pc}")
RETURN_CASE(return_inside_an_it_block, "cmp r0, r0\n ite ne\n movne r0, #1\n bxeq lr")

CASE(frame_without_stkalign) {
    CCR &= ~STKALIGN;
    settle();
    call_at_both_alignments();
}

static void show_xpsr(struct entry *entry) {
    report(entry);
    SHOW(entry->frame[FRAME_XPSR]);
}

CASE(it_block_resumes_after_an_exception) {
    uint32_t sum = 0;
    handler = show_xpsr;
    __asm__ volatile("cmp %0, #0\n itete eq\n svceq 0\n addne %0, #1\n addeq %0, #2\n addne %0, #4"
                     : "+r"(sum)::"cc", "memory");
    SHOW(sum);
}

CASE(fault_inside_an_it_block_stacks_its_state) {
    __asm__ volatile("cmp r0, r0\n itte eq\n moveq r0, r0\n ldreq r0, [%0]\n movne r0, r0"
                     :
                     : "r"(UNMAPPED)
                     : "r0", "cc", "memory");
}

CASE(failed_condition_raises_nothing) {
    __asm__ volatile("cmp r0, r0\n ittt ne\n svcne 0\n ldrne r0, [%0]\n .inst.n 0xDE00"
                     :
                     : "r"(UNMAPPED)
                     : "r0", "cc", "memory");
    SHOW(taken);
}
#endif
