/* A small priority scheduler that keeps its state in the structures of FreeRTOS, ThreadX or ChibiOS,
 * and saves contexts as their ports do. Its mutexes have no priority inheritance. */
#include <stddef.h>

enum { IDLE, LOGGER, COMMS, CONTROL, TASKS, STACK_WORDS = 128 };
enum state { READY, SUSPENDED, LOCKING };
static const char *const names[TASKS] = {"IDLE", "logger", "comms", "control"};
static void (*const entries[TASKS])(void);

#define ALIGNED __attribute__((aligned(8)))
static uint32_t stack0[STACK_WORDS] ALIGNED, stack1[STACK_WORDS] ALIGNED, stack2[STACK_WORDS] ALIGNED,
    stack3[STACK_WORDS] ALIGNED;
static uint32_t *const stacks[TASKS] = {stack0, stack1, stack2, stack3};
static volatile enum state states[TASKS];
static volatile int running = -1;

#ifdef __ARM_FP
#define IF_FPU(text) text
#define FPU_WORDS 16
#else
#define IF_FPU(text)
#define FPU_WORDS 0
#endif

/* Each kernel's part defines `mutex`, and these. */
static void describe(int task, uint32_t *sp);
static void show_current(int task);

#if defined FreeRTOS

struct item { uint32_t xItemValue; struct item *pxNext, *pxPrevious; void *pvOwner, *pxContainer; };
struct list { uint32_t uxNumberOfItems; struct item *pxIndex; uint32_t xListEnd[3]; };
struct tcb {
    uint32_t *sp;
    struct item xStateListItem, xEventListItem;
    uint32_t uxPriority, *pxStack;
    char pcTaskName[16];
} tcbs[TASKS], *volatile pxCurrentTCB;
struct list pxReadyTasksLists[TASKS], xDelayedTaskList1, xSuspendedTaskList;
typedef struct { void *head, *write_to; struct tcb *holder; uint32_t depth; struct list senders, receivers; } mutex;
#define SAVED_SP(task) tcbs[task].sp

static void show_state(int task, mutex *awaited)
{
    struct item *item = &tcbs[task].xStateListItem;
    if (item->pxContainer)
        item->pxPrevious->pxNext = item->pxNext, item->pxNext->pxPrevious = item->pxPrevious;
    struct list *list = states[task] == READY ? &pxReadyTasksLists[task] : &xSuspendedTaskList;
    struct item *end = (struct item *)list->xListEnd;
    if (!end->pxNext)
        end->pxNext = end->pxPrevious = end;
    item->pxNext = end, item->pxPrevious = end->pxPrevious, item->pxContainer = list;
    end->pxPrevious = end->pxPrevious->pxNext = item;
    tcbs[task].xEventListItem.pxContainer = awaited ? &awaited->receivers : NULL;
    if (awaited)
        awaited->senders.xListEnd[0] = ~0u;
}

static void describe(int task, uint32_t *sp)
{
    struct tcb *tcb = tcbs + task;
    tcb->sp = sp, tcb->xStateListItem.pvOwner = tcb, tcb->uxPriority = task, tcb->pxStack = stacks[task];
    for (int at = 0; names[task][at]; at++)
        tcb->pcTaskName[at] = names[task][at];
}

static void show_current(int task) { pxCurrentTCB = tcbs + task; }

#define EXC_RETURN_AT (FPU_WORDS ? 8 : -1)
#define SAVE IF_FPU("tst lr, #16\n it eq\n vstmdbeq r0!, {s16-s31}\n str lr, [r0, #-4]!\n") "stmdb r0!, {r4-r11}\n"
#define RESTORE "ldm r0!, {r4-r11}\n mvn lr, #2\n" IF_FPU("ldr lr, [r0], #4\n tst lr, #16\n it eq\n vldmeq r0!, {s16-s31}\n")

#elif defined ThreadX

struct tcb {
    uint32_t id, runs, *sp, *start;
    char *end;
    uint32_t before_name[5];
    const char *tx_thread_name;
    uint32_t tx_thread_priority, tx_thread_state, before_object[14];
    void *tx_thread_suspend_control_block;
    uint32_t before_next[6];
    struct tcb *tx_thread_created_next;
} tcbs[TASKS], *volatile _tx_thread_current_ptr, *_tx_thread_execute_ptr = tcbs, *_tx_thread_created_ptr = tcbs + LOGGER;
typedef struct { uint32_t id; const char *name; uint32_t depth; struct tcb *holder; } mutex;
#define SAVED_SP(task) tcbs[task].sp

static void show_state(int task, mutex *awaited)
{
    tcbs[task].tx_thread_state = awaited ? 13 : states[task] == READY ? 0 : 3;
    tcbs[task].tx_thread_suspend_control_block = awaited;
    _tx_thread_execute_ptr = NULL;
    for (int other = LOGGER; other < TASKS; other++) {
        if (states[other] == READY)
            _tx_thread_execute_ptr = tcbs + other;
    }
}

static void describe(int task, uint32_t *sp)
{
    struct tcb *tcb = tcbs + task;
    tcb->id = 0x54485244, tcb->sp = sp, tcb->start = stacks[task], tcb->end = (char *)(stacks[task] + STACK_WORDS) - 1;
    tcb->tx_thread_name = names[task], tcb->tx_thread_priority = 9 - task;
    tcb->tx_thread_created_next = task == CONTROL ? tcbs + LOGGER : tcb + 1;
}

static void show_current(int task) { _tx_thread_current_ptr = task == IDLE ? NULL : tcbs + task; }

#define EXC_RETURN_AT 0
#define SAVE "stmdb r0!, {r4-r11}\n" IF_FPU("tst lr, #16\n it eq\n vstmdbeq r0!, {s16-s31}\n") "str lr, [r0, #-4]!\n"
#define RESTORE "ldr lr, [r0], #4\n" IF_FPU("tst lr, #16\n it eq\n vldmeq r0!, {s16-s31}\n") "ldm r0!, {r4-r11}\n"

#elif defined ChibiOS

struct tcb {
    void *next, *previous;
    uint32_t prio, *ctx;
    struct tcb *newer, *older;
    const char *name;
    uint32_t *wabase;
    uint8_t state;
} tcbs[TASKS];
struct { struct { uint32_t queue[4]; struct tcb *newer, *older, *volatile current; } rlist; } ch;
const uint8_t ch_debug[22] = {'m', 'a', 'i', 'n', [10] = sizeof(struct tcb), 8, 12, 16, 20, 24, 28, 32};
typedef struct { struct tcb *first, *last, *holder; } mutex;

static void show_state(int task, mutex *awaited)
{
    tcbs[task].state = awaited ? 6 : states[task] == READY ? 0 : 3;
    tcbs[task].next = awaited;
}

static void describe(int task, uint32_t *sp)
{
    struct tcb *tcb = tcbs + task;
    tcb->prio = task + 1, tcb->ctx = sp, tcb->name = names[task], tcb->wabase = stacks[task];
    tcb->newer = task == CONTROL ? (struct tcb *)&ch : tcb + 1;
    ch.rlist.newer = tcbs;
}

static void show_current(int task) { ch.rlist.current = tcbs + task; }

#endif

static int most_urgent(void)
{
    int task = CONTROL;
    while (states[task] != READY)
        task--;
    return task;
}

#ifdef ChibiOS

/* Tasks switch only where they call this, so the idle task must do so too. */
void _port_switch(struct tcb *next, struct tcb *previous);
__asm__(".text\n .thumb_func\n _port_switch: push {r4-r11, lr}\n" IF_FPU("vpush {s16-s31}\n")
        "str sp, [r1, #12]\n ldr sp, [r0, #12]\n" IF_FPU("vpop {s16-s31}\n") "pop {r4-r11, pc}");

static void reschedule(void)
{
    int previous = running, next = most_urgent();
    if (next != previous) {
        show_current(running = next);
        _port_switch(tcbs + next, tcbs + previous);
    }
}

static uint32_t *first_context(uint32_t *top, void (*entry)(void))
{
    top[-1] = (uint32_t)entry;
    return top - 9 - FPU_WORDS;
}

static void start_first_task(void)
{
    show_current(running = IDLE);
    __asm__ volatile("msr psp, %0\n msr control, %1\n isb\n bx %2" ::"r"(stack0 + STACK_WORDS), "r"(2), "r"(entries[IDLE]));
}

#else

__attribute__((used)) uint32_t *choose(uint32_t *sp)
{
    if (running >= 0)
        SAVED_SP(running) = sp;
#ifdef ThreadX
    /* This kernel has no idle task, and waits here. */
    show_current(IDLE);
    while (most_urgent() == IDLE)
        when_idle();
#endif
    show_current(running = most_urgent());
    return SAVED_SP(running);
}

__attribute__((naked)) void pend_sv(void) { __asm__("mrs r0, psp\n" SAVE "bl choose\n" RESTORE "msr psp, r0\n bx lr"); }
void PendSV_Handler(void) __attribute__((alias("pend_sv")));

static void reschedule(void)
{
    if (most_urgent() != running)
        VPIL_AT_(uint32_t, 0xE000ED04) = 1 << 28;
    __asm__ volatile("dsb\n isb" ::: "memory");
}

static uint32_t *first_context(uint32_t *top, void (*entry)(void))
{
    top[-1] = 1 << 24, top[-2] = (uint32_t)entry & ~1u, top[-3] = 0;
    uint32_t *sp = top - 16 - (EXC_RETURN_AT >= 0);
    if (EXC_RETURN_AT >= 0)
        sp[EXC_RETURN_AT] = 0xFFFFFFFD;
    return sp;
}

static void start_first_task(void)
{
    VPIL_AT_(uint32_t, 0xE000ED04) = 1 << 28;
    for (;;) {}
}

#endif

static void set_state(int task, enum state state, mutex *awaited)
{
    states[task] = state;
    show_state(task, awaited);
}

APART static void wake(int task) { set_state(task, READY, NULL), reschedule(); }
APART static void suspend(void) { set_state(running, SUSPENDED, NULL), reschedule(); }

APART static void lock(mutex *it)
{
    if (it->holder)
        set_state(running, LOCKING, it), reschedule();
    it->holder = tcbs + running;
}

APART static void unlock(mutex *it)
{
    it->holder = NULL;
    if (states[CONTROL] == LOCKING)
        wake(CONTROL);
}

static void create_tasks(void)
{
    IF_FPU(VPIL_AT_(uint32_t, 0xE000ED88) = 0xF << 20; __asm__ volatile("dsb\n isb" ::: "memory");)
    /* The first switch saves a context here, and PendSV gets the lowest priority. */
    static uint32_t unused[32];
    __asm__ volatile("msr psp, %0" ::"r"(unused + 32));
    VPIL_AT_(uint32_t, 0xE000ED20) = 0xFF << 16;
    for (int task = 0; task < TASKS; task++) {
        describe(task, first_context(stacks[task] + STACK_WORDS, entries[task]));
        set_state(task, task == IDLE ? READY : SUSPENDED, NULL);
    }
}
