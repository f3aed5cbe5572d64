/* A product of powers modulo an odd number, on x86-64 processors with AVX-512 IFMA.
 *
 * For public data only: the time taken depends on the exponents. accelerated/products.py
 * loads it, and does the same on gmpy2 where it cannot. Numbers are little-endian bytes outside,
 * and limbs of 52 bits inside. */

#include <immintrin.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define VECTORISED __attribute__((target("avx512f,avx512ifma,bmi2")))
#define LIMB_BITS 52
#define LIMB_MASK ((UINT64_C(1) << LIMB_BITS) - 1)
#define BYTES_PER_VECTOR 52 /* eight limbs */
#define MAX_VECTORS 20

typedef struct {
    _Alignas(64) uint64_t limb[8 * MAX_VECTORS];
} number;

/* out = a b / R modulo m, with R = 2^(416 vectors) > 4 m. Numbers below 2 m stay below 2 m.
 * `inverse` is -1 / m modulo 2^52. A lane adds up at most 640 limbs, so it cannot overflow. */
VECTORISED __attribute__((always_inline)) static inline void montgomery(
    number *out, const number *a, const number *b, const number *m, uint64_t inverse, const int vectors)
{
    const __m512i *av = (const __m512i *)a->limb, *mv = (const __m512i *)m->limb;
    __m512i sum[MAX_VECTORS];
    uint64_t lowest = 0; /* stands in for lane 0, so that the next factor need not wait for it */
#pragma GCC unroll 20
    for (int v = 0; v < vectors; v++) sum[v] = _mm512_setzero_si512();

    for (int i = 0; i < 8 * vectors; i++) {
        unsigned __int128 exact = (unsigned __int128)a->limb[0] * b->limb[i] + lowest;
        const uint64_t factor = (uint64_t)exact * inverse & LIMB_MASK;
        exact += (unsigned __int128)m->limb[0] * factor;
        const __m512i bi = _mm512_set1_epi64(b->limb[i]), fi = _mm512_set1_epi64(factor);
#pragma GCC unroll 20
        for (int v = 0; v < vectors; v++)
            sum[v] = _mm512_madd52lo_epu64(_mm512_madd52lo_epu64(sum[v], av[v], bi), mv[v], fi);
#pragma GCC unroll 20
        for (int v = 0; v < vectors; v++)
            sum[v] = _mm512_alignr_epi64(v + 1 < vectors ? sum[v + 1] : _mm512_setzero_si512(), sum[v], 1);
        lowest = (uint64_t)(exact >> LIMB_BITS) + _mm_cvtsi128_si64(_mm512_castsi512_si128(sum[0]));
#pragma GCC unroll 20
        for (int v = 0; v < vectors; v++)
            sum[v] = _mm512_madd52hi_epu64(_mm512_madd52hi_epu64(sum[v], av[v], bi), mv[v], fi);
    }
#pragma GCC unroll 20
    for (int v = 0; v < vectors; v++) ((__m512i *)out->limb)[v] = sum[v];
    out->limb[0] = lowest;
    uint64_t carry = 0;
    for (int i = 0; i < 8 * vectors; i++) {
        carry += out->limb[i];
        out->limb[i] = carry & LIMB_MASK;
        carry >>= LIMB_BITS;
    }
}

/* One copy for each size, so that the sums stay in registers. */
VECTORISED static void multiply(
    number *out, const number *a, const number *b, const number *m, uint64_t inverse, int vectors)
{
    if (vectors == 10) montgomery(out, a, b, m, inverse, 10);
    else if (vectors == 15) montgomery(out, a, b, m, inverse, 15);
    else montgomery(out, a, b, m, inverse, MAX_VECTORS);
}

/* Two limbs are 13 bytes. */
static void load(number *out, const uint8_t *bytes, int vectors)
{
    for (int pair = 0; pair < 4 * vectors; pair++) {
        uint64_t low, high;
        memcpy(&low, bytes + 13 * pair, 8);
        memcpy(&high, bytes + 13 * pair + 5, 8);
        out->limb[2 * pair] = low & LIMB_MASK;
        out->limb[2 * pair + 1] = high >> 12;
    }
}

static void store(uint8_t *bytes, const number *in, int vectors)
{
    for (int pair = 0; pair < 4 * vectors; pair++) {
        const unsigned __int128 both = (unsigned __int128)in->limb[2 * pair + 1] << LIMB_BITS | in->limb[2 * pair];
        memcpy(bytes + 13 * pair, &both, 13);
    }
}

int privkf_products_usable(void)
{
    return __builtin_cpu_supports("avx512ifma") && __builtin_cpu_supports("bmi2");
}

/* out = the product of bases[i] ^ exponents[i], at most `modulus`. All share one run of squarings.
 *
 * `vectors` is 10, 15 or 20, and each number but the exponents takes 52 bytes for each. The bases
 * are below the modulus. Returns 0, or 1 if there is no memory. */
int privkf_product_of_powers(
    uint8_t *out, const uint8_t *modulus, const uint8_t *r_squared, uint64_t inverse, int vectors,
    const uint8_t *bases, const uint8_t *exponents, size_t exponent_bytes, size_t count)
{
    number m, conversion, total, one = {{1}};
    number *factors = aligned_alloc(64, (count + 1) * sizeof(number));
    if (!factors) return 1;
    load(&m, modulus, vectors);
    load(&conversion, r_squared, vectors);
    for (size_t i = 0; i < count; i++) {
        load(&factors[i], bases + i * BYTES_PER_VECTOR * vectors, vectors);
        multiply(&factors[i], &factors[i], &conversion, &m, inverse, vectors);
    }
    multiply(&total, &one, &conversion, &m, inverse, vectors);
    for (size_t bit = 8 * exponent_bytes; bit-- > 0;) {
        multiply(&total, &total, &total, &m, inverse, vectors);
        for (size_t i = 0; i < count; i++)
            if (exponents[i * exponent_bytes + bit / 8] >> bit % 8 & 1)
                multiply(&total, &total, &factors[i], &m, inverse, vectors);
    }
    multiply(&total, &total, &one, &m, inverse, vectors);
    store(out, &total, vectors);
    free(factors);
    return 0;
}
