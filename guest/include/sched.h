/* Yielding, and sets of cores under their Linux names. */
#ifndef VPIL_SCHED_H
#define VPIL_SCHED_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint32_t bits_;
} cpu_set_t;

#define CPU_SETSIZE 32
#define CPU_ZERO(set) ((void)((set)->bits_ = 0))
#define CPU_SET(core, set) ((void)((set)->bits_ |= vpil_core_bit_(core)))
#define CPU_ISSET(core, set) (((set)->bits_ & vpil_core_bit_(core)) != 0)

static inline uint32_t vpil_core_bit_(unsigned core) { return core < CPU_SETSIZE ? 1u << core : 0; }

/* Runs the next ready thread after the caller in this core's order, if there is one. Returns 0. */
int sched_yield(void);

#ifdef __cplusplus
}
#endif

#endif
