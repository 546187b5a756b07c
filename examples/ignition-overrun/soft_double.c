/* The double-precision routines that the compiler calls for model.c, under the names of Arm's run-time
 * ABI. They follow IEEE 754, rounding to nearest even. They are here so that the prebuilt image holds
 * no code but this project's. Delete the file, and those of the compiler's libgcc take their place. */
#include <stdint.h>

/* Like a library, whatever the Makefile says. */
#pragma GCC optimize("O2")

/* The ABI passes a double in core registers, as it does its 64 bits. */
typedef uint64_t bits_t;

/* Weak, since libgcc brings its own along with any routine that is missing here. */
#define ROUTINE __attribute__((weak, used))

#define SIGN (1ULL << 63)
#define LEADING_ONE (1ULL << 52)
#define INFINITE (0x7FFULL << 52)
#define NOT_A_NUMBER (0xFFFULL << 51)
#define BIAS 1023

/* The helpers are macros, so that a report gives their cycles to the routine that uses them. */
#define SIZE(x) ((x) & ~SIGN)
#define UNORDERED(a, b) (SIZE(a) > INFINITE || SIZE(b) > INFINITE)
/* An integer that is ordered as the number is. Both zeros give 0. */
#define RANK(x) ((x) & SIGN ? -(int64_t)SIZE(x) : (int64_t)(x))

/* Bits that are shifted out leave a 1 at the bottom, which is all that rounding needs of them. */
#define SHIFT_RIGHT(digits, count) \
    ((count) > 63 ? 1 : (digits) >> (count) | ((digits) >> (count) << (count) != (digits)))

/* Declares the parts of a finite x that is not zero: |x| = digits * 2^(exponent - BIAS - 52). */
#define UNPACK(x, digits, exponent)                          \
    uint64_t digits = (x) & (LEADING_ONE - 1);               \
    int exponent = SIZE(x) >> 52;                            \
    if (exponent != 0)                                       \
        digits |= LEADING_ONE;                               \
    else                                                     \
        for (exponent = 1; digits < LEADING_ONE; exponent--) \
            digits <<= 1

/* Returns the double nearest to digits * 2^(exponent - BIAS - 62), where 0 < digits < 2^63.
 * The leading one, and any carry of the rounding, add themselves to the exponent's field. */
#define RETURN_ROUNDED(sign, digits, exponent)                     \
    do {                                                           \
        int gap = __builtin_clzll(digits) - 1;                     \
        digits <<= gap;                                            \
        exponent -= gap;                                           \
        if (exponent >= 0x7FF)                                     \
            return (sign) | INFINITE;                              \
        if (exponent < 1) {                                        \
            digits = SHIFT_RIGHT(digits, 1 - exponent);            \
            exponent = 1;                                          \
        }                                                          \
        digits = (digits + 0x1FF + (digits >> 10 & 1)) >> 10;      \
        return (sign) | (((bits_t)(exponent - 1) << 52) + digits); \
    } while (0)

ROUTINE bits_t __aeabi_dadd(bits_t a, bits_t b)
{
    bits_t large = SIZE(a) < SIZE(b) ? b : a, small = a ^ b ^ large;
    if (SIZE(large) >= INFINITE)
        return (a ^ b) == SIGN ? NOT_A_NUMBER : large;
    if ((a ^ b) == SIGN)
        return 0;
    if (SIZE(small) == 0)
        return large;
    UNPACK(large, sum, exponent);
    UNPACK(small, part, lower);
    part = SHIFT_RIGHT(part << 9, exponent - lower);
    sum = (a ^ b) & SIGN ? (sum << 9) - part : (sum << 9) + part;
    exponent += 1;
    RETURN_ROUNDED(large & SIGN, sum, exponent);
}

ROUTINE bits_t __aeabi_dsub(bits_t a, bits_t b) { return __aeabi_dadd(a, b ^ SIGN); }

ROUTINE bits_t __aeabi_dmul(bits_t a, bits_t b)
{
    bits_t sign = (a ^ b) & SIGN;
    int has_zero = SIZE(a) == 0 || SIZE(b) == 0;
    if (SIZE(a) >= INFINITE || SIZE(b) >= INFINITE)
        return UNORDERED(a, b) || has_zero ? NOT_A_NUMBER : sign | INFINITE;
    if (has_zero)
        return sign;
    UNPACK(a, x, exponent);
    UNPACK(b, y, other);
    uint32_t x_high = x >> 32, x_low = x, y_high = y >> 32, y_low = y;
    uint64_t low = (uint64_t)x_low * y_low;
    uint64_t middle = (uint64_t)x_high * y_low + (uint64_t)x_low * y_high + (low >> 32);
    /* The top 63 of the product's 106 bits. */
    uint64_t product = ((uint64_t)x_high * y_high << 21) + (middle >> 11);
    product |= (middle & 0x7FF) != 0 || (uint32_t)low != 0;
    exponent += other - BIAS + 1;
    RETURN_ROUNDED(sign, product, exponent);
}

ROUTINE bits_t __aeabi_ddiv(bits_t a, bits_t b)
{
    bits_t sign = (a ^ b) & SIGN;
    if (UNORDERED(a, b))
        return NOT_A_NUMBER;
    if (SIZE(a) == INFINITE || SIZE(b) == 0)
        return SIZE(a) == SIZE(b) ? NOT_A_NUMBER : sign | INFINITE;
    if (SIZE(a) == 0 || SIZE(b) == INFINITE)
        return sign;
    UNPACK(a, rest, exponent);
    UNPACK(b, divisor, other);
    /* Long division, eight bits at a time. The top words give each digit, or one less. */
    uint64_t quotient = 0;
    for (int round = 0; round < 7; round++) {
        rest <<= 8;
        uint32_t digit = (uint32_t)(rest >> 32) / ((uint32_t)(divisor >> 32) + 1);
        rest -= digit * divisor;
        if (rest >= divisor) {
            rest -= divisor;
            digit++;
        }
        quotient = (quotient << 8) + digit;
    }
    quotient = quotient << 6 | (rest != 0);
    exponent += BIAS - other;
    RETURN_ROUNDED(sign, quotient, exponent);
}

ROUTINE int __aeabi_dcmpeq(bits_t a, bits_t b) { return !UNORDERED(a, b) && RANK(a) == RANK(b); }
ROUTINE int __aeabi_dcmplt(bits_t a, bits_t b) { return !UNORDERED(a, b) && RANK(a) < RANK(b); }
ROUTINE int __aeabi_dcmple(bits_t a, bits_t b) { return !UNORDERED(a, b) && RANK(a) <= RANK(b); }
ROUTINE int __aeabi_dcmpgt(bits_t a, bits_t b) { return !UNORDERED(a, b) && RANK(a) > RANK(b); }
ROUTINE int __aeabi_dcmpge(bits_t a, bits_t b) { return !UNORDERED(a, b) && RANK(a) >= RANK(b); }

ROUTINE bits_t __aeabi_ui2d(uint32_t value)
{
    if (value == 0)
        return 0;
    int top = 31 - __builtin_clz(value);
    return ((bits_t)(BIAS + top - 1) << 52) + ((bits_t)value << (52 - top));
}

ROUTINE bits_t __aeabi_i2d(int32_t value)
{
    return value < 0 ? SIGN | __aeabi_ui2d(-(uint32_t)value) : __aeabi_ui2d(value);
}

/* C leaves a conversion undefined if the integer cannot hold it. These two saturate. */
ROUTINE uint32_t __aeabi_d2uiz(bits_t x)
{
    int top = (int)(x >> 52) - BIAS;
    if (x & SIGN || top < 0)
        return 0;
    return top > 31 ? UINT32_MAX : (uint32_t)(x >> 21 | 1u << 31) >> (31 - top);
}

ROUTINE int32_t __aeabi_d2iz(bits_t x)
{
    uint32_t size = __aeabi_d2uiz(SIZE(x));
    if (size > INT32_MAX)
        return x & SIGN ? INT32_MIN : INT32_MAX;
    return x & SIGN ? -(int32_t)size : (int32_t)size;
}
