/* What every format of trace gives: events, and a status. */
#pragma once

#include "arena/counters.h"
#include "base/kind.h"
#include "cli/trace/input.h"
#include "cli/trace/stacks.h"

/* Each device has an arena for each kind of memory, and one number names the pair. */
#define DA_MOST_ARENAS (DA_POOLED_KINDS * DA_MOST_DEVICES)

struct da_trace_event {
    enum da_action action;
    uint32_t arena;
    /* Names the block while it is live, and stays below the most blocks that were live at once. */
    uint32_t slot;
    uint32_t stack; /* of an allocation in a snapshot: a number in the status's stacks, or 0 */
    uint64_t pointer;
    uint64_t size;         /* of a free too, where it is the allocation's */
    uint64_t microseconds; /* since the first row, never falling; 0 if there are no times */
};

static inline uint32_t da_arena_number(uint32_t device, enum da_kind kind)
{
    return device * DA_POOLED_KINDS + kind;
}

static inline uint32_t da_device_of(uint32_t arena)
{
    return arena / DA_POOLED_KINDS;
}

static inline enum da_kind da_kind_of(uint32_t arena)
{
    return (enum da_kind)(arena % DA_POOLED_KINDS);
}

/* What reading a trace has found, besides its events. */
struct da_trace_status {
    uint64_t line;            /* of the latest event; 0 in a file that has no lines */
    uint64_t unmatched_frees; /* of blocks from before the recording */
    uint64_t first_unmatched_line;
    uint64_t cut_off_line; /* 0 if the last line is whole */

    char error[256];     /* empty if there is none */
    uint64_t error_line; /* 0 if no one line is to blame */
    bool unknown_format; /* the error is that the file is no trace at all */

    struct da_stacks *stacks; /* where a snapshot's go; NULL to pass over them */

    const char *left_out; /* a sentence on what could not be read; NULL if nothing */

    bool is_snapshot;        /* only then are the next two known */
    uint64_t earlier_blocks; /* live when the recording began, and replayed first */
    uint64_t peak_reserved[DA_MOST_DEVICES];
};

/* Each sets the error, blames the latest line, and returns false. */
bool da_trace_fail(struct da_trace_status *status, const char *format, ...) DA_PRINTF(2, 3);
bool da_trace_out_of_memory(struct da_trace_status *status);

/* One format's events as they are written, not yet matched up. */
struct da_trace_source {
    /* Fills all but the slot. False at the end, and after setting the status's error. */
    bool (*next)(struct da_trace_source *source, struct da_trace_event *event);
    void (*destroy)(struct da_trace_source *source);
};

/*
 * Opens RMM's CSV format, which is also devalloc's, and reads as far as the header. Memory does not
 * grow with the file. NULL after an error.
 */
struct da_trace_source *da_csv_trace_open(struct da_input *input, struct da_trace_status *status);

/*
 * Opens a PyTorch memory snapshot, which reads the whole pickle and fills in the status. NULL after
 * an error.
 */
struct da_trace_source *da_snapshot_open(struct da_input *input, struct da_trace_status *status);
