/* The RAM between the data and the cores' stacks. The heap takes from below, threads from above. */
#include "internal.h"

static uint32_t guard;
static size_t heap_bytes, stack_bytes;

static size_t free_bytes(void)
{
    return core_stack_limit(vpil_cores() - 1) - (uintptr_t)vpil_heap_start_ - heap_bytes - stack_bytes;
}

void *vpil_grow_heap_(ptrdiff_t bytes)
{
    void *old_end = NULL;
    uint32_t primask = guard_enter(&guard);
    if (bytes < 0 ? -(size_t)bytes <= heap_bytes : (size_t)bytes <= free_bytes()) {
        old_end = vpil_heap_start_ + heap_bytes;
        heap_bytes += (size_t)bytes;
    }
    guard_leave(&guard, primask);
    return old_end;
}

void *vpil_reserve_stack_(size_t bytes)
{
    void *stack = NULL;
    uint32_t primask = guard_enter(&guard);
    if (bytes <= free_bytes()) {
        stack_bytes += bytes;
        stack = (void *)(core_stack_limit(vpil_cores() - 1) - stack_bytes);
    }
    guard_leave(&guard, primask);
    return stack;
}
