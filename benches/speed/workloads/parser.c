/* A state machine that reads numbers and names from random text: switches, calls and division. */
#include "harness.h"

enum state { BETWEEN, WHOLE, FRACTION, NAME, COMMENT };

struct parser {
    enum state state;
    uint32_t value, scale, total;
    char text[1024];
} __attribute__((aligned(32)));

static struct parser parsers[CORES];

static int is_digit(char c)
{
    return c >= '0' && c <= '9';
}

__attribute__((noinline)) static void emit(struct parser *p, uint32_t token)
{
    p->total = 33 * p->total + token % 65521;
    p->state = BETWEEN;
}

__attribute__((noinline)) static void accept(struct parser *p, char c)
{
    switch (p->state) {
    case BETWEEN:
        p->value = (uint32_t)c - '0';
        p->scale = 1;
        p->state = is_digit(c) ? WHOLE : c >= 'a' ? NAME : c == '#' ? COMMENT : BETWEEN;
        break;
    case WHOLE:
        if (is_digit(c))
            p->value = 10 * p->value + (uint32_t)c - '0';
        else if (c == '.')
            p->state = FRACTION;
        else
            emit(p, p->value);
        break;
    case FRACTION:
        if (is_digit(c) && p->scale < 100000) {
            p->value = 10 * p->value + (uint32_t)c - '0';
            p->scale *= 10;
        } else {
            emit(p, (p->value << 8) / p->scale);
        }
        break;
    case NAME:
        if (c >= 'a' || is_digit(c))
            p->value = p->value << 5 ^ (uint32_t)c;
        else
            emit(p, p->value);
        break;
    case COMMENT:
        if (c == '\n')
            p->state = BETWEEN;
        break;
    }
}

uint32_t workload(unsigned core, int rounds)
{
    static const char alphabet[] = "01234567890123456...   ,\n\n#abcxy";
    struct parser *p = &parsers[core];
    uint32_t seed = 4;
    for (int round = 0; round < rounds; round++) {
        for (unsigned at = 0; at < sizeof p->text; at++)
            p->text[at] = alphabet[next_random(&seed) % 32];
        for (unsigned at = 0; at < sizeof p->text; at++)
            accept(p, p->text[at]);
    }
    return p->total;
}
