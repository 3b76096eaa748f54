/* The real driver's functions. */
#pragma once

#include <cuda.h>
#include <stdatomic.h>

#include "base/compiler.h"
#include "driver/entry_points.h"
#include "process/forks.h"

/* The header renames these to their newest variants. Here a symbol is always its exact self. */
#undef cuGetProcAddress
#undef cuIpcOpenMemHandle
#undef cuDevicePrimaryCtxRelease
#undef cuDevicePrimaryCtxReset
#undef cuCtxDestroy
#undef cuStreamBeginCapture
#undef cuStreamDestroy
#undef cuGraphInstantiate
#undef cuMemAdvise
#undef cuMemPrefetchAsync

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are declarators. */
#define DA_HOOK_MEMBER(symbol, name, since, stream, parameters, ...) CUresult(*symbol) parameters;
#define DA_CALL_MEMBER(symbol, parameters) CUresult(*symbol) parameters;
/* NOLINTEND(bugprone-macro-parentheses) */

/* Once loaded, none is NULL: one that the driver lacks answers CUDA_ERROR_NOT_SUPPORTED. */
struct da_driver {
    DA_DRIVER_CALLS(DA_CALL_MEMBER)
    DA_HOOKS(DA_HOOK_MEMBER)
    void *handle;
    const void *code; /* some address inside the driver */
    bool simulated;
};

extern struct da_driver da_driver DA_HIDDEN;
extern atomic_bool da_driver_loaded DA_HIDDEN;

/*
 * Fills the table from the driver that the process has loaded; false if it has none. Calls the
 * loader, so no lock may be held. The driver then stays loaded.
 */
bool da_driver_find(void);

/* The same, but loads the driver if it must: the caller of an export may have meant to. */
bool da_driver_load(void);

/* Every hook's slow path begins with this. */
DA_INLINE bool da_driver_ready(void)
{
    da_notice_fork();
    return DA_LIKELY(atomic_load_explicit(&da_driver_loaded, memory_order_acquire)) ||
           da_driver_load();
}

/* Whether a member of the table is the driver's own, and not the stand-in for a missing one. */
bool da_driver_has(const void *function);
