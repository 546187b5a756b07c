/* Every core adds up the numbers from 1 to `rounds`. Core 0 then waits for the others. */
#include <vpil.h>

volatile unsigned rounds = 10, status, totals[VPIL_MAX_CORES], finished[VPIL_MAX_CORES];

__attribute__((noinline)) unsigned twice(unsigned value)
{
    return 2 * value;
}

__attribute__((noinline)) void add(unsigned core, unsigned term)
{
    totals[core] += twice(term) / 2; /* adding */
}

__attribute__((noinline)) void print(const char *text)
{
    while (*text) vpil_uart_put(*text++);
}

void vpil_core_main(unsigned core)
{
    for (unsigned term = 1; term <= rounds; term++) add(core, term);
    finished[core] = 1;
}

int main(void)
{
    print("begin\n");
    vpil_core_main(0);
    for (unsigned core = 0; core < vpil_cores(); core++)
        while (!finished[core]) {}
    print("end\n");
    return status;
}
