/*
 * A snapshot has each device's recent events, and the segments that PyTorch held at the end. The
 * blocks that were live before the first event are worked out from both.
 */
#include "cli/trace/trace.h"

#include <inttypes.h>

#include "cli/trace/live_blocks.h"
#include "cli/trace/snapshot/array.h"
#include "cli/trace/snapshot/pickle.h"

/* Keeps each sum of sizes far from overflow. */
#define MOST_RESERVED (INT64_C(1) << 62)

/* Pinned memory belongs to no device, and is counted with the first. */
#define PINNED_ARENA da_arena_number(0, DA_KIND_PINNED)

enum word {
    DEVICE_TRACES = DA_FRAME_WORDS,
    HOST_TRACES,
    ACTION,
    ADDR,
    SIZE,
    TIME_US,
    ALLOC,
    FREE_REQUESTED,
    FREE_COMPLETED,
    OOM,
    SEGMENT_ALLOC,
    SEGMENT_MAP,
    SEGMENT_FREE,
    SEGMENT_UNMAP,
    SEGMENTS,
    HOST_SEGMENTS,
    DEVICE,
    ADDRESS,
    TOTAL_SIZE,
    BLOCKS,
    REQUESTED_SIZE,
    HISTORY,
    REAL_SIZE,
    STATE,
    INACTIVE,
    WORDS
};

static const char *const words[WORDS + 1] = {
    [DA_WORD_NAME] = "name",
    [DA_WORD_FILENAME] = "filename",
    [DA_WORD_LINE] = "line",
    [DA_WORD_FRAMES] = "frames",
    [DEVICE_TRACES] = "device_traces",
    [HOST_TRACES] = "host_traces",
    [ACTION] = "action",
    [ADDR] = "addr",
    [SIZE] = "size",
    [TIME_US] = "time_us",
    [ALLOC] = "alloc",
    [FREE_REQUESTED] = "free_requested",
    [FREE_COMPLETED] = "free_completed",
    [OOM] = "oom",
    [SEGMENT_ALLOC] = "segment_alloc",
    [SEGMENT_MAP] = "segment_map",
    [SEGMENT_FREE] = "segment_free",
    [SEGMENT_UNMAP] = "segment_unmap",
    [SEGMENTS] = "segments",
    [HOST_SEGMENTS] = "host_segments",
    [DEVICE] = "device",
    [ADDRESS] = "address",
    [TOTAL_SIZE] = "total_size",
    [BLOCKS] = "blocks",
    [REQUESTED_SIZE] = "requested_size",
    [HISTORY] = "history",
    [REAL_SIZE] = "real_size",
    [STATE] = "state",
    [INACTIVE] = "inactive",
};

struct event_list {
    struct da_trace_event *events;
    uint32_t count;
    uint32_t capacity;
};

struct snapshot {
    struct da_trace_source source;
    struct event_list earlier;  /* allocations from before the recording */
    struct event_list recorded; /* until it is handed out, a slot is a place in a device's trace */
    uint64_t first_time;
    uint64_t given;
};

/* A device's reserved bytes. All but `at_end` are counted from the recording's start. */
struct reserved {
    int64_t change;
    int64_t lowest;
    int64_t highest;
    int64_t at_end;
};

struct reading {
    struct snapshot *snapshot;
    struct da_trace_status *status;
    struct da_objects objects;
    uint64_t items_allowed;
    struct da_live_blocks seen; /* every address in the traces */
    const char *list;           /* where the item in hand is, for errors */
    uint32_t position;
    enum word free_action; /* what ends a block in the trace in hand */
    bool has_frees;
    uint64_t allocations;   /* in the traces */
    uint64_t active_blocks; /* in the segments */
    struct reserved reserved[DA_MOST_DEVICES];
};

static struct da_value member(const struct reading *reading, struct da_value dict, enum word key)
{
    return da_objects_member(&reading->objects, dict, key);
}

static bool reject(const struct reading *reading, enum word key, const char *expected)
{
    return da_trace_fail(reading->status, "%s %" PRIu32 " of the snapshot needs \"%s\" to be %s",
                         reading->list, reading->position, words[key], expected);
}

static bool read_number(const struct reading *reading, struct da_value dict, enum word key,
                        uint64_t *number)
{
    struct da_value value = member(reading, dict, key);
    *number = value.number;
    return value.type == DA_VALUE_NUMBER || reject(reading, key, "a whole number from 0 to 2^61");
}

/* For a member that older releases of PyTorch lack: `number` then stays as it is. */
static bool read_optional(const struct reading *reading, struct da_value dict, enum word key,
                          uint64_t *number)
{
    return member(reading, dict, key).type == DA_VALUE_ABSENT ||
           read_number(reading, dict, key, number);
}

/* A pickle can name one long list many times over, so the items are counted against its size. */
static bool open_list(struct reading *reading, struct da_value list, enum word key,
                      uint32_t *length)
{
    *length = da_objects_length(&reading->objects, list);
    if (list.type != DA_VALUE_LIST && list.type != DA_VALUE_ABSENT)
        return da_trace_fail(reading->status, "the snapshot needs a list in \"%s\"", words[key]);
    if (*length > reading->items_allowed)
        return da_trace_fail(reading->status,
                             "the snapshot repeats its lists past the limit of one item for each "
                             "byte of the file");
    reading->items_allowed -= *length;
    return true;
}

static bool add_event(const struct reading *reading, struct event_list *list,
                      struct da_trace_event event)
{
    if (!da_array_reserve(&list->events, &list->capacity, list->count + UINT64_C(1), sizeof event))
        return da_trace_out_of_memory(reading->status);
    list->events[list->count++] = event;
    return true;
}

/* An address is an earlier block's if the first that is heard of it is not its allocation. */
static bool meet_address(struct reading *reading, struct da_trace_event event)
{
    if (!event.pointer || da_live_blocks_find(&reading->seen, event.arena, event.pointer))
        return true;
    if (!da_live_blocks_add(&reading->seen, event.arena, event.pointer))
        return da_trace_out_of_memory(reading->status);
    return event.action == DA_ALLOCATE || !event.size ||
           add_event(reading, &reading->snapshot->earlier,
                     (struct da_trace_event){DA_ALLOCATE, event.arena, .stack = event.stack,
                                             .pointer = event.pointer, .size = event.size});
}

static bool add_bytes(const struct reading *reading, int64_t *sum, int64_t bytes)
{
    *sum += bytes;
    return llabs(*sum) < MOST_RESERVED ||
           da_trace_fail(reading->status, "the snapshot's segments add up to more than 2^62 bytes");
}

static bool read_segment_event(struct reading *reading, struct da_value entry, uint32_t arena,
                               int sign)
{
    struct reserved *reserved = &reading->reserved[da_device_of(arena)];
    uint64_t size;
    if (arena == PINNED_ARENA)
        return true;
    if (!read_number(reading, entry, SIZE, &size) ||
        !add_bytes(reading, &reserved->change, sign * (int64_t)size))
        return false;
    if (reserved->change < reserved->lowest)
        reserved->lowest = reserved->change;
    if (reserved->change > reserved->highest)
        reserved->highest = reserved->change;
    return true;
}

/* `event` is the device's previous one, and becomes this one. */
static bool read_block_event(struct reading *reading, struct da_value entry, enum da_action action,
                             struct da_trace_event *event)
{
    struct da_value given_time = member(reading, entry, TIME_US);
    uint64_t time = given_time.type == DA_VALUE_NUMBER ? given_time.number : 0;
    event->action = action;
    event->slot++;
    reading->allocations += action == DA_ALLOCATE;
    reading->has_frees |= action == DA_FREE;
    /* A free's stack is where it was freed, and says nothing of who held the block. */
    event->stack = action == DA_ALLOCATE ? da_objects_stack(&reading->objects, entry) : 0;
    event->pointer = 0;
    if ((action != DA_ALLOCATE_FAILURE && !read_number(reading, entry, ADDR, &event->pointer)) ||
        !read_number(reading, entry, SIZE, &event->size))
        return false;
    event->microseconds = da_max(event->microseconds, time);
    if (time)
        reading->snapshot->first_time = da_min(reading->snapshot->first_time, event->microseconds);
    return meet_address(reading, *event) &&
           add_event(reading, &reading->snapshot->recorded, *event);
}

static bool read_entry(struct reading *reading, struct da_value entry, struct da_trace_event *event)
{
    struct da_value action = member(reading, entry, ACTION);
    if (action.type != DA_VALUE_WORD && action.type != DA_VALUE_TEXT &&
        action.type != DA_VALUE_OTHER)
        return reject(reading, ACTION, "a string");
    switch (action.type == DA_VALUE_WORD ? (enum word)action.number : WORDS) {
    case ALLOC:
        return read_block_event(reading, entry, DA_ALLOCATE, event);
    case FREE_REQUESTED:
    case FREE_COMPLETED:
        return action.number != reading->free_action ||
               read_block_event(reading, entry, DA_FREE, event);
    case OOM:
        return read_block_event(reading, entry, DA_ALLOCATE_FAILURE, event);
    case SEGMENT_ALLOC:
    case SEGMENT_MAP:
        return read_segment_event(reading, entry, event->arena, 1);
    case SEGMENT_FREE:
    case SEGMENT_UNMAP:
        return read_segment_event(reading, entry, event->arena, -1);
    default:
        return true;
    }
}

/*
 * A block is in use until "free_completed": after "free_requested" a stream may still have it. But
 * a recording may skip either action.
 */
static enum word find_free_action(const struct reading *reading, struct da_value trace,
                                  uint32_t length)
{
    for (uint32_t i = 0; i < length; i++) {
        struct da_value action =
            member(reading, da_objects_item(&reading->objects, trace, i), ACTION);
        if (action.type == DA_VALUE_WORD && action.number == FREE_COMPLETED)
            return FREE_COMPLETED;
    }
    return FREE_REQUESTED;
}

static bool read_trace(struct reading *reading, struct da_value trace, enum word key,
                       uint32_t arena)
{
    struct da_trace_event event = {.arena = arena};
    uint32_t length;
    if (!open_list(reading, trace, key, &length))
        return false;
    reading->list = "event";
    reading->free_action = find_free_action(reading, trace, length);
    for (reading->position = 0; reading->position < length; reading->position++)
        if (!read_entry(reading, da_objects_item(&reading->objects, trace, reading->position),
                        &event))
            return false;
    return true;
}

static bool read_traces(struct reading *reading, struct da_value root)
{
    struct da_value traces = member(reading, root, DEVICE_TRACES);
    uint32_t devices;
    if (!open_list(reading, traces, DEVICE_TRACES, &devices))
        return false;
    if (devices > DA_MOST_DEVICES)
        return da_trace_fail(reading->status, "the snapshot has more devices than the limit of %d",
                             DA_MOST_DEVICES);
    for (uint32_t device = 0; device < devices; device++)
        if (!read_trace(reading, da_objects_item(&reading->objects, traces, device), DEVICE_TRACES,
                        da_arena_number(device, DA_KIND_DEVICE)))
            return false;
    return read_trace(reading, member(reading, root, HOST_TRACES), HOST_TRACES, PINNED_ARENA);
}

/* `address` is where the previous block ended, and becomes where this one does. */
static bool read_block(struct reading *reading, struct da_value block, uint32_t arena,
                       uint64_t *address)
{
    uint64_t size;
    if (!read_number(reading, block, SIZE, &size) ||
        !read_optional(reading, block, ADDRESS, address))
        return false;
    uint64_t start = *address;
    *address += size;
    struct da_value state = member(reading, block, STATE);
    if (state.type == DA_VALUE_ABSENT)
        return reject(reading, STATE, "in each block");
    if (state.type == DA_VALUE_WORD && state.number == INACTIVE)
        return true;
    reading->active_blocks++;
    /* In older snapshots, a block's stack and size are in the first entry of its history. */
    struct da_value history = member(reading, block, HISTORY);
    struct da_value record = da_objects_length(&reading->objects, history)
                                 ? da_objects_item(&reading->objects, history, 0)
                                 : block;
    return read_optional(reading, record, REAL_SIZE, &size) &&
           read_optional(reading, block, REQUESTED_SIZE, &size) &&
           meet_address(reading,
                        (struct da_trace_event){
                            DA_FREE, arena, .stack = da_objects_stack(&reading->objects, record),
                            .pointer = start, .size = size});
}

static bool read_segment(struct reading *reading, struct da_value segment, bool is_pinned)
{
    uint64_t device = 0;
    uint64_t address = 0;
    uint64_t size;
    uint32_t length;
    struct da_value blocks = member(reading, segment, BLOCKS);
    if ((!is_pinned && !read_optional(reading, segment, DEVICE, &device)) ||
        !read_optional(reading, segment, ADDRESS, &address) ||
        !read_number(reading, segment, TOTAL_SIZE, &size) ||
        !open_list(reading, blocks, BLOCKS, &length))
        return false;
    if (device >= DA_MOST_DEVICES)
        return reject(reading, DEVICE, "a number from 0 to 1023");
    uint32_t arena = is_pinned ? PINNED_ARENA : da_arena_number((uint32_t)device, DA_KIND_DEVICE);
    for (uint32_t i = 0; i < length; i++)
        if (!read_block(reading, da_objects_item(&reading->objects, blocks, i), arena, &address))
            return false;
    return is_pinned || add_bytes(reading, &reading->reserved[device].at_end, (int64_t)size);
}

static bool read_segments(struct reading *reading, struct da_value segments, enum word key)
{
    uint32_t length;
    if (!open_list(reading, segments, key, &length))
        return false;
    reading->list = "segment";
    for (reading->position = 0; reading->position < length; reading->position++)
        if (!read_segment(reading, da_objects_item(&reading->objects, segments, reading->position),
                          key == HOST_SEGMENTS))
            return false;
    return true;
}

/* torch.cuda.memory_snapshot() gives the list of segments alone. */
static bool is_list_of_segments(const struct reading *reading, struct da_value root)
{
    return da_objects_length(&reading->objects, root) &&
           member(reading, da_objects_item(&reading->objects, root, 0), TOTAL_SIZE).type !=
               DA_VALUE_ABSENT;
}

static bool read_all_segments(struct reading *reading, struct da_value root)
{
    return read_segments(
               reading, is_list_of_segments(reading, root) ? root : member(reading, root, SEGMENTS),
               SEGMENTS) &&
           read_segments(reading, member(reading, root, HOST_SEGMENTS), HOST_SEGMENTS);
}

/* Events without their frees would show every block as a leak, so only the segments are kept. */
static bool read_segments_alone(struct reading *reading, struct da_value root, uint64_t items)
{
    reading->status->left_out = "The recording skipped its frees, so its events are left out. This "
                                "shows only the blocks that were live at the snapshot.";
    reading->snapshot->earlier.count = reading->snapshot->recorded.count = 0;
    reading->items_allowed = items;
    memset(reading->reserved, 0, sizeof reading->reserved);
    da_live_blocks_clear(&reading->seen);
    reading->seen = (struct da_live_blocks){0};
    return read_all_segments(reading, root);
}

static bool read_root(struct reading *reading, struct da_value root)
{
    static const enum word parts[] = {DEVICE_TRACES, SEGMENTS, HOST_TRACES, HOST_SEGMENTS};
    bool is_snapshot = is_list_of_segments(reading, root);
    for (size_t i = 0; i < DA_COUNT(parts); i++)
        is_snapshot |= member(reading, root, parts[i]).type != DA_VALUE_ABSENT;
    reading->status->unknown_format = !is_snapshot;
    if (!is_snapshot)
        return da_trace_fail(reading->status, "the pickle is not a PyTorch memory snapshot: it has "
                                              "neither \"device_traces\" nor \"segments\"");
    if (!read_traces(reading, root))
        return false;
    uint64_t items = reading->items_allowed;
    if (!read_all_segments(reading, root))
        return false;
    bool has_segments = reading->items_allowed < items;
    bool lacks_frees =
        has_segments && !reading->has_frees && reading->allocations > reading->active_blocks;
    return !lacks_frees || read_segments_alone(reading, root, items);
}

/*
 * The most that was reserved, worked back from the end. If segments are missing there, the start is
 * raised so that the sum never falls below nothing.
 */
static uint64_t peak_of(const struct reserved *reserved)
{
    int64_t at_start = reserved->at_end - reserved->change;
    if (at_start < -reserved->lowest)
        at_start = -reserved->lowest;
    return (uint64_t)at_start + (uint64_t)reserved->highest;
}

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

/* Earlier blocks have neither a time nor a place, so they go by address. */
static int in_order_of_play(const void *left, const void *right)
{
    const struct da_trace_event *a = left;
    const struct da_trace_event *b = right;
    int order = compare(a->microseconds, b->microseconds);
    order = order ? order : compare(a->slot, b->slot);
    order = order ? order : compare(a->arena, b->arena);
    return order ? order : compare(a->pointer, b->pointer);
}

static void sort(const struct event_list *list)
{
    /* Most snapshots have one device, whose events are in order as they come. */
    for (uint32_t i = 1; i < list->count; i++) {
        if (in_order_of_play(&list->events[i - 1], &list->events[i]) > 0) {
            qsort(list->events, list->count, sizeof *list->events, in_order_of_play);
            return;
        }
    }
}

static void finish(struct reading *reading)
{
    sort(&reading->snapshot->earlier);
    sort(&reading->snapshot->recorded);
    reading->status->earlier_blocks = reading->snapshot->earlier.count;
    reading->status->is_snapshot = true;
    for (size_t device = 0; device < DA_MOST_DEVICES; device++)
        reading->status->peak_reserved[device] = peak_of(&reading->reserved[device]);
}

static bool read_snapshot(struct snapshot *snapshot, struct da_input *input,
                          struct da_trace_status *status)
{
    struct reading reading = {
        .snapshot = snapshot, .status = status, .objects = {.status = status, .words = words}};
    struct da_value root;
    bool sound = da_unpickle(input, &reading.objects, &root);
    reading.items_allowed = input->bytes_read;
    sound = sound && read_root(&reading, root);
    da_objects_clear(&reading.objects);
    da_live_blocks_clear(&reading.seen);
    if (sound)
        finish(&reading);
    return sound;
}

static bool next(struct da_trace_source *source, struct da_trace_event *event)
{
    struct snapshot *snapshot = DA_CONTAINER(source, struct snapshot, source);
    uint64_t index = snapshot->given++;
    if (index < snapshot->earlier.count)
        *event = snapshot->earlier.events[index];
    else if (index - snapshot->earlier.count < snapshot->recorded.count)
        *event = snapshot->recorded.events[index - snapshot->earlier.count];
    else
        return false;
    event->microseconds -= da_min(event->microseconds, snapshot->first_time);
    return true;
}

static void destroy(struct da_trace_source *source)
{
    struct snapshot *snapshot = DA_CONTAINER(source, struct snapshot, source);
    free(snapshot->earlier.events);
    free(snapshot->recorded.events);
    free(snapshot);
}

struct da_trace_source *da_snapshot_open(struct da_input *input, struct da_trace_status *status)
{
    struct snapshot *snapshot = malloc(sizeof *snapshot);
    if (!snapshot) {
        da_trace_out_of_memory(status);
        return NULL;
    }
    *snapshot = (struct snapshot){.source = {next, destroy}, .first_time = UINT64_MAX};
    if (read_snapshot(snapshot, input, status))
        return &snapshot->source;
    destroy(&snapshot->source);
    return NULL;
}
