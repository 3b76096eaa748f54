/*
 * Streams and the work in them. Nothing runs until some call may not return without it, and then
 * only what that call depends on.
 */
#pragma once

#include <sys/queue.h>

#include "sim/driver/driver.h"

struct da_sim_rows {
    uint64_t address;
    uint64_t pitch;
};

struct da_sim_task {
    /* NULL for a task that only orders others. A failure becomes the context's lasting fault. */
    CUresult (*run)(const struct da_sim_task *task, CUstream stream);
    bool survives_fault;
    void *staged;                               /* host memory, freed with the task */
    struct da_sim_allocation *graph_allocation; /* that a graph allocates or frees here */
    bool allocates;
    union {
        struct {
            struct da_sim_rows to, from;
            uint64_t width, height;
            uint32_t pattern;
            bool to_pageable, from_pageable;
        } transfer;
        struct {
            CUhostFn function;
            CUstreamCallback callback;
            CUstream handle;
            void *data;
        } host;
        struct {
            uint64_t address, size;
        } discard;
        struct {
            CUfunction function;
            void *argument;
        } kernel;
        uint64_t address;
        CUdevice device;
    };
};

/* A point in a stream. Streams are never freed, so a mark stays good. All zeros has passed. */
struct da_sim_mark {
    CUstream stream;
    uint64_t serial;
};

enum da_sim_role {
    DA_SIM_CLOSED, /* free for reuse once it is empty */
    DA_SIM_CREATED,
    DA_SIM_LEGACY,
    DA_SIM_PER_THREAD,
    DA_SIM_GATE,  /* what cuCtxWaitEvent puts before all later work */
    DA_SIM_FENCE, /* what cuCtxRecordEvent puts after all earlier work */
};

struct CUstream_st {
    struct da_sim_object object;
    CUstream next; /* in the context */
    CUcontext context;
    enum da_sim_role role;
    bool blocking;
    unsigned thread;
    unsigned polls;
    uint64_t id;
    struct da_sim_work *head, *tail;
    size_t length;
    LIST_HEAD(, da_sim_allocation) freed; /* pool memory whose free is queued here */
    struct da_sim_capture *capture;
    uint64_t unjoined; /* the last captured task that no other stream waits for, or 0 */
};

struct CUevent_st {
    struct da_sim_object object;
    CUcontext context;
    unsigned flags;
    unsigned polls;
    struct da_sim_mark mark;
    uint64_t capture;    /* the id of the capture that it was last recorded in, or 0 */
    double milliseconds; /* 0 until recorded */
};

/* Resolves a program's handle, default streams included. */
CUresult da_sim_stream_find(CUstream *stream);
/* The context's one stream with this role (the calling thread's, if per thread), or NULL. */
CUstream da_sim_stream_with_role(CUcontext context, enum da_sim_role role);
CUresult da_sim_stream_open(CUstream *out, CUcontext context, unsigned flags);
void da_sim_streams_close(CUcontext context);
CUresult da_sim_event_record_context(CUevent event, CUcontext context);

/* Captures or queues a task, as the stream's state requires. */
CUresult da_sim_work_submit(CUstream stream, const struct da_sim_task *task);
/* Queues behind `after` and whatever the stream's role implies. `task` and `mark` may be NULL. */
CUresult da_sim_work_queue(CUstream stream, const struct da_sim_task *task,
                           struct da_sim_mark after, struct da_sim_mark *mark);
/* Marks all that has been asked of the stream so far. */
CUresult da_sim_work_mark(CUstream stream, struct da_sim_mark *mark);
bool da_sim_work_pending(struct da_sim_mark mark);
/* Whether no stream anywhere holds work. Needs no lock. */
bool da_sim_work_idle(void);

/* These four run host functions, and release the lock while they do. */
void da_sim_work_finish(struct da_sim_mark mark);
/*
 * Answers "not ready" as often as the settings say, then finishes the work, unless that means
 * waiting for a host function in another thread.
 */
CUresult da_sim_work_poll(struct da_sim_mark mark, unsigned *polls);
/* With `peers`, also the work of contexts that can reach this one's memory. Returns its fault. */
CUresult da_sim_work_finish_context(CUcontext context, bool peers);
CUresult da_sim_work_finish_stream(CUstream stream);

/* Whether `member` is `context` or one of its green contexts. */
static inline bool da_sim_context_covers(CUcontext context, CUcontext member)
{
    return member == context || member->root == context;
}

/* Each of these invalidates the captures that make it fail. */
CUresult da_sim_capture_allow_unsafe(void);
CUresult da_sim_capture_allow_context(CUcontext context);
/* For a use of the stream that cannot be captured. */
CUresult da_sim_capture_allow_stream(CUstream stream);
CUresult da_sim_capture_allow_event(CUevent event);
/* These three take a capturing stream; the last also any stream, given a captured event. */
CUresult da_sim_capture_add(CUstream stream, const struct da_sim_task *task);
CUresult da_sim_capture_record(CUstream stream, CUevent event);
CUresult da_sim_capture_wait(CUstream stream, CUevent event);
void da_sim_capture_abandon(CUstream stream);
/* Whether no capture is open anywhere. Needs no lock. */
bool da_sim_capture_idle(void);

CUresult da_sim_graph_add(CUgraph graph, const struct da_sim_task *task);
void da_sim_graph_clear(CUgraph graph);
/* Reserves the memory that a graph's tasks allocate. */
CUresult da_sim_graph_memory_reserve(const struct da_sim_task *tasks, size_t count);
/* Whether an earlier launch of these tasks has left an allocation unfreed. */
bool da_sim_graph_memory_is_held(const struct da_sim_task *tasks, size_t count);
/* Counts the allocations and frees of tasks that have just been queued in the stream. */
CUresult da_sim_graph_memory_launched(const struct da_sim_task *tasks, size_t count,
                                      CUstream stream);
