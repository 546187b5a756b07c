/* All cores allocate and print at once. */
#include <string.h>

#include "support.h"

static void *work(void *argument)
{
    unsigned core = (uintptr_t)argument;
    unsigned char *blocks[4];
    for (unsigned i = 0; i < 4; i++) {
        CHECK((blocks[i] = malloc(24 + 8 * i)) != NULL);
        memset(blocks[i], core, 24);
    }
    printf("core %u has %.2f\n", core, core + 0.25);
    for (unsigned i = 0; i < 4; i++) {
        CHECK(blocks[i][0] == core && blocks[i][23] == core);
        free(blocks[i]);
    }
    return NULL;
}

int main(void)
{
    on_every_core(1, work);
    CHECK(malloc(4 << 20) == NULL && errno == ENOMEM);
}
