/*
 * The conformance programs: ordinary CUDA, which knows neither devalloc nor the simulated device.
 * A scenario prints what it sees, never an address, so that two runs can be compared.
 */
#pragma once

#include <cuda.h>
#include <cuda_runtime_api.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define MIB ((size_t)1 << 20)
#define LENGTH(array) (sizeof(array) / sizeof(*(array)))

/*
 * `kind` says what is compared:
 *   always    the output is the same with and without devalloc
 *   waiting   likewise, provided that a free waits for the device
 *   racing    as always, and its threads race at the calls that end contexts and memory
 *   endless   a call that does not wait without devalloc does not wait with it
 *   pinned, managed, host
 *             as always, with that kind of memory pooled; host stands for both
 *   special   a test of its own runs it
 */
#define SCENARIO(name, kind)                                                                       \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void add_##name(void)                                      \
    {                                                                                              \
        add_scenario(#name, #kind, name);                                                          \
    }                                                                                              \
    static void name(void)

void add_scenario(const char *name, const char *kind, void (*run)(void));

/* REQUIRE and OK end the run with status 1. SHOW prints a value, to be compared. */
#define REQUIRE(condition) require(!(condition), #condition, __FILE__, __LINE__)
#define OK(call) require((int)(call), #call, __FILE__, __LINE__)
#define SHOW(value) printf("%s: %lld\n", #value, (long long)(value))

_Noreturn void fail(int error, const char *text, const char *file, int line);
/* For want of a device or a feature. */
_Noreturn void skip(const char *reason);

/*
 * CONFORMANCE_AVOID lists what this machine cannot bear: "filling" the device, or kernels'
 * "faults". It may also list "threads". A step calls will_risk() before it does any of these, which
 * skips the scenario if that is listed.
 */
bool must_avoid(const char *risk);
void will_risk(const char *risk);

static inline void require(int error, const char *text, const char *file, int line)
{
    if (error)
        fail(error, text, file, line);
}

/* The command line: the program, the scenario, the way to allocate, and the scenario's own. */
extern char **arguments;

/*
 * The way is "driver", "runtime" or "lookup": the driver's symbols, the runtime's, or
 * cuGetProcAddress. It gives device memory, unless it starts with "pinned-" or "managed-".
 */
void choose_way(const char *name);
extern CUresult (*try_allocate)(CUdeviceptr *block, size_t size);
extern CUresult (*try_free)(CUdeviceptr block);
CUdeviceptr allocate(size_t size);
void release(CUdeviceptr block);

/* Retains the device's primary context and makes it current. Skips if there is no such device. */
CUcontext use_device(int device);
bool driver_has(const char *name, int version);
/* If the driver lacks the function, calling the result skips the scenario. */
void *look_up(const char *name, int version, bool per_thread);
CUstream new_stream(void);
CUstream new_stream_in(CUcontext context);
/* Makes a context on device 0 current, with the newest call that the driver has. */
CUcontext push_new_context(void);
/* These three leave the current context as it is. */
CUcontext new_context(int device);
CUgreenCtx new_green(void);
CUcontext new_green_context(CUgreenCtx *green);
/* Lets device 1 reach device 0, which is left current. Returns device 1's context. */
CUcontext enable_peer(void);
void disable_peer(CUcontext peer, CUcontext owner);
/* The free memory, for a scenario that goes on to take most of it: see will_risk(). */
size_t available(void);
/* The same, for a scenario that only asks. */
size_t free_memory(void);
/* Asks in both ways. The answer must be at most 64 bits wide. */
uint64_t attribute(CUpointer_attribute name, CUdeviceptr address);
#define ATTRIBUTE(name) attribute(CU_POINTER_ATTRIBUTE_##name, address)
/* Every thread starts here, so that the tests can find the scenarios that have threads. */
void start_thread(pthread_t *thread, void *(*function)(void *), void *argument);
void in_thread(void *(*function)(void *), void *argument);
/* Four threads at once, each given its number. */
void in_threads(void *(*function)(void *));
/* Between these two, another thread allocates and frees in the current context. */
void start_allocating(void);
void stop_allocating(void);

/* A marked block has `byte` at both of its ends. */
void mark(CUdeviceptr block, size_t size, int byte);
bool marked(CUdeviceptr block, size_t size, int byte);
CUdeviceptr allocate_marked(size_t size, int byte);

/* Keeps the stream busy for a moment, so that later work in it is pending on any device. */
void delay(CUstream stream);
/* Queues work that takes a moment and then sets the flag. */
void finish_soon(CUstream stream, atomic_bool *finished);
/* Whether a free, of a block that the work does not use, returns after the stream's work. */
bool free_waits_for(CUstream stream);

/* Blocks are freed with a write pending, and their successors must not receive it. */
struct reuse {
    CUcontext writer; /* NULL for the current context, as is the next */
    CUcontext freer;
    CUresult (*free_async)(CUdeviceptr, CUstream); /* NULL for the ordinary free */
    bool default_stream;                           /* per thread, and passed to the free as NULL */
};
int corrupted_by_reuse(struct reuse reuse);

/* Allocates blocks until one fails; returns how many. `blocks` has MOST_BLOCKS places. */
enum {
    MOST_BLOCKS = 1 << 16,
    FILLING_BLOCK = 8 << 20
};
size_t fill_device(CUdeviceptr *blocks);

extern const char faulting_ptx[];
