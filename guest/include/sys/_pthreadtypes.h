/* Takes the place of newlib's header of this name, which <sys/types.h> includes, so that a program
 * sees one set of thread types whatever it includes first. All members are private. */
#ifndef _SYS__PTHREADTYPES_H_
#define _SYS__PTHREADTYPES_H_

#include <stddef.h>
#include <stdint.h>

typedef struct vpil_thread *pthread_t;

/* Blocked threads, oldest first, and the spin lock of the object that they wait for. */
struct vpil_waiters {
    uint32_t guard;
    pthread_t first, last;
};

typedef struct {
    struct vpil_waiters waiters;
    pthread_t owner;
} pthread_mutex_t;

typedef struct {
    struct vpil_waiters waiters;
} pthread_cond_t;

typedef struct {
    size_t stack_size;
    int core;
} pthread_attr_t;

/* Mutexes and condition variables have no attributes: pass NULL. */
typedef struct vpil_mutexattr pthread_mutexattr_t;
typedef struct vpil_condattr pthread_condattr_t;

#endif
