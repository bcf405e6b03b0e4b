/* The serial baseline: Glauber dynamics at random sites, written as for speed in plain C.
 *
 *   cc -O3 -march=native -DDIMENSIONS=2 -DBITS=10 -DCLOCK=1 ising.c -lm && ./a.out T EVENTS
 *
 * The side is 2^BITS, so a mask does the wrapping. One xoshiro256++ word (Blackman and Vigna)
 * gives both site and draw; the clock takes a second. Prints nanoseconds per event.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define SIDE (1u << BITS)
#define SITES (1u << (BITS * DIMENSIONS))
#define ROTATE(x, k) ((x) << (k) | (x) >> (64 - (k)))

typedef struct { uint64_t a, b, c, d; } Generator;

static inline uint64_t next(Generator *g) {
    uint64_t result = ROTATE(g->a + g->d, 23) + g->a, shifted = g->b << 17;
    g->c ^= g->a, g->d ^= g->b, g->b ^= g->c, g->a ^= g->d;
    g->c ^= shifted, g->d = ROTATE(g->d, 45);
    return result;
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int count, char **words) {
    if (count != 3) return 2;
    const double temperature = atof(words[1]);
    const long events = atol(words[2]);
    Generator generator = {0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1};
    int8_t *spin = malloc(SITES);
    for (uint32_t i = 0; i < SITES; i++) spin[i] = next(&generator) >> 63 ? 1 : -1;
    uint32_t threshold[13];
    for (int aligned = -6; aligned <= 6; aligned++)
        threshold[aligned + 6] = UINT32_MAX / (1 + exp(2 * aligned / temperature));

    double tau = 0, started = seconds();
    for (long event = 0; event < events; event++) {
        uint64_t word = next(&generator);
        uint32_t site = (word >> 32) & (SITES - 1);
        if (CLOCK) tau -= log(((int64_t)(next(&generator) >> 11) + 0.5) * 0x1p-53);
        int sum = 0;
        for (int axis = 0; axis < DIMENSIONS; axis++) {
            uint32_t stride = 1u << (BITS * axis), mask = (SIDE - 1) * stride, rest = site & ~mask;
            sum += spin[rest | ((site + stride) & mask)] + spin[rest | ((site - stride) & mask)];
        }
        /* The borrow of a subtraction flips the spin, so there is no branch to mispredict. */
        uint64_t borrow = ((uint64_t)(uint32_t)word - threshold[spin[site] * sum + 6]) >> 32;
        spin[site] ^= borrow & 0xFE;
    }
    double elapsed = seconds() - started;

    long magnetization = 0;
    for (uint32_t i = 0; i < SITES; i++) magnetization += spin[i];
    printf("%g %g %ld\n", 1e9 * elapsed / events, tau, magnetization);
    return 0;
}
