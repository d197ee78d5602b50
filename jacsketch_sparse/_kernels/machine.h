/* What Cython cannot say: prefetching and CPU detection.
 * Every GCC or Clang extension here has a plain C fallback. */
#ifndef JS_MACHINE_H
#define JS_MACHINE_H

#if defined(__GNUC__) && !defined(JS_PLAIN_C)
#define JS_EXTENSIONS 1
#define JS_ALWAYS_INLINE static inline __attribute__((always_inline))
#define JS_NEVER_INLINE static __attribute__((noinline, unused))
/* Without the empty statement, GCC deletes the calls of a function that only prefetches. */
#define JS_PREFETCH(address, level) ({ __builtin_prefetch(address, 0, level); __asm__ volatile("" : :); })
#define js_prefetch(address) JS_PREFETCH(address, 3)
#define js_prefetch_far(address) JS_PREFETCH(address, 2) /* to L2, sparing L1 */
#else
#define JS_EXTENSIONS 0
#define JS_ALWAYS_INLINE static inline
#define JS_NEVER_INLINE static
#define js_prefetch(address) ((void)0)
#define js_prefetch_far(address) ((void)0)
#endif

#if JS_EXTENSIONS && defined(__x86_64__)
#define JS_HAS(feature) (__builtin_cpu_supports(feature) != 0)
#else
#define JS_HAS(feature) 0
#endif
#define js_has_avx2() (JS_HAS("avx2") && JS_HAS("fma"))
#define js_has_avx512() (JS_HAS("avx512f") && JS_HAS("avx512dq") && JS_HAS("avx512vl"))

#endif
