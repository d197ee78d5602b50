/* What Cython cannot say: inlining, prefetching and CPU detection.
 * JS_PLAIN_C gives GCC the code that MSVC gets, which has no GNU extensions. */
#ifndef JS_MACHINE_H
#define JS_MACHINE_H

#if defined(__GNUC__) && !defined(JS_PLAIN_C)
#define JS_EXTENSIONS 1
#define JS_ALWAYS_INLINE static inline __attribute__((always_inline))
#define JS_NEVER_INLINE static __attribute__((noinline, unused))
#elif defined(_MSC_VER)
#define JS_EXTENSIONS 0
#define JS_ALWAYS_INLINE static __forceinline
#define JS_NEVER_INLINE static __declspec(noinline)
#else
#define JS_EXTENSIONS 0
#define JS_ALWAYS_INLINE static inline
#define JS_NEVER_INLINE static
#endif

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define JS_X86 1
#else
#define JS_X86 0
#endif

/* The far prefetch goes to L2, sparing L1. */
#if JS_EXTENSIONS
/* Without the empty statement, GCC deletes the calls of a function that only prefetches. */
#define JS_PREFETCH(address, level) ({ __builtin_prefetch(address, 0, level); __asm__ volatile("" : :); })
#define js_prefetch(address) JS_PREFETCH(address, 3)
#define js_prefetch_far(address) JS_PREFETCH(address, 2)
#elif JS_X86
#include <immintrin.h>
#define js_prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#define js_prefetch_far(address) _mm_prefetch((const char *)(address), _MM_HINT_T1)
#else
#define js_prefetch(address) ((void)0)
#define js_prefetch_far(address) ((void)0)
#endif

#if JS_X86 && JS_EXTENSIONS
#define JS_HAS(feature) (__builtin_cpu_supports(feature) != 0)
#define js_has_avx2() (JS_HAS("avx2") && JS_HAS("fma"))
#define js_has_avx512() (JS_HAS("avx512f") && JS_HAS("avx512dq") && JS_HAS("avx512vl"))
#elif JS_X86
#ifdef _MSC_VER
#include <intrin.h>
#else
#include <cpuid.h>
#endif
/* MSVC's /arch:AVX2 also emits FMA, BMI1 and BMI2. The system must save the wide registers. */
static inline int js_has_avx2(void) {
    const int fma_osxsave_avx = 1 << 12 | 1 << 27 | 1 << 28, bmi_avx2 = 1 << 3 | 1 << 5 | 1 << 8;
    int highest[4], basic[4], extended[4];
    __cpuidex(highest, 0, 0), __cpuidex(basic, 1, 0), __cpuidex(extended, 7, 0);
    return highest[0] >= 7 && (basic[2] & fma_osxsave_avx) == fma_osxsave_avx &&
           (extended[1] & bmi_avx2) == bmi_avx2 && (_xgetbv(0) & 6) == 6;
}
#define js_has_avx512() 0
#else
#define js_has_avx2() 0
#define js_has_avx512() 0
#endif

#endif
