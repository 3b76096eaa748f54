#include "cli/report/picture.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/replay/address_map.h"
#include "cli/replay/shortlist.h"

/* Together these keep the page under 5 MB. */
#define MOST_COLUMNS 1000
#define MOST_VIEWS 8
#define MOST_MAPPED_BLOCKS 20000
#define MOST_LISTED_BLOCKS 200

#define SIZE_CLASSES 64

/* One device's charts. Each column stands for an equal number of events. */
struct view {
    uint32_t device;
    struct da_address_map map;
    uint64_t live_now;
    uint64_t held_now;
    uint64_t live[MOST_COLUMNS]; /* the most in each column */
    uint64_t held[MOST_COLUMNS];
    char cells[MOST_COLUMNS][DA_MAP_ROWS];
};

struct picture {
    struct da_watcher watcher;
    struct view *views[DA_MOST_DEVICES]; /* NULL for a device that is not drawn */
    struct view *drawn[MOST_VIEWS + 1];  /* ends with NULL */
    uint64_t events;
    uint64_t columns;
    uint64_t event;
    uint64_t column;
    uint64_t column_end;
    uint64_t microseconds[MOST_COLUMNS];
    struct da_life *lives; /* by slot */
    struct da_shortlist mapped;
    struct da_shortlist unfreed;
    uint64_t counts[SIZE_CLASSES];
    double bytes[SIZE_CLASSES];
};

static void watch_region(struct da_watcher *watcher, uint32_t device, bool added, uint64_t base,
                         uint64_t size)
{
    struct view *view = DA_CONTAINER(watcher, struct picture, watcher)->views[device];
    if (view)
        da_address_map_region(&view->map, added, base, size);
}

static void begin_life(struct picture *picture, const struct da_event *event, uint64_t address)
{
    struct view *view = picture->views[event->device];
    struct da_life *life = &picture->lives[event->slot];
    *life = (struct da_life){
        .first = picture->event,
        .microseconds = event->microseconds,
        .pointer = event->pointer,
        .offset = view ? da_address_map_offset(&view->map, address) : 0,
        .size = event->size,
        .device = event->device,
    };
    if (view)
        da_address_map_block(&view->map, true, life->offset, life->size);
    unsigned size_class = da_highest_bit(event->size);
    picture->counts[size_class]++;
    picture->bytes[size_class] += (double)event->size;
}

static void end_life(struct picture *picture, struct da_life *life)
{
    struct view *view = picture->views[life->device];
    life->last = picture->event;
    if (view) {
        da_address_map_block(&view->map, false, life->offset, life->size);
        da_shortlist_offer(&picture->mapped, life,
                           (double)life->size * (double)(life->last - life->first));
    }
    life->size = 0;
}

static void raise_column(struct view *view, uint64_t column)
{
    view->live[column] = da_max(view->live[column], view->live_now);
    view->held[column] = da_max(view->held[column], view->held_now);
}

static void end_column(struct picture *picture, uint64_t microseconds)
{
    picture->microseconds[picture->column] = microseconds;
    for (struct view **view = picture->drawn; *view; view++) {
        raise_column(*view, picture->column);
        da_address_map_column(&(*view)->map, (*view)->cells[picture->column]);
    }
    picture->column++;
    picture->column_end = (picture->column + 1) * picture->events / picture->columns;
}

static void watch_event(struct da_watcher *watcher, const struct da_event *event, uint64_t address,
                        const struct da_counters *counters)
{
    struct picture *picture = DA_CONTAINER(watcher, struct picture, watcher);
    if (address && event->action == DA_ALLOCATE)
        begin_life(picture, event, address);
    else if (address)
        end_life(picture, &picture->lives[event->slot]);
    struct view *view = picture->views[event->device];
    if (view) {
        view->live_now = counters->live_bytes;
        view->held_now = counters->held_bytes;
        raise_column(view, picture->column);
    }
    if (++picture->event == picture->column_end)
        end_column(picture, event->microseconds);
}

/* The devices that held the most. */
static void choose_views(struct picture *picture, const struct da_result *result, uint32_t devices)
{
    for (size_t count = 0; count < MOST_VIEWS; count++) {
        uint32_t fullest = 0;
        uint64_t most = 0;
        for (uint32_t i = 0; i < devices; i++) {
            if (!picture->views[i] && result->devices[i].counters.peak_held_bytes > most) {
                fullest = i;
                most = result->devices[i].counters.peak_held_bytes;
            }
        }
        if (!most)
            return;
        struct view *view = da_zeroed(1, sizeof *view);
        view->device = fullest;
        da_address_map_init(&view->map, 0);
        picture->drawn[count] = picture->views[fullest] = view;
    }
}

static void draw(struct picture *picture, struct da_comparison *comparison, const char *strategy)
{
    struct da_recording *recording = &comparison->recording;
    struct da_settings settings = comparison->settings;
    settings.strategy = strategy;
    struct da_playback playback = {&settings, comparison->device_bytes,
                                   .watcher = &picture->watcher};
    picture->watcher.region = watch_region;
    free(da_play(recording, &playback, "measuring the map").devices);
    for (struct view **view = picture->drawn; *view; view++) {
        uint64_t extent = (*view)->map.extent;
        da_address_map_destroy(&(*view)->map);
        da_address_map_init(&(*view)->map, extent);
    }

    picture->watcher.event = watch_event;
    free(da_play(recording, &playback, "drawing").devices);
    for (struct da_life *life = picture->lives; life < picture->lives + recording->slots; life++) {
        if (life->size) {
            life->last = picture->events;
            da_shortlist_offer(&picture->unfreed, life, (double)life->size);
            end_life(picture, life);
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
    return json_pack("{s:i, s:o, s:o, s:o, s:s%}", "device", (int)view->device, "row_bytes",
                     da_json_count(view->map.row_bytes), "live", counts_json(view->live, columns),
                     "held", counts_json(view->held, columns), "cells", (const char *)view->cells,
                     (size_t)columns * DA_MAP_ROWS);
}

/* Arrays, not objects, to keep the page small. The page's script names their members. */
static json_t *lives_json(struct da_shortlist *list)
{
    json_t *array = json_array();
    da_shortlist_settle(list);
    for (size_t i = 0; i < list->count; i++) {
        const struct da_life *life = &list->lives[i];
        uint64_t numbers[] = {life->device, life->first,  life->last,
                              life->size,   life->offset, life->microseconds};
        json_t *row = counts_json(numbers, DA_COUNT(numbers));
        json_array_append_new(row, json_sprintf("0x%" PRIx64, life->pointer));
        json_array_append_new(array, row);
    }
    free(list->lives);
    return array;
}

static json_t *sizes_json(const struct picture *picture)
{
    json_t *array = json_array();
    for (int i = 0; i < SIZE_CLASSES; i++)
        if (picture->counts[i])
            json_array_append_new(array, json_pack("{s:i, s:o, s:f}", "power", i, "count",
                                                   da_json_count(picture->counts[i]), "bytes",
                                                   picture->bytes[i]));
    return array;
}

json_t *da_picture_json(struct da_comparison *comparison)
{
    const struct da_recording *recording = &comparison->recording;
    const struct da_result *result = comparison->best ? comparison->best : comparison->results;
    struct picture *picture = da_zeroed(1, sizeof *picture);
    picture->events = recording->events;
    picture->columns = da_min(recording->events, MOST_COLUMNS);
    picture->column_end = picture->columns ? picture->events / picture->columns : 0;
    picture->lives = da_zeroed(recording->slots, sizeof *picture->lives);
    picture->mapped.most = MOST_MAPPED_BLOCKS;
    picture->unfreed.most = MOST_LISTED_BLOCKS;
    choose_views(picture, result, recording->devices);
    draw(picture, comparison, result->strategy);

    json_t *views = json_array();
    for (struct view **view = picture->drawn; *view; view++) {
        json_array_append_new(views, view_json(*view, picture->columns));
        da_address_map_destroy(&(*view)->map);
        free(*view);
    }
    json_t *json =
        json_pack("{s:s, s:i, s:o, s:o, s:o, s:o, s:o}", "strategy", result->strategy, "rows",
                  DA_MAP_ROWS, "microseconds", counts_json(picture->microseconds, picture->columns),
                  "views", views, "blocks", lives_json(&picture->mapped), "unfreed",
                  lives_json(&picture->unfreed), "sizes", sizes_json(picture));
    free(picture->lives);
    free(picture);
    return json;
}
