/* The hooks that are one call each, made from their rows in driver/entry_points.h. */
#include "compat/compat.h"
#include "compat/ipc.h"
#include "compat/ranges.h"
#include "pool/arrays.h"
#include "pool/driver_pools.h"
#include "pool/forward.h"
#include "pool/free.h"
#include "pool/graphs.h"
#include "pool/stream_ordered.h"
#include "shim/hooks.h"
#include "tracking/lifetime.h"

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are declarators and initialisers. */
#define ANSWERED(symbol, name, since, per_thread, parameters, call)                                \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(call);                                                               \
    }

#define ATTACHER(symbol, name, since, per_thread, parameters)                                      \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(                                                                     \
            da_managed_attach(da_driver.symbol, stream, per_thread, pointer, size, flags));        \
    }
#define PREFETCHER(symbol, name, since, per_thread, parameters, destination, ...)                  \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(                                                                     \
            da_prefetched(da_driver.symbol(da_range_for_driver(pointer, size), size, __VA_ARGS__), \
                          pointer, size, destination));                                            \
    }
#define BATCH(symbol, name, since, per_thread, parameters, function, ...)                          \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        struct da_range_batch batch = {pointers, sizes,  count,     __VA_ARGS__,                   \
                                       flags,    stream, per_thread};                              \
        return DA_WITH_DRIVER(function(&batch));                                                   \
    }

#define RETRIED(symbol, name, since, stream, parameters, arguments)                                \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(DA_RETRIED(da_driver.symbol arguments, DA_CURRENT_DEVICE));          \
    }
#define UPLOADER(symbol, name, since, stream, parameters, arguments)                               \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(                                                                     \
            (da_before_graph(),                                                                    \
             da_after_graph(DA_RETRIED(da_driver.symbol arguments, DA_CURRENT_DEVICE))));          \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_ATTACHERS(ATTACHER)
DA_PREFETCHERS(PREFETCHER)
DA_RANGE_BATCHES(BATCH)
DA_ANSWERED_HOOKS(ANSWERED)
DA_ANSWERED_PINNED_HOOKS(ANSWERED)
DA_ANSWERED_MANAGED_HOOKS(ANSWERED)
DA_BUDGETED_HOOKS(ANSWERED)
DA_OTHER_ALLOCATORS(RETRIED)
DA_GRAPH_UPLOADERS(UPLOADER)
