/* Built for the host: holds the routines of ignition-overrun to the host's own arithmetic. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "soft_double.c"

static unsigned long checked;

static bits_t bits(double value)
{
    bits_t result;
    memcpy(&result, &value, sizeof result);
    return result;
}

static double number(bits_t value)
{
    double result;
    memcpy(&result, &value, sizeof result);
    return result;
}

static bits_t draw(void)
{
    static bits_t state = 1;
    state ^= state << 13;
    state ^= state >> 7;
    return state ^= state << 17;
}

/* Long runs of zeros and ones make ties and carries; the chosen exponents make the special cases. */
static bits_t operand(void)
{
    static const unsigned exponents[] = {0, 1, 511, 970, 1000, 1023, 1040, 1535, 2046, 2047};
    bits_t fraction = draw() >> draw() % 64;
    fraction <<= draw() % 64;
    fraction = draw() % 8 == 0 ? 0 : draw() % 2 ? fraction : ~fraction;
    bits_t exponent = exponents[draw() % 10];
    if (draw() % 2)
        exponent += draw() % 60;
    return (draw() & SIGN) | exponent % 2048 << 52 | fraction % LEADING_ONE;
}

#define CHECK(holds)         \
    if (checked++, !(holds)) \
        return printf("not %s for %a and %a\n", #holds, x, y), 1

static int is(bits_t found, double expected)
{
    return isnan(expected) ? isnan(number(found)) : found == bits(expected);
}

int main(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        bits_t a = operand(), b = round % 8 ? operand() : a ^ (draw() & (SIGN | 7));
        double x = number(a), y = number(b);
        CHECK(is(__aeabi_dadd(a, b), x + y));
        CHECK(is(__aeabi_dsub(a, b), x - y));
        CHECK(is(__aeabi_dmul(a, b), x * y));
        CHECK(is(__aeabi_ddiv(a, b), x / y));
        CHECK(__aeabi_dcmpeq(a, b) == (x == y));
        CHECK(__aeabi_dcmplt(a, b) == (x < y) && __aeabi_dcmple(a, b) == (x <= y));
        CHECK(__aeabi_dcmpgt(a, b) == (x > y) && __aeabi_dcmpge(a, b) == (x >= y));
        CHECK(is(__aeabi_ui2d(a), (uint32_t)a) && is(__aeabi_i2d(a), (int32_t)a));
        CHECK(!(x > -1 && x < 0x1p32) || __aeabi_d2uiz(a) == (uint32_t)x);
        CHECK(!(x >= -0x1p31 && x < 0x1p31) || __aeabi_d2iz(a) == (int32_t)x);
    }
    printf("%lu agree\n", checked);
    return 0;
}
