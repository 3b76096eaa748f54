/* An arena for each CUDA context, found by the current context or by an address. */
#ifndef DEVALLOC_POOL_CONTEXT_H
#define DEVALLOC_POOL_CONTEXT_H

#include "arena/arena.h"
#include "driver/driver.h"
#include "pool/order.h"
#include "pool/vmm.h"

/* In place of the handle of a context that has ended. No current context equals it, nor does none.
 */
#define DA_ENDED ((CUcontext)UINTPTR_MAX)

/*
 * Never freed, so that any thread may keep a pointer to one and walk the list with no lock. When
 * its context ends, the device's next context takes it over, counters and all.
 */
struct da_context {
    struct da_arena arena;
    _Atomic(CUcontext) handle;
    _Atomic enum da_free_mode free_mode; /* the setting, or wait where that cannot be honoured */
    _Atomic(struct da_context *) next;
    CUdevice device;
    uint64_t device_bytes;
    bool checks; /* its blocks are shown to src/checks */

    struct da_backing regions;
    struct da_vmm vmm;
    struct da_budget budget; /* the device's first record holds the one in use */
    struct da_order order;
    _Atomic size_t pitch_unit;      /* 0 until it is learned */
    _Atomic(CUstream) check_stream; /* NULL until a check needs it */
};

struct da_thread {
    struct da_context *recent; /* where this thread last allocated or freed */
    struct da_context *plain;  /* the same, but NULL if it has checks, which the fast path skips */
    /*
     * Nonzero while we call the driver with a lock held. A profiler's callback or a later
     * interposer may call CUDA from there, and such a call must not wait for that lock.
     */
    unsigned nested;
    struct da_context *growing; /* whose backing is being called */
};

extern DA_THREAD_LOCAL struct da_thread da_thread DA_HIDDEN;
extern _Atomic(struct da_context *) da_contexts DA_HIDDEN;

/* Ended ones too: their arenas are empty. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `context` is declared here. */
#define DA_EACH_CONTEXT(context)                                                                   \
    for (struct da_context *context = da_contexts; context; context = context->next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Around a backing's calls to the driver. */
DA_INLINE struct da_context *da_backing_begin(struct da_context *context)
{
    struct da_context *outer = da_thread.growing;
    da_thread.nested++;
    da_thread.growing = context;
    return outer;
}

DA_INLINE int da_backing_end(struct da_context *outer, CUresult result)
{
    da_thread.nested--;
    da_thread.growing = outer;
    return (int)result;
}

/* The driver's current context, or NULL. */
CUcontext da_current_handle(void);

/* NULL if we have not served it. */
struct da_context *da_context_of(CUcontext handle);

/* The current context's, made if need be. NULL when the driver has to serve the call. */
struct da_context *da_context_current(void);

/* The context with a live block that starts at `pointer`, or with memory there; NULL if foreign. */
struct da_context *da_context_find(CUdeviceptr pointer, enum da_standing *standing, uint64_t *size);
/* The same for the live block that holds `pointer`. */
struct da_context *da_context_describe(CUdeviceptr pointer, enum da_standing *standing,
                                       struct da_description *description);

/* Works out `free_mode` again. */
void da_context_choose_free_mode(struct da_context *context);

/* Its memory and events are gone with it. The caller holds the lifetime lock. */
void da_context_end(struct da_context *context);

/* Makes a context current for a few calls. Leave only after entering succeeded. */
CUresult da_enter(CUcontext handle, bool *pushed);
void da_leave(bool pushed);

void da_contexts_after_fork(void);

#endif
