/* Every core gets initialised data, its own stack and its FPU, without any thread. */
#include "support.h"

static volatile unsigned initialised = 1234, zeroed, constructed, arrived, sum;
static volatile float half = 0.5f;

__attribute__((constructor(102))) static void second(void) { constructed = constructed * 10 + 2; }
__attribute__((constructor(101))) static void first(void) { idle(500), constructed = constructed * 10 + 1; }
__attribute__((destructor)) static void last(void) { puts("destructor"); }

void vpil_core_main(unsigned core)
{
    volatile unsigned own[16];
    CHECK(core == vpil_core() && initialised == 1234 && zeroed == 0 && constructed == 12);
    for (unsigned i = 0; i < 16; i++)
        own[i] = core;
    vpil_lock(3);
    arrived++;
    vpil_unlock(3);
    while (arrived < vpil_cores()) {}
    for (unsigned i = 0; i < 16; i++)
        CHECK(own[i] == core);
    vpil_lock(3);
    sum += (unsigned)(half * (float)(2 * core + 2));
    arrived++;
    vpil_unlock(3);
}

int main(void)
{
    vpil_core_main(0);
    while (arrived < 2 * vpil_cores()) {}
    printf("sum %u\n", sum);
}
