/* Holds the kernel's software fused multiply-add against the C library's. */
#include <stdio.h>
#include <string.h>

#include "unit.c"

static uint64_t next(void)
{
    static uint64_t state = 88172645463325252u;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return state;
}

/* Any bit pattern, or one with few bits set, which makes for ties. */
static real any(int near_one)
{
    uint64_t bits = (next() % 2) ? next() : (next() & next() & next() & next());
    real value;
    int exponent;
    memcpy(&value, &bits, sizeof value);
    return near_one ? (real)ldexp(frexp(value, &exponent), (int)(next() % 60) - 30) : value;
}

int main(void)
{
    int differ = 0;
    for (int i = 0; i < 3000000; i++) {
        const real a = any(i % 3), b = any(i % 5);
        const real c = (i % 4) ? any(i % 2) : -(a * b); /* or one that cancels */
        const real ours = soft_fma(a, b, c), exact = EXACT(a, b, c);
        differ += memcmp(&ours, &exact, sizeof ours) && !(isnan(ours) && isnan(exact));
    }
    printf("%d differ\n", differ);
    return 0;
}
