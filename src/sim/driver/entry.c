/* The exported calls, made from calls.def, and the checks that come before every call. */
#include "sim/driver/memory.h"
#include "sim/driver/work.h"

/* Its presence tells devalloc to label its output "simulated". */
EXPORT extern const int devalloc_sim_device;
const int devalloc_sim_device = 1;

THREAD_LOCAL struct da_sim_thread da_sim_thread;
_Alignas(64) pthread_mutex_t da_sim_lock = PTHREAD_MUTEX_INITIALIZER;

enum stage {
    LOADED,
    READY,
    FORKED
};
/* Alone in its cache line, since every call reads it. */
static struct {
    _Alignas(64) _Atomic(enum stage) stage;
    atomic_bool skips_checks; /* it is ready, nothing is observed, and no callback is running */
    unsigned callbacks;
} process;

enum needs {
    NOTHING = 0,
    INIT = 1,
    LOCK = 2 | INIT,
    CONTEXT = 4 | LOCK,
    VMM = 8 | LOCK,
    NO_CAPTURE = 16, /* a "potentially unsafe" call, in the words of the capture modes */
    UNSAFE = CONTEXT | NO_CAPTURE,
};

static inline bool has(unsigned needs, unsigned need)
{
    return (needs & need) == need;
}

static inline bool needs_no_check(unsigned needs)
{
    return needs == INIT && __builtin_expect(process.skips_checks, true);
}

static CUresult check_locked(unsigned needs)
{
    if (has(needs, CONTEXT))
        TRY(da_sim_context_usable(da_sim_thread.current));
    if (has(needs, VMM) && !da_sim_settings.vmm)
        return CUDA_ERROR_NOT_SUPPORTED;
    return has(needs, NO_CAPTURE) ? da_sim_capture_allow_unsafe() : CUDA_SUCCESS;
}

static inline CUresult leave(size_t entry, unsigned needs, CUresult result)
{
    if (has(needs, LOCK))
        pthread_mutex_unlock(&da_sim_lock);
    if (da_sim_observing)
        da_sim_linger(entry);
    return result;
}

static CUresult enter(size_t entry, unsigned needs, bool per_thread)
{
    if (da_sim_observing)
        TRY(da_sim_observe(entry));
    if (has(needs, INIT) && atomic_load_explicit(&process.stage, memory_order_acquire) != READY)
        return CUDA_ERROR_NOT_INITIALIZED;
    if (has(needs, INIT) && da_sim_thread.in_callback)
        return CUDA_ERROR_NOT_PERMITTED;
    if (!has(needs, LOCK))
        return CUDA_SUCCESS;
    da_sim_thread.per_thread = per_thread;
    pthread_mutex_lock(&da_sim_lock);
    CUresult result = check_locked(needs);
    return result ? leave(entry, needs, result) : CUDA_SUCCESS;
}

enum {
#define CALL(name, suffix, ...) ROW_##name##suffix,
#define TWIN(twin, name, suffix, ...) ROW_##name##suffix, ROW_##name##suffix##twin,
#define STUB(name, version) ROW_##name,
#include "sim/driver/calls.def"
    ROWS
};

/*
 * The compiler compares each export's declaration with cuda.h's. The export itself, in exports.S,
 * jumps to its da_sim_call_ function. The checks are out of line, so that a call which needs none
 * is one test and a jump.
 */
#define DEFINE(symbol, per_thread, needs, function, ...)                                           \
    __attribute__((noinline)) static CUresult checked_##symbol PARAMETERS(__VA_ARGS__)             \
    {                                                                                              \
        TRY(enter(ROW_##symbol, needs, per_thread));                                               \
        return leave(ROW_##symbol, needs, function(ARGUMENTS(__VA_ARGS__)));                       \
    }                                                                                              \
    EXPORT CUresult symbol TYPES(__VA_ARGS__);                                                     \
    CUresult da_sim_call_##symbol TYPES(__VA_ARGS__);                                              \
    CUresult da_sim_call_##symbol PARAMETERS(__VA_ARGS__)                                          \
    {                                                                                              \
        if (needs_no_check(needs))                                                                 \
            return function(ARGUMENTS(__VA_ARGS__));                                               \
        return checked_##symbol(ARGUMENTS(__VA_ARGS__));                                           \
    }
#define CALL(name, suffix, version, ...) DEFINE(name##suffix, false, __VA_ARGS__)
#define TWIN(twin, name, suffix, version, ...)                                                     \
    DEFINE(name##suffix, false, __VA_ARGS__) DEFINE(name##suffix##twin, true, __VA_ARGS__)
#define STUB(name, version)                                                                        \
    EXPORT CUresult stub_##name(void) __asm__(#name);                                              \
    CUresult da_sim_call_##name(void);                                                             \
    CUresult da_sim_call_##name(void)                                                              \
    {                                                                                              \
        TRY(enter(ROW_##name, INIT, false));                                                       \
        return CUDA_ERROR_NOT_SUPPORTED;                                                           \
    }
#include "sim/driver/calls.def"

const struct da_sim_entry da_sim_entries[] = {
#define CALL(name, suffix, version, ...) {#name, (void *)name##suffix, version, false},
#define TWIN(twin, name, suffix, version, ...)                                                     \
    CALL(name, suffix, version, ){#name, (void *)name##suffix##twin,                               \
                                  (version) < 7000 ? 7000 : (version), true},
#define STUB(name, version) {#name, (void *)stub_##name, version, false},
#include "sim/driver/calls.def"
};
const size_t da_sim_entry_count = ROWS;
atomic_ullong da_sim_entry_calls[ROWS];

CUresult da_sim_init(unsigned flags)
{
    if (process.stage == FORKED)
        return CUDA_ERROR_NOT_INITIALIZED;
    if (flags || da_sim_settings.rejected)
        return CUDA_ERROR_INVALID_VALUE;
    if (!da_sim_settings.devices)
        return CUDA_ERROR_NO_DEVICE;
    if (atomic_exchange(&process.stage, READY) == LOADED)
        process.skips_checks = !da_sim_observing;
    return CUDA_SUCCESS;
}

void da_sim_callback_begin(void)
{
    da_sim_thread.in_callback = true;
    process.callbacks++;
    process.skips_checks = false;
    pthread_mutex_unlock(&da_sim_lock);
}

void da_sim_callback_end(void)
{
    pthread_mutex_lock(&da_sim_lock);
    process.skips_checks = !--process.callbacks && !da_sim_observing;
    da_sim_thread.in_callback = false;
}

/* The child of a process that has started CUDA cannot use it, so it never meets the lock. */
static void after_fork(void)
{
    if (process.stage == READY)
        process.stage = FORKED;
    process.skips_checks = false;
    da_sim_observe_forked();
}

__attribute__((constructor)) static void load(void)
{
    da_sim_settings_read();
    da_sim_observe_start();
    da_sim_hide_newer_entries();
    da_sim_contexts_start();
    da_sim_memory_start();
    pthread_atfork(NULL, NULL, after_fork);
}
