/* Vectors of doubles, on which Cython uses the ordinary operators. They are the widest of the
 * instruction set being compiled. Outside vector.pyx, and in MSVC's baseline, a vector is one
 * number. */
#ifndef JS_VECTORS_H
#define JS_VECTORS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "machine.h"

#if defined(__AVX512F__)
#define JS_VECTOR_BYTES 64
#elif defined(__AVX2__)
#define JS_VECTOR_BYTES 32
#else
#define JS_VECTOR_BYTES 16
#endif

#if !JS_EXTENSIONS && defined(__cplusplus) && defined(__AVX2__)
#define JS_INTRINSICS 1
#include "intrinsics.h"
#define JS_TYPEDEF_VECTOR(name, real, bytes) typedef js_simd<real, bytes> name
#define js_splat(x) js_vector((double)(x))
#else
#define JS_INTRINSICS 0
#define JS_TYPEDEF_VECTOR(name, real, bytes) \
    typedef real name __attribute__((vector_size(bytes), aligned(sizeof(real)), may_alias))
#endif

#if JS_EXTENSIONS && defined(JS_VECTORS)
JS_TYPEDEF_VECTOR(js_vector, double, JS_VECTOR_BYTES);
typedef uint64_t js_bits __attribute__((vector_size(JS_VECTOR_BYTES)));
#define js_splat(x) ((double)(x) - (js_vector){0})
#define js_abs(x) ((js_vector)((js_bits)(x) & (UINT64_MAX >> 1)))
#define js_two_to_low_bits(x) ((js_vector)(((js_bits)(x) + 1023) << 52))

static inline js_vector js_if_less(js_vector a, js_vector b, js_vector then, js_vector otherwise) {
    const js_bits less = (js_bits)(a < b);
    return (js_vector)((less & (js_bits)then) | (~less & (js_bits)otherwise));
}
#endif

#if JS_INTRINSICS || (JS_EXTENSIONS && defined(JS_VECTORS))
/* exp(x) for x <= 700, to two units in the last place, or 1e-304 if that is more. */
static inline js_vector js_exp(js_vector x) {
    const double round = 6755399441055744.0; /* adding 1.5 * 2^52 leaves an integer in the low bits */
    js_vector shifted, k, r, r2, r4, low, middle, high;
    x = js_if_less(x, js_splat(-700), js_splat(-700), x);
    shifted = x * 1.4426950408889634 + round;
    k = shifted - round;
    r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10; /* x - k log 2 */
    r2 = r * r, r4 = r2 * r2;
    low = (1 / 2. + r * (1 / 6.)) + r2 * (1 / 24. + r * (1 / 120.));
    middle = (1 / 720. + r * (1 / 5040.)) + r2 * (1 / 40320. + r * (1 / 362880.));
    high = (1 / 3628800. + r * (1 / 39916800.)) + r2 * (1 / 479001600.);
    return js_two_to_low_bits(shifted) * (1 + (r + r2 * (low + r4 * (middle + r4 * high))));
}
#else
typedef double js_vector;
#define js_splat(x) ((double)(x))
#define js_abs fabs
#define js_exp exp
static inline double js_if_less(double a, double b, double then, double otherwise) {
    return a < b ? then : otherwise;
}
#endif

#define JS_LANES ((ptrdiff_t)(sizeof(js_vector) / sizeof(double)))

/* Both return b if it is NaN. */
static inline js_vector js_larger(js_vector a, js_vector b) { return js_if_less(b, a, a, b); }
static inline js_vector js_smaller(js_vector a, js_vector b) { return js_if_less(a, b, a, b); }

/* Combine a vector's lanes in a tree. */
#define JS_REDUCE(x, combined)                                \
    double lanes[JS_VECTOR_BYTES / 8];                        \
    memcpy(lanes, &x, sizeof x);                              \
    for (ptrdiff_t half = JS_LANES / 2; half; half /= 2)      \
        for (ptrdiff_t i = 0; i < half; i++) {                \
            const double a = lanes[i], b = lanes[i + half];   \
            lanes[i] = combined;                              \
        }                                                     \
    return lanes[0]
static inline double js_sum(js_vector x) { JS_REDUCE(x, a + b); }
static inline double js_max(js_vector x) { JS_REDUCE(x, a > b ? a : b); }

#endif
