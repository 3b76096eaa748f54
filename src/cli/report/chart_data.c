/* Replaying a trace into columns, and keeping the blocks that are worth drawing. */
#include "cli/report/chart_data.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/report/address_map.h"

/* Together these keep the page under 5 MB. */
#define MOST_COLUMNS 1000
#define MOST_VIEWS 8
#define MOST_MAPPED_BLOCKS 20000
#define MOST_LISTED_BLOCKS 200

#define SIZE_CLASSES 64

/* A block, from its allocation to its free. */
struct traced_block {
    double weight;
    uint64_t first; /* event numbers, from 0 */
    uint64_t last;  /* the number of events if it was never freed */
    uint64_t microseconds;
    uint64_t pointer; /* as recorded */
    uint64_t offset;  /* on the map */
    uint64_t size;    /* 0 for no block */
    uint32_t arena;
};

/*
 * The heaviest few of any number of blocks, in bounded memory. Start one zeroed, with `most` set.
 * The caller frees `blocks`.
 */
struct top_blocks {
    size_t most;
    size_t count;
    size_t capacity;
    double least_weight;
    struct traced_block *blocks;
};

static int heavier_first(const void *left, const void *right)
{
    const struct traced_block *a = left;
    const struct traced_block *b = right;
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

/* Leaves at most `most`, heaviest first. */
static void top_blocks_sort(struct top_blocks *list)
{
    if (list->count)
        qsort(list->blocks, list->count, sizeof *list->blocks, heavier_first);
    if (list->count > list->most) {
        list->count = list->most;
        list->least_weight = list->blocks[list->count - 1].weight;
    }
}

static void top_blocks_offer(struct top_blocks *list, const struct traced_block *block,
                             double weight)
{
    if (weight <= list->least_weight)
        return;
    list->blocks = da_reach(list->blocks, &list->capacity, list->count, sizeof *block);
    list->blocks[list->count] = *block;
    list->blocks[list->count++].weight = weight;
    if (list->count == 2 * list->most)
        top_blocks_sort(list);
}

/* One arena's charts. Each column stands for an equal number of events. */
struct view {
    uint32_t arena;
    struct da_address_map map;
    uint64_t live_now;
    uint64_t held_now;
    uint64_t live[MOST_COLUMNS]; /* the most in each column */
    uint64_t held[MOST_COLUMNS];
    char cells[MOST_COLUMNS][DA_MAP_ROWS];
};

struct charts {
    struct da_play_observer observer;
    struct view *views[DA_MOST_ARENAS]; /* NULL for an arena that is not drawn */
    struct view *drawn[MOST_VIEWS + 1]; /* ends with NULL */
    uint64_t events;
    uint64_t columns;
    uint64_t event;
    uint64_t column;
    uint64_t column_end;
    uint64_t microseconds[MOST_COLUMNS];
    struct traced_block *blocks; /* by slot */
    struct top_blocks mapped;
    struct top_blocks unfreed;
    uint64_t counts[SIZE_CLASSES];
    double bytes[SIZE_CLASSES];
};

static void observe_region(struct da_play_observer *observer, uint32_t arena, bool added,
                           uint64_t base, uint64_t size)
{
    struct view *view = DA_CONTAINER(observer, struct charts, observer)->views[arena];
    if (view)
        da_address_map_region(&view->map, added, base, size);
}

static void begin_block(struct charts *charts, const struct da_trace_event *event, uint64_t address)
{
    struct view *view = charts->views[event->arena];
    struct traced_block *block = &charts->blocks[event->slot];
    *block = (struct traced_block){
        .first = charts->event,
        .microseconds = event->microseconds,
        .pointer = event->pointer,
        .offset = view ? da_address_map_offset(&view->map, address) : 0,
        .size = event->size,
        .arena = event->arena,
    };
    if (view)
        da_address_map_block(&view->map, true, block->offset, block->size);
    unsigned size_class = da_highest_bit(event->size);
    charts->counts[size_class]++;
    charts->bytes[size_class] += (double)event->size;
}

static void end_block(struct charts *charts, struct traced_block *block)
{
    struct view *view = charts->views[block->arena];
    block->last = charts->event;
    if (view) {
        da_address_map_block(&view->map, false, block->offset, block->size);
        top_blocks_offer(&charts->mapped, block,
                         (double)block->size * (double)(block->last - block->first));
    }
    block->size = 0;
}

static void raise_column(struct view *view, uint64_t column)
{
    view->live[column] = da_max(view->live[column], view->live_now);
    view->held[column] = da_max(view->held[column], view->held_now);
}

static void end_column(struct charts *charts, uint64_t microseconds)
{
    charts->microseconds[charts->column] = microseconds;
    for (struct view **view = charts->drawn; *view; view++) {
        raise_column(*view, charts->column);
        da_address_map_column(&(*view)->map, (*view)->cells[charts->column]);
    }
    charts->column++;
    charts->column_end = (charts->column + 1) * charts->events / charts->columns;
}

static void observe_event(struct da_play_observer *observer, const struct da_trace_event *event,
                          uint64_t address, const struct da_counters *counters)
{
    struct charts *charts = DA_CONTAINER(observer, struct charts, observer);
    if (address && event->action == DA_ALLOCATE)
        begin_block(charts, event, address);
    else if (address)
        end_block(charts, &charts->blocks[event->slot]);
    struct view *view = charts->views[event->arena];
    if (view) {
        view->live_now = counters->live_bytes;
        view->held_now = counters->held_bytes;
        raise_column(view, charts->column);
    }
    if (++charts->event == charts->column_end)
        end_column(charts, event->microseconds);
}

/* Chooses the arenas that held the most. */
static void choose_views(struct charts *charts, const struct da_result *result, uint32_t arenas)
{
    for (size_t count = 0; count < MOST_VIEWS; count++) {
        uint32_t fullest = 0;
        uint64_t most = 0;
        for (uint32_t i = 0; i < arenas; i++) {
            if (!charts->views[i] && result->arenas[i].counters.peak_held_bytes > most) {
                fullest = i;
                most = result->arenas[i].counters.peak_held_bytes;
            }
        }
        if (!most)
            return;
        struct view *view = da_zeroed(1, sizeof *view);
        view->arena = fullest;
        da_address_map_init(&view->map, 0);
        charts->drawn[count] = charts->views[fullest] = view;
    }
}

static void draw(struct charts *charts, struct da_comparison *comparison, const char *strategy)
{
    struct da_stored_trace *trace = &comparison->trace;
    struct da_settings settings = comparison->settings;
    settings.strategy = strategy;
    struct da_playback playback = {&settings, comparison->device_bytes,
                                   .observer = &charts->observer};
    charts->observer.region = observe_region;
    free(da_play(trace, &playback, "measuring the map").arenas);
    for (struct view **view = charts->drawn; *view; view++) {
        uint64_t extent = (*view)->map.extent;
        da_address_map_destroy(&(*view)->map);
        da_address_map_init(&(*view)->map, extent);
    }

    charts->observer.event = observe_event;
    free(da_play(trace, &playback, "drawing").arenas);
    for (struct traced_block *block = charts->blocks; block < charts->blocks + trace->slots;
         block++) {
        if (block->size) {
            block->last = charts->events;
            top_blocks_offer(&charts->unfreed, block, (double)block->size);
            end_block(charts, block);
        }
    }
}

static json_t *counts_json(const uint64_t *counts, uint64_t length)
{
    json_t *array = json_array();
    for (uint64_t i = 0; i < length; i++)
        json_array_append_new(array, da_json_count(counts[i]));
    return array;
}

static json_t *view_json(const struct view *view, uint64_t columns)
{
    return json_pack("{s:i, s:o, s:o, s:o, s:s%}", "arena", (int)view->arena, "row_bytes",
                     da_json_count(view->map.row_bytes), "live", counts_json(view->live, columns),
                     "held", counts_json(view->held, columns), "cells", (const char *)view->cells,
                     (size_t)columns * DA_MAP_ROWS);
}

/* Arrays, not objects, to keep the page small. The page's script names their members. */
static json_t *blocks_json(struct top_blocks *list)
{
    json_t *array = json_array();
    top_blocks_sort(list);
    for (size_t i = 0; i < list->count; i++) {
        const struct traced_block *block = &list->blocks[i];
        uint64_t numbers[] = {block->arena, block->first,  block->last,
                              block->size,  block->offset, block->microseconds};
        json_t *row = counts_json(numbers, DA_COUNT(numbers));
        json_array_append_new(row, json_sprintf("0x%" PRIx64, block->pointer));
        json_array_append_new(array, row);
    }
    free(list->blocks);
    return array;
}

static json_t *sizes_json(const struct charts *charts)
{
    json_t *array = json_array();
    for (int i = 0; i < SIZE_CLASSES; i++)
        if (charts->counts[i])
            json_array_append_new(array, json_pack("{s:i, s:o, s:f}", "power", i, "count",
                                                   da_json_count(charts->counts[i]), "bytes",
                                                   charts->bytes[i]));
    return array;
}

/* The names of the kinds, through which an arena's number counts for each device in turn. */
static json_t *kinds_json(void)
{
    json_t *array = json_array();
    for (size_t kind = 0; kind < DA_POOLED_KINDS; kind++)
        json_array_append_new(array, json_string(da_kind_name(kind)));
    return array;
}

json_t *da_chart_data_json(struct da_comparison *comparison)
{
    const struct da_stored_trace *trace = &comparison->trace;
    const struct da_result *result = da_leading_result(comparison);
    struct charts *charts = da_zeroed(1, sizeof *charts);
    charts->events = trace->events;
    charts->columns = da_min(trace->events, MOST_COLUMNS);
    charts->column_end = charts->columns ? charts->events / charts->columns : 0;
    charts->blocks = da_zeroed(trace->slots, sizeof *charts->blocks);
    charts->mapped.most = MOST_MAPPED_BLOCKS;
    charts->unfreed.most = MOST_LISTED_BLOCKS;
    choose_views(charts, result, trace->arenas);
    draw(charts, comparison, result->strategy);

    json_t *views = json_array();
    for (struct view **view = charts->drawn; *view; view++) {
        json_array_append_new(views, view_json(*view, charts->columns));
        da_address_map_destroy(&(*view)->map);
        free(*view);
    }
    json_t *json = json_pack("{s:s, s:o, s:i, s:o, s:o, s:o, s:o, s:o}", "strategy",
                             result->strategy, "kinds", kinds_json(), "rows", DA_MAP_ROWS,
                             "microseconds", counts_json(charts->microseconds, charts->columns),
                             "views", views, "blocks", blocks_json(&charts->mapped), "unfreed",
                             blocks_json(&charts->unfreed), "sizes", sizes_json(charts));
    free(charts->blocks);
    free(charts);
    return json;
}
