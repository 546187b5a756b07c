/* With LIBC = none: the little that GCC, the start-up and the threads need of a C library. */
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../start/internal.h"

/* Or GCC would turn these loops into calls to the functions that they implement. */
#pragma GCC optimize("no-tree-loop-distribute-patterns")

typedef uint32_t __attribute__((may_alias)) word_t;

KEPT void *memcpy(void *restrict target, const void *restrict source, size_t length)
{
    if (((uintptr_t)target | (uintptr_t)source | length) % sizeof(word_t) != 0)
        return memmove(target, source, length);
    const word_t *from = source;
    for (word_t *to = target, *end = to + length / sizeof(word_t); to != end;)
        *to++ = *from++;
    return target;
}

KEPT void *memmove(void *target, const void *source, size_t length)
{
    unsigned char *to = target;
    const unsigned char *from = source;
    if ((uintptr_t)to < (uintptr_t)from) {
        while (length--)
            *to++ = *from++;
    } else {
        while (length--)
            to[length] = from[length];
    }
    return target;
}

KEPT void *memset(void *target, int value, size_t length)
{
    for (unsigned char *to = target; length--;)
        *to++ = (unsigned char)value;
    return target;
}

KEPT int memcmp(const void *left, const void *right, size_t length)
{
    for (const unsigned char *a = left, *b = right; length--; a++, b++) {
        if (*a != *b)
            return *a - *b;
    }
    return 0;
}

int *__errno(void)
{
    static int error;
    return &error;
}

void exit(int status) { _exit(status); }
