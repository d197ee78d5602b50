/* Counters that threads share. What was written before a store is seen after a load of it. */
#ifndef JS_TEAM_H
#define JS_TEAM_H

#include <stdint.h>

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>
#define js_yield() SwitchToThread()
#else
#include <sched.h>
#define js_yield() sched_yield()
#endif

#ifdef _MSC_VER
#define js_load(counter) ReadAcquire64(counter)
#define js_store(counter, value) WriteRelease64(counter, value)
#else
#define js_load(counter) __atomic_load_n(counter, __ATOMIC_ACQUIRE)
#define js_store(counter, value) __atomic_store_n(counter, value, __ATOMIC_RELEASE)
#endif

#endif
