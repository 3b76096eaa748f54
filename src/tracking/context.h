/* The program's CUDA contexts, and announcements of what happens to them. All thread-safe. */
#pragma once

#include "driver/current.h"

enum da_life {
    DA_UNUSED, /* the record waits for the next context */
    DA_ALIVE,
    DA_MAY_END, /* the driver is releasing what may be the last reference */
    DA_ENDING,  /* the driver is destroying it, and may already have reused its handle and memory */
    DA_ENDED,   /* listeners are being told */
    DA_LIVES
};

/*
 * Never freed, so any thread may keep a pointer and walk the list with no lock. A record is reused
 * for a later context of the same device, in a new generation.
 */
struct da_context {
    _Atomic(CUcontext) handle; /* NULL while unused */
    _Atomic uint64_t state;    /* its generation and its life, which change together */
    CUdevice device;
    _Atomic(CUcontext) green_of;    /* for a green context, its primary context */
    atomic_uint attachments;        /* by cuCtxAttach */
    atomic_bool has_captured;       /* a graph capture has reached it at some time */
    _Atomic(CUstream) check_stream; /* for src/checks; NULL until one needs it */
    _Atomic(struct da_context *) next;

    /* Calls of ours that are under way, and that one of the program's must let finish. */
    _Alignas(64) atomic_uint entered; /* before the context ends */
    atomic_uint capture_holds;        /* before a capture begins */
    atomic_uint synchronising;        /* before a capture begins, though these may never finish */
};

static inline enum da_life da_life_of(const struct da_context *context)
{
    return (enum da_life)(context->state % DA_LIVES);
}

static inline uint64_t da_generation_of(const struct da_context *context)
{
    return context->state / DA_LIVES;
}

static inline uint64_t da_state_of(uint64_t generation, enum da_life life)
{
    return generation * DA_LIVES + life;
}

extern _Atomic(struct da_context *) da_contexts DA_HIDDEN;

/* Visits every record, including the unused ones. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `context` is declared here. */
#define DA_EACH_CONTEXT(context)                                                                   \
    for (struct da_context *context = da_contexts; context; context = context->next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Each is called with no lock held, and may be NULL. */
struct da_listener {
    /* The contexts, their lives, their peers or the open captures have changed. */
    void (*changed)(void);
    /* A context has ended, with its memory, streams and events. The record still has its handle. */
    void (*ended)(struct da_context *context);
    /* A capture is beginning: lets calls of cuCtxSynchronize finish, for at most this long. */
    bool (*await_waits)(struct da_context *context, unsigned milliseconds);
    _Atomic(struct da_listener *) next;
    atomic_bool listening;
};

/* Adds a listener for good. Adding it again does nothing. */
void da_listen(struct da_listener *listener);
void da_announce_change(void);
/* Waits for `synchronising`, and for the listeners' own waits. False if time ran out. */
bool da_context_await_waits(struct da_context *context, unsigned milliseconds);

/* The record for a handle, or NULL if it is not known. Makes no driver call. */
struct da_context *da_context_of(CUcontext handle);

/* The record of a live context, made if need be. NULL without host memory. */
struct da_context *da_context_add(CUcontext handle, CUdevice device, CUcontext green_of);

/*
 * The context that owns this one's memory and whose waits cover its work. Takes and may give NULL.
 */
struct da_context *da_context_root(struct da_context *context);

/* Whether it is a context with work of its own to wait for: in use, and not green. */
bool da_context_is_root(const struct da_context *context);

/* False if its memory is gone or about to go. */
bool da_context_is_alive(const struct da_context *context);

/* The context is ending, or has a capture that a call would invalidate. */
#define DA_CONTEXT_IS_BUSY CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED

struct da_entered {
    struct da_context *context;
    bool pushed;
    struct da_own_calls calls;
};

/*
 * These go around calls of our own in a context, which is made current and kept from ending. NULL
 * counts as a context that has ended. Leave only after a success.
 */
CUresult da_context_enter(struct da_entered *entered, struct da_context *context);
void da_context_leave(const struct da_entered *entered);

/* Tells the listeners, and gives the record up. Only for the thread that made it DA_ENDED. */
void da_context_remove(struct da_context *context);

/*
 * The same as da_context_of(), but these ask the driver about a context that we meet for the first
 * time. Each gives NULL if there is no such context, or if the driver or the host fails.
 */
struct da_context *da_context_for(CUcontext handle);
struct da_context *da_context_current(void);
struct da_context *da_context_of_stream(CUstream stream);
