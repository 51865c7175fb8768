/* Cells that divide at rate 1, die at rate n / capacity and jump, on a square between walls. */
#include <math.h>
#include <stdint.h>
#include <string.h>

static uint64_t state;

static inline uint64_t bits(void) { /* a 64-bit counter, mixed by one wide multiplication */
    state += 0xA0761D6478BD642F;
    __uint128_t product = (__uint128_t)state * (state ^ 0xE7037ED1A0B428DB);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

/* By inversion, given the chance of no success. */
static inline int binomial(int n, double p, double none) {
    double u = (bits() >> 11) * 0x1p-53 - none, odds = p / (1 - p);
    int k = 0;
    for (; u > 0 && k < n; k++) u -= none *= odds * (n - k) / (k + 1);
    return k;
}

/* `next` is scratch. `tables` has room for two rows of `most` numbers, more than any site holds. */
void run(int32_t *cells, int32_t *next, double *tables, int most, int side, int steps, double tau,
         double jump, double capacity, uint64_t seed) {
    double *no_fate = tables, *no_jump = tables + most;
    for (int n = 0; n < most; n++) {
        no_fate[n] = pow(1 - tau * (1 + n / capacity), n);
        no_jump[n] = pow(1 - 4 * jump, n);
    }
    state = seed;
    for (int step = 0; step < steps; step++) {
        memset(next, 0, sizeof *next * side * side);
        for (int i = 0; i < side; i++)
            for (int j = 0; j < side; j++) {
                int at = i * side + j, n = cells[at];
                if (!n) continue;
                double rate = 1 + n / capacity;
                for (int k = binomial(n, tau * rate, no_fate[n]); k; k--)
                    n += (bits() >> 11) * 0x1p-53 * rate < 1 ? 1 : -1;
                int leaving = binomial(n, 4 * jump, no_jump[n]);
                int to[4] = {at - side * (i > 0), at + side * (i < side - 1), at - (j > 0),
                             at + (j < side - 1)};
                next[at] += n - leaving;
                for (; leaving; leaving--) next[to[bits() >> 62]]++;
            }
        memcpy(cells, next, sizeof *next * side * side);
    }
}
