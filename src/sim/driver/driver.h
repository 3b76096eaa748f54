/*
 * What all parts of the simulated driver share: settings, threads, contexts and handles.
 *
 * One lock guards everything that is not atomic or per thread. The entry points take it as their
 * row in calls.def says, and every function here expects it unless it says otherwise.
 */
#pragma once

#include <cuda.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "sim/arguments.h"
#include "sim/driver/tree.h"

#if CUDA_VERSION < 13010
typedef struct CUstreamCigCaptureParams_st CUstreamCigCaptureParams;
#endif
#if CUDA_VERSION < 13030
typedef void (*CUgraphRecaptureCallback)(void);
#endif

#define CALL(name, suffix, version, needs, function, ...) CUresult function TYPES(__VA_ARGS__);
#define TWIN(twin, ...) CALL(__VA_ARGS__)
#define STUB(name, version)
#include "sim/driver/calls.def"

enum {
    DA_SIM_MAX_DEVICES = 16,
    DA_SIM_MAX_CONTEXTS = 256,
    DA_SIM_STACK_DEPTH = 64,
    DA_SIM_MULTIPROCESSORS = 108,
    DA_SIM_BLOCK_THREADS = 1024,
    DA_SIM_MULTIPROCESSOR_THREADS = 2048,
    DA_SIM_BLOCK_SHARED_BYTES = 48 << 10,
};

/* Constant once the library is loaded. */
struct da_sim_settings {
    uint64_t devices;
    uint64_t memory;
    uint64_t share;
    uint64_t spill;
    uint64_t integrated;
    uint64_t mps;
    uint64_t mig;
    bool host_kernels;
    uint64_t driver_version;
    uint64_t vmm;
    uint64_t peer_access;
    uint64_t granularity;
    uint64_t pitch_unit;
    uint64_t texture_alignment;
    uint64_t module_size;
    uint64_t kernel_size;
    uint64_t context_size;
    uint64_t graph_size;
    uint64_t concurrent_devices;
    uint64_t host_free_waits_for_all;
    uint64_t polls;
    uint64_t page_cache;
    uint64_t event_microseconds;
    const char *kernels;
    const char *fail;
    const char *linger;
    const char *counts;
    const char *new_variant;
    const char *fault_kernel;
    bool rejected;
};
extern struct da_sim_settings da_sim_settings;

/* The start of every message. */
#define DA_SIM_SAYS "devalloc: simulated device: "

void da_sim_settings_read(void);
/* Whether a setting's list, which has commas between its names or is NULL, holds the name. */
bool da_sim_settings_list_has(const char *list, const char *name);
/* Reports a bad DEVALLOC_SIM_ variable on stderr, and makes cuInit fail. */
void da_sim_settings_reject(const char *name, const char *value, const char *expected);

/* A row of calls.def. */
struct da_sim_entry {
    const char *name;
    void *function;
    int version;
    bool per_thread;
};
extern const struct da_sim_entry da_sim_entries[];
extern const size_t da_sim_entry_count;
extern atomic_ullong da_sim_entry_calls[];

/* Makes dlsym miss the entry points that the chosen driver version does not have. */
void da_sim_hide_newer_entries(void);

/* Counting and failing calls. These need no lock. */
extern bool da_sim_observing;
void da_sim_observe_start(void);
void da_sim_observe_forked(void);
extern atomic_ullong da_sim_spinning_waits, da_sim_pool_growths, da_sim_peak_bytes;
/* Returns the error that this call has been told to give, if any. */
CUresult da_sim_observe(size_t entry);
/* Pauses after a call that has been told to, so that other threads act before it returns. */
void da_sim_linger(size_t entry);

struct CUgreenCtx_st {
    struct CUctx_st *context;
};

/* Contexts are never freed, so a stale handle is safe to read, and is reused. */
struct CUctx_st {
    _Alignas(64) atomic_bool active;
    _Atomic(CUresult) fault; /* kept in the root */
    atomic_size_t queued;    /* tasks, kept in the root */
    uint64_t charge;         /* device memory for itself and its limits */
    CUdevice device;
    unsigned long long id;
    struct CUctx_st *root; /* a green context's primary; otherwise itself */
    struct CUgreenCtx_st green;
    unsigned references;
    unsigned flags;
    size_t limits[CU_LIMIT_MAX];
    struct CUstream_st *streams;
    bool peers[DA_SIM_MAX_CONTEXTS]; /* whose memory it may reach, by slot */
};

/* The primary contexts come first, by device. */
extern struct CUctx_st da_sim_contexts[DA_SIM_MAX_CONTEXTS];
extern size_t da_sim_contexts_used;

struct da_sim_thread {
    CUcontext current;
    unsigned char below[DA_SIM_STACK_DEPTH]; /* the rest of the stack, as slots */
    unsigned depth;
    unsigned id;
    CUstreamCaptureMode capture_mode;
    bool per_thread; /* the present call came through a _ptsz or _ptds twin */
    bool in_callback;
};
extern THREAD_LOCAL struct da_sim_thread da_sim_thread;
extern pthread_mutex_t da_sim_lock;

/*
 * These go around the program's own code, which may not call CUDA. The lock is released meanwhile,
 * since that code may wait for another of the program's threads.
 */
void da_sim_callback_begin(void);
void da_sim_callback_end(void);

/* Never 0, and never another thread's. */
unsigned da_sim_thread_id(void);
/* Never 0, and larger than every earlier one. */
uint64_t da_sim_next_id(void);

CUresult da_sim_device_check(CUdevice device);
/* Whether the device exists and has CONCURRENT_MANAGED_ACCESS. */
bool da_sim_device_is_concurrent(CUdevice device);
CUresult da_sim_device_charge(CUdevice device, uint64_t bytes);
void da_sim_device_refund(CUdevice device, uint64_t bytes);

void da_sim_contexts_start(void);
/* Whether the handle names a live context. Needs no lock. */
CUresult da_sim_context_check(CUcontext context);
/* Whether the handle names a live context in which no work has failed. */
CUresult da_sim_context_usable(CUcontext context);
/* An active context in the lowest free slot, or NULL. */
CUcontext da_sim_context_new(CUdevice device, CUcontext root);
/* Finishes the context's work and frees all that it owns. */
void da_sim_context_end(CUcontext context);
bool da_sim_context_reaches(CUcontext context, CUcontext owner);

enum da_sim_kind {
    DA_SIM_STREAM,
    DA_SIM_EVENT,
    DA_SIM_ARRAY,
    DA_SIM_MIPMAP,
    DA_SIM_MODULE,
    DA_SIM_LIBRARY,
    DA_SIM_FUNCTION,
    DA_SIM_LINK,
    DA_SIM_POOL,
    DA_SIM_PHYSICAL,
    DA_SIM_GRAPH,
    DA_SIM_GRAPH_EXEC,
};

/* The start of whatever a handle points to. */
struct da_sim_object {
    struct da_sim_range range;
    enum da_sim_kind kind;
    const void *owner; /* the context or module that it ends with, or NULL */
    CUdevice device;
    uint64_t charge;
};

/* Returns a zeroed object that is in the register of handles, or NULL without host memory. */
void *da_sim_object_new(size_t size, enum da_sim_kind kind, const void *owner);
/* Like da_sim_object_new, and takes `charge` bytes of a device. NULL if the device lacks them. */
void *da_sim_object_charged(size_t size, enum da_sim_kind kind, const void *owner, CUdevice device,
                            uint64_t charge);
/* Makes the object hold `charge` more bytes of its device. */
CUresult da_sim_object_grow(struct da_sim_object *object, uint64_t charge);
/* CUDA_ERROR_INVALID_HANDLE unless `handle` is a live object of this kind. */
CUresult da_sim_object_check(const void *handle, enum da_sim_kind kind);
/* Checks the handle, then frees the object and all that it owns. */
CUresult da_sim_object_destroy(void *handle, enum da_sim_kind kind);
void da_sim_objects_drop(const void *owner);

/* Stores a call's one result, which must have somewhere to go. */
#define ANSWER(out, value) ((out) ? (*(out) = (value), CUDA_SUCCESS) : CUDA_ERROR_INVALID_VALUE)
