/* A pre-emptive kernel with three tasks. Two of them call the same function from the same place. */
#define PENDSV PendSV_Handler
#define IRQ3 TIM2_IRQHandler
#include "board.h"

enum { URGENT, CONTROL, IDLE, TASKS };

static uint32_t stacks[TASKS][128] __attribute__((aligned(8)));
static uint32_t *saved[TASKS];
static volatile uint8_t ready[TASKS] = {[IDLE] = 1};
static int running = -1;

/* With `disturb` set, the urgent task is woken in the middle of the control task's step. */
volatile uint32_t disturb, urgent_rounds;
float input, output;
uint32_t urgent_calls;

__attribute__((used)) uint32_t *switch_stacks(uint32_t *stack) {
    if (running >= 0) saved[running] = stack;
    for (running = 0; !ready[running]; running++) {}
    return saved[running];
}

__attribute__((naked)) void PendSV_Handler(void) {
    __asm__("mrs r0, psp; stmdb r0!, {r4-r11}; bl switch_stacks;"
            "ldmia r0!, {r4-r11}; msr psp, r0; mvn lr, #2; bx lr");
}

static void set_ready(int task, int state) {
    ready[task] = state;
    ICSR = 1u << 28;
    __asm__ volatile("dsb; isb" ::: "memory");
}

void SysTick_Handler(void) { set_ready(CONTROL, 1); }
void TIM2_IRQHandler(void) { set_ready(URGENT, 1); }

NOINLINE void work(int task) {
    if (task == URGENT) {
        /* One cycle for the SUBS and two for the BNE, which Decode takes. */
        uint32_t rounds = urgent_rounds + 1;
        __asm__ volatile(".balign 4; 1: subs %0, #1; bne 1b" : "+l"(rounds) : : "cc");
        urgent_calls++;
        return;
    }
    REGISTER(0xE000E200) = disturb << 3;
    __asm__ volatile("dsb; isb" ::: "memory");
    output = input;
}

static void run_task(int task) {
    while (task != IDLE) {
        work(task);
        set_ready(task, 0);
    }
    sleep_for_ever();
}

void reset(void) {
    static uint32_t first_stack[8];
    for (int task = 0; task < TASKS; task++) {
        uint32_t *frame = saved[task] = &stacks[task][128 - 16];
        frame[8] = task;
        frame[14] = (uint32_t)run_task & ~1u;
        frame[15] = 1u << 24;
    }
    __asm__ volatile("msr psp, %0" : : "r"(first_stack + 8));
    REGISTER(0xE000ED20) = 0xFFu << 16;
    REGISTER(0xE000E100) = 1 << 3;
    start_ticks(2000);
    set_ready(IDLE, 1);
    sleep_for_ever();
}
