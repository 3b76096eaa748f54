/* Adding up a snapshot's blocks by call stack, and naming the stacks' frames. */
#include "cli/report/snapshot_holders.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"
#include "cli/report/profile.h"

/* Smaller stacks are added together, which keeps the page small. */
#define MOST_STACKS 2000

struct holder {
    uint64_t bytes;
    uint32_t stack;
};

/*
 * Adds up by stack the blocks that are live after `events` events. Returns those before the peak.
 */
static uint64_t add_up(struct da_stored_trace *trace, uint64_t events, struct holder *holders)
{
    uint32_t *stack_of_slot = da_zeroed(trace->slots + 1, sizeof *stack_of_slot);
    struct da_trace_cursor cursor = da_trace_cursor_start(trace, NULL);
    unsigned __int128 live = 0;
    unsigned __int128 peak = 0;
    uint64_t events_to_peak = 0;
    const struct da_trace_event *event;
    while (cursor.played < events && (event = da_trace_cursor_next(&cursor))) {
        if (event->action == DA_ALLOCATE) {
            stack_of_slot[event->slot] = event->stack;
            holders[event->stack].bytes += event->size;
            live += event->size;
        } else if (event->action == DA_FREE) {
            holders[stack_of_slot[event->slot]].bytes -= event->size;
            live -= event->size;
        }
        if (live > peak) {
            peak = live;
            events_to_peak = cursor.played;
        }
    }
    da_trace_cursor_destroy(&cursor);
    free(stack_of_slot);
    return events_to_peak;
}

static bool is_python(const char *file)
{
    const char *extension = strrchr(file, '.');
    return *file == '<' || (extension && strcmp(extension, ".py") == 0);
}

/* Lists a stack's frames, outermost first, and returns how many. */
static size_t list_frames(const struct da_stacks *stacks, uint32_t stack,
                          const struct da_snapshot_frame **frames, bool only_python)
{
    size_t count = 0;
    for (size_t size; stack;) {
        const uint32_t *numbers = da_stacks_bytes(stacks, stack, &size);
        for (size_t i = size / sizeof *numbers - 1; i && count < DA_DEEPEST_SHOWN_STACK; i--) {
            frames[count] = da_stacks_bytes(stacks, numbers[i], NULL);
            count += !only_python || is_python(da_stacks_bytes(stacks, frames[count]->file, NULL));
        }
        stack = numbers[0];
    }
    return count;
}

/*
 * PyTorch mixes in the interpreter's and its own C++ frames, which serve only if there is no other.
 */
static void add_stack(json_t *profile, const struct da_stacks *stacks, struct holder holder)
{
    static const struct da_snapshot_frame *frames[DA_DEEPEST_SHOWN_STACK];
    size_t count = list_frames(stacks, holder.stack, frames, true);
    count = count ? count : list_frames(stacks, holder.stack, frames, false);
    json_t *stack = da_profile_add_stack(profile, holder.bytes);
    for (size_t i = 0; i < count; i++)
        da_profile_add_frame(profile, stack, da_stacks_bytes(stacks, frames[i]->name, NULL),
                             da_stacks_bytes(stacks, frames[i]->file, NULL), frames[i]->line);
    if (!count)
        da_profile_add_frame(profile, stack, "[no stack recorded]", "", 0);
}

static int largest_first(const void *one, const void *other)
{
    const struct holder *a = one;
    const struct holder *b = other;
    return a->bytes != b->bytes ? (a->bytes < b->bytes) - (a->bytes > b->bytes)
                                : (a->stack > b->stack) - (a->stack < b->stack);
}

/* Frees `holders`, which has an element for each number in the stacks. */
static json_t *profile_of(const struct da_stacks *stacks, struct holder *holders)
{
    size_t count = 0;
    for (uint32_t stack = 0; stack <= stacks->known.count; stack++)
        if (holders[stack].bytes)
            holders[count++] = (struct holder){holders[stack].bytes, stack};
    qsort(holders, count, sizeof *holders, largest_first);
    json_t *profile = da_profile_create();
    uint64_t rest = 0;
    for (size_t i = 0; i < count; i++) {
        if (i < MOST_STACKS)
            add_stack(profile, stacks, holders[i]);
        else
            rest += holders[i].bytes;
    }
    if (rest)
        da_profile_add_frame(profile, da_profile_add_stack(profile, rest), "[smaller stacks]", "",
                             0);
    free(holders);
    return da_profile_finish(profile);
}

json_t *da_snapshot_holders_json(struct da_stored_trace *trace)
{
    const struct da_stacks *stacks = trace->status.stacks;
    if (!trace->has_stacks)
        return NULL;
    struct holder *holders = da_zeroed(stacks->known.count + 1, sizeof *holders);
    uint64_t events_to_peak = add_up(trace, UINT64_MAX, holders);
    json_t *end = profile_of(stacks, holders);
    holders = da_zeroed(stacks->known.count + 1, sizeof *holders);
    add_up(trace, events_to_peak, holders);
    return json_pack("{s:o, s:o}", "peak", profile_of(stacks, holders), "end", end);
}
