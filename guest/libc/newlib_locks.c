/* Makes newlib's allocator and output functions safe across cores.
 *
 * newlib has hooks for the allocator. Debian builds it without any for stdio, so vpil.mk has the
 * linker route each function in LOCKED lines below through the wrapper here. */
#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>

#include "../start/internal.h"

/* One recursive lock, owned by a core: its threads cannot switch inside the library. Interrupts
 * stay enabled while it is held, so that printing in the background delays no control step. */
static uint32_t guard;
static volatile unsigned owner, depth;

static void lock_library(void)
{
    unsigned core = vpil_core();
    for (;;) {
        /* Looking without the guard keeps waiting cores from fighting over its cache line. */
        while (depth != 0 && owner != core)
            wait_for_event();
        uint32_t primask = guard_enter(&guard);
        bool won = depth == 0 || owner == core;
        if (won) {
            owner = core;
            depth++;
        }
        guard_leave(&guard, primask);
        if (won)
            return;
    }
}

static void unlock_library(void)
{
    uint32_t primask = guard_enter(&guard);
    bool released = --depth == 0;
    guard_leave(&guard, primask);
    if (released)
        send_event();
}

KEPT void __malloc_lock(struct _reent *context __attribute__((unused))) { lock_library(); }
KEPT void __malloc_unlock(struct _reent *context __attribute__((unused))) { unlock_library(); }

#define LOCKED(name, type, parameters, arguments) \
    type __real_##name parameters;                \
    KEPT type __wrap_##name parameters            \
    {                                             \
        lock_library();                           \
        type result = __real_##name arguments;    \
        unlock_library();                         \
        return result;                            \
    }

/* The printf family ends in these. Even those that write to strings share the state of dtoa. */
LOCKED(_vfprintf_r, int, (struct _reent *r, FILE *file, const char *format, va_list list), (r, file, format, list))
LOCKED(_vfiprintf_r, int, (struct _reent *r, FILE *file, const char *format, va_list list), (r, file, format, list))
LOCKED(_svfprintf_r, int, (struct _reent *r, FILE *file, const char *format, va_list list), (r, file, format, list))
LOCKED(vfprintf, int, (FILE *file, const char *format, va_list list), (file, format, list))
LOCKED(puts, int, (const char *text), (text))
LOCKED(fputs, int, (const char *text, FILE *file), (text, file))
LOCKED(putchar, int, (int character), (character))
LOCKED(putc, int, (int character, FILE *file), (character, file))
LOCKED(fputc, int, (int character, FILE *file), (character, file))
LOCKED(fwrite, size_t, (const void *items, size_t size, size_t count, FILE *file), (items, size, count, file))
LOCKED(fflush, int, (FILE *file), (file))
