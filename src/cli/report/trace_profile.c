/* Adding up a trace's blocks by call stack, and naming the frames of a snapshot's stacks. */
#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"
#include "cli/playback/stored_trace.h"
#include "cli/report/profile.h"

/* Smaller stacks are added together, which bounds the histories and keeps the page small. */
#define MOST_STACKS 4000

/* A stack and a kind of memory. Its number is the stack's times DA_POOLED_KINDS, plus the kind. */
struct holder {
    bool is_used;
    uint64_t live;
    uint64_t figures[DA_FIGURES];
    struct da_series *series;
};

struct adding {
    struct da_stored_trace *trace;
    struct holder *holders; /* by number */
    size_t holder_count;
    struct da_history *history; /* NULL while there are no series */
};

static void apply(const struct adding *adding, struct holder *holder,
                  const struct da_trace_event *event, bool is_earlier)
{
    enum da_change change = event->action == DA_FREE ? DA_BLOCK_ENDED
                            : is_earlier             ? DA_BLOCK_INHERITED
                                                     : DA_BLOCK_ALLOCATED;
    holder->is_used = true;
    holder->live += change == DA_BLOCK_ENDED ? -event->size : event->size;
    if (adding->history) {
        holder->figures[DA_CALLS] += change == DA_BLOCK_ALLOCATED;
        da_history_note(adding->history, holder->series, change, event->size, event->microseconds);
    }
}

/* Plays `events` events, and keeps what is then live as `figure`. Returns those before the peak. */
static uint64_t play(const struct adding *adding, uint64_t events, enum da_figure figure)
{
    struct da_stored_trace *trace = adding->trace;
    uint32_t *holder_of_slot = da_zeroed(trace->slots + 1, sizeof *holder_of_slot);
    struct da_trace_cursor cursor = da_trace_cursor_start(trace, NULL);
    unsigned __int128 live = 0;
    unsigned __int128 peak = 0;
    uint64_t events_to_peak = 0;
    const struct da_trace_event *event;
    while (cursor.played < events && (event = da_trace_cursor_next(&cursor))) {
        if (event->action == DA_ALLOCATE_FAILURE)
            continue;
        if (event->action == DA_ALLOCATE)
            holder_of_slot[event->slot] = event->stack * DA_POOLED_KINDS + da_kind_of(event->arena);
        apply(adding, &adding->holders[holder_of_slot[event->slot]], event,
              cursor.played <= trace->status.earlier_blocks);
        live = event->action == DA_ALLOCATE ? live + event->size : live - event->size;
        events_to_peak = live > peak ? cursor.played : events_to_peak;
        peak = live > peak ? live : peak;
    }
    for (struct holder *one = adding->holders; one < adding->holders + adding->holder_count;
         one++) {
        one->figures[figure] = one->live;
        one->live = 0;
    }
    da_trace_cursor_destroy(&cursor);
    free(holder_of_slot);
    return events_to_peak;
}

/* Lists a stack's frames, outermost first, and returns how many. */
static size_t list_frames(struct da_frame_table *table, const struct da_stacks *stacks,
                          uint32_t stack, const struct da_named_frame **known,
                          const struct da_named_frame **frames, bool only_python)
{
    size_t count = 0;
    for (size_t size; stack;) {
        const uint32_t *numbers = da_stacks_bytes(stacks, stack, &size);
        for (size_t i = size / sizeof *numbers - 1; i && count < DA_DEEPEST_SHOWN_STACK; i--) {
            const struct da_snapshot_frame *frame = da_stacks_bytes(stacks, numbers[i], NULL);
            if (!known[numbers[i]])
                known[numbers[i]] = da_frame_enter(
                    table, da_stacks_bytes(stacks, frame->name, NULL),
                    da_stacks_bytes(stacks, frame->file, NULL), frame->line, DA_SOME_LIBRARY);
            frames[count] = known[numbers[i]];
            count += !only_python || frames[count]->is_python;
        }
        stack = numbers[0];
    }
    return count;
}

/*
 * PyTorch mixes in its own and the interpreter's C++ frames, which serve only if there is no other.
 */
static void add_holder(struct da_profile *profile, const struct adding *adding,
                       const struct da_named_frame **known, const struct holder *holder,
                       size_t holder_number, const char *nameless)
{
    static const struct da_named_frame *frames[DA_DEEPEST_SHOWN_STACK];
    const struct da_stacks *stacks = adding->trace->status.stacks;
    uint32_t number = (uint32_t)(holder_number / DA_POOLED_KINDS);
    size_t depth = list_frames(profile->table, stacks, number, known, frames, true);
    depth = depth ? depth : list_frames(profile->table, stacks, number, known, frames, false);
    if (!depth)
        frames[depth++] = da_frame_enter(profile->table, nameless, "", 0, DA_SOME_LIBRARY);
    da_reverse_frames(frames, depth);
    struct da_profile_stack stack = {frames, depth, .kind = holder_number % DA_POOLED_KINDS,
                                     .levels = da_zeroed(1, sizeof *stack.levels)};
    da_series_finish(adding->history, holder->series);
    *stack.levels = holder->series->levels;
    memcpy(stack.figures, holder->figures, sizeof stack.figures);
    da_profile_add(profile, stack);
}

static void add_holders(struct da_profile *profile, const struct adding *adding,
                        struct holder *const *ranked, size_t count)
{
    const struct da_named_frame **known =
        da_zeroed(adding->trace->status.stacks->known.count + 1, sizeof(void *));
    struct holder rest = {0};
    for (size_t i = 0; i < da_min(count, MOST_STACKS); i++)
        add_holder(profile, adding, known, ranked[i], (size_t)(ranked[i] - adding->holders),
                   "[no stack recorded]");
    for (size_t i = MOST_STACKS; i < count; i++) {
        rest.series = ranked[i]->series;
        for (enum da_figure figure = 0; figure < DA_FIGURES; figure++)
            rest.figures[figure] += ranked[i]->figures[figure];
    }
    if (rest.series)
        add_holder(profile, adding, known, &rest, 0, "[smaller stacks]");
    free(known);
}

static int largest_first(const void *one, const void *other)
{
    const struct holder *a = *(struct holder *const *)one;
    const struct holder *b = *(struct holder *const *)other;
    uint64_t size_a = da_max(a->figures[DA_PEAK_BYTES], a->figures[DA_UNFREED_BYTES]);
    uint64_t size_b = da_max(b->figures[DA_PEAK_BYTES], b->figures[DA_UNFREED_BYTES]);
    return size_a != size_b ? (size_a < size_b) - (size_a > size_b) : (a > b) - (a < b);
}

void da_profile_read_trace(struct da_profile *profile, struct da_stored_trace *trace)
{
    size_t numbers = trace->status.stacks->known.count + 1;
    struct adding adding = {trace, da_zeroed(numbers * DA_POOLED_KINDS, sizeof *adding.holders),
                            numbers * DA_POOLED_KINDS, NULL};
    play(&adding, play(&adding, UINT64_MAX, DA_UNFREED_BYTES), DA_PEAK_BYTES);

    struct holder **ranked = da_zeroed(adding.holder_count, sizeof(void *));
    size_t count = 0;
    for (size_t i = 0; i < adding.holder_count; i++)
        if (adding.holders[i].is_used)
            ranked[count++] = &adding.holders[i];
    qsort(ranked, count, sizeof(void *), largest_first);
    struct da_series *series = da_zeroed(da_min(count, MOST_STACKS) + 1, sizeof *series);
    for (size_t i = 0; i < count; i++)
        ranked[i]->series = &series[da_min(i, MOST_STACKS)];
    adding.history = da_zeroed(1, sizeof *adding.history);
    assert(adding.history);
    play(&adding, UINT64_MAX, DA_UNFREED_BYTES);

    profile->source = trace->status.is_snapshot ? DA_FROM_SNAPSHOT : DA_FROM_TRACE;
    profile->has[DA_PEAK_BYTES] = profile->has[DA_UNFREED_BYTES] = profile->has[DA_CALLS] = true;
    profile->saw_nothing = !count;
    profile->note = trace->status.left_out;
    profile->column_count = da_history_finish(adding.history, trace->microseconds);
    memcpy(profile->columns, adding.history->columns, sizeof profile->columns);
    add_holders(profile, &adding, ranked, count);
    free(adding.history);
    free(series);
    free(ranked);
    free(adding.holders);
}
