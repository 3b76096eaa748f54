#include "model.h"

#include <stdlib.h>
#include <string.h>

#define LARGEST_HOST_REQUEST (64 * DA_MIB)

/* What a strategy promises beyond the interface. One that has no row is held to nothing more. */
struct promises {
    const char *name;
    uint64_t exact_from; /* requests this large are rounded to the granularity alone; 0 for none */
    bool coalesces;      /* no two free blocks of a region touch */
    bool shrinks;
    unsigned sure_hole; /* a hole this many times the request is always found; 0 for no promise */
};

static const struct promises promised[] = {
    {"tlsf", 1, true, true, 2},          {"segregated-fit", 1, true, true, 2},
    {"first-fit", 1, true, true, 1},     {"next-fit", 1, true, true, 1},
    {"best-fit", 1, true, true, 1},      {"bitmask", 1, true, true, 1},
    {"hybrid", 4096, false, false, 0},   {"buddy", 0, false, true, 0},
    {"double-buddy", 0, false, true, 0}, {"fibonacci-buddy", 0, false, true, 0},
    {NULL, 0, false, false, 0},
};

int strategy_count(void)
{
    int count = 0;
    while (devalloc_heap_strategy_name(count))
        count++;
    return count;
}

static uint64_t end_of(struct span span)
{
    return span.address + span.size;
}

/* The first span that ends after `address`. */
static size_t position(const struct spans *spans, uint64_t address)
{
    size_t i = 0;
    while (i < spans->count && end_of(spans->at[i]) <= address)
        i++;
    return i;
}

static struct span *starting_at(struct spans *spans, uint64_t address)
{
    size_t i = position(spans, address);
    return i < spans->count && spans->at[i].address == address ? &spans->at[i] : NULL;
}

static bool overlaps(const struct spans *spans, struct span span)
{
    size_t i = position(spans, span.address);
    return i < spans->count && spans->at[i].address < end_of(span);
}

static void insert(struct spans *spans, struct span span)
{
    size_t i = position(spans, span.address);
    REQUIRE(spans->count < MODEL_CAPACITY);
    memmove(&spans->at[i + 1], &spans->at[i], (spans->count++ - i) * sizeof span);
    spans->at[i] = span;
}

static void erase(struct spans *spans, struct span *span)
{
    memmove(span, span + 1, (size_t)(&spans->at[--spans->count] - span) * sizeof *span);
}

static bool in_one_region(const struct model *model, struct span span)
{
    size_t i = position(&model->regions, span.address);
    return i < model->regions.count && model->regions.at[i].address <= span.address &&
           span.size <= end_of(model->regions.at[i]) - span.address;
}

/* A bitmask over 2^64 granules asks for more than a sanitizer lets malloc refuse. */
static void *allocate_within_reason(void *user, size_t size)
{
    return size > LARGEST_HOST_REQUEST ? NULL : failing_host_memory(user).allocate(user, size);
}

struct model *model_start(const char *strategy, uint64_t granularity, bool starved)
{
    struct model *model = calloc(1, sizeof *model);
    REQUIRE(model);
    model->granularity = granularity;
    model->starved = starved;
    model->promises = promised;
    while (model->promises->name && strcmp(model->promises->name, strategy) != 0)
        model->promises++;

    struct devalloc_host_memory host = failing_host_memory(&model->host);
    host.allocate = allocate_within_reason;
    for (long calls = 0;; calls++) {
        model->host.calls_left = calls;
        enum devalloc_status status =
            devalloc_heap_create(strategy, granularity, &host, &model->heap);
        if (status == DEVALLOC_OK)
            break;
        REQUIRE(status == DEVALLOC_NO_HOST_MEMORY && !model->heap && !model->host.bytes);
    }
    model->host.calls_left = starved ? 0 : -1;
    model_verify(model);
    return model;
}

void model_finish(struct model *model)
{
    devalloc_heap_destroy(model->heap);
    ck_assert_uint_eq(model->host.bytes, 0);
    free(model);
}

struct tour {
    const struct model *model;
    size_t region;
    uint64_t offset;
    bool after_free;
    struct devalloc_heap_stats seen;
};

static int visit(void *user, const struct devalloc_block *block)
{
    struct tour *tour = user;
    const struct model *model = tour->model;
    REQUIRE(tour->region < model->regions.count);
    struct span region = model->regions.at[tour->region];
    REQUIRE(block->address == region.address + tour->offset);
    REQUIRE(block->size && block->size <= region.size - tour->offset);
    if (block->live) {
        REQUIRE(tour->seen.live_blocks < model->live.count);
        struct span expected = model->live.at[tour->seen.live_blocks++];
        REQUIRE(block->address == expected.address && block->size == expected.size);
        tour->seen.live_bytes += block->size;
    } else {
        REQUIRE(!(model->promises->coalesces && tour->offset && tour->after_free));
        tour->seen.free_blocks++;
        tour->seen.free_bytes += block->size;
        tour->seen.largest_free_bytes = da_max(tour->seen.largest_free_bytes, block->size);
    }
    tour->after_free = !block->live;
    tour->offset += block->size;
    if (tour->offset == region.size) {
        tour->region++;
        tour->offset = 0;
    }
    return 0;
}

void model_verify(const struct model *model)
{
    const char *problem = NULL;
    if (devalloc_heap_check(model->heap, &problem) != DEVALLOC_OK)
        ck_abort_msg("%s", problem);

    struct tour tour = {.model = model};
    REQUIRE(devalloc_heap_walk(model->heap, visit, &tour) == DEVALLOC_OK);
    REQUIRE(tour.region == model->regions.count && tour.seen.live_blocks == model->live.count);

    struct devalloc_heap_stats stats;
    tour.seen.regions = model->regions.count;
    tour.seen.region_bytes = tour.seen.live_bytes + tour.seen.free_bytes;
    tour.seen.host_bytes = model->host.bytes;
    REQUIRE(devalloc_heap_get_stats(model->heap, &stats) == DEVALLOC_OK);
    REQUIRE(memcmp(&stats, &tour.seen, sizeof stats) == 0);
}

static int stir(void *user, const struct devalloc_block *block)
{
    struct random *digest = user;
    digest->state = random_next(digest) ^ block->address;
    digest->state = random_next(digest) ^ (block->live ? block->size : ~block->size);
    return 0;
}

uint64_t model_fingerprint(const struct model *model)
{
    struct random digest = {0};
    devalloc_heap_walk(model->heap, stir, &digest);
    return digest.state;
}

/* One call of the heap, made again for as long as it is starved of host memory. */
struct attempt {
    uint64_t before;
    long calls;
    long refused;
};

static struct attempt begin(const struct model *model)
{
    return (struct attempt){model->hurried ? 0 : model_fingerprint(model), 0, model->host.refused};
}

static bool again(struct model *model, struct attempt *attempt, enum devalloc_status status)
{
    if (status != DEVALLOC_OK && !model->hurried)
        REQUIRE(model_fingerprint(model) == attempt->before);
    bool starved = status == DEVALLOC_NO_HOST_MEMORY && model->host.refused > attempt->refused;
    if (starved)
        model_verify(model);
    attempt->refused = model->host.refused;
    if (model->starved)
        model->host.calls_left = starved ? ++attempt->calls : 0;
    return starved;
}

static enum devalloc_status settle(const struct model *model, enum devalloc_status status)
{
    if (!model->hurried)
        model_verify(model);
    return status;
}

enum devalloc_status model_add_region(struct model *model, uint64_t base, uint64_t size)
{
    struct attempt attempt = begin(model);
    enum devalloc_status status;
    do
        status = devalloc_heap_add_region(model->heap, base, size);
    while (again(model, &attempt, status));

    struct span region = {base, size};
    bool needs_too_many_bits = size / model->granularity > LARGEST_HOST_REQUEST;
    if (overlaps(&model->regions, region))
        REQUIRE(status == DEVALLOC_OVERLAP);
    else if (status == DEVALLOC_OK)
        insert(&model->regions, region);
    else
        REQUIRE(status == DEVALLOC_NO_HOST_MEMORY && needs_too_many_bits);
    return settle(model, status);
}

enum devalloc_status model_remove_region(struct model *model, uint64_t base)
{
    struct attempt attempt = begin(model);
    enum devalloc_status status = devalloc_heap_remove_region(model->heap, base);
    REQUIRE(!again(model, &attempt, status));

    struct span *region = starting_at(&model->regions, base);
    if (!region) {
        REQUIRE(status == DEVALLOC_NOT_FOUND);
    } else if (overlaps(&model->live, *region)) {
        REQUIRE(status == DEVALLOC_BUSY);
    } else {
        REQUIRE(status == DEVALLOC_OK);
        erase(&model->regions, region);
    }
    return settle(model, status);
}

static bool has_hole(const struct model *model, uint64_t size, uint64_t alignment)
{
    size_t next = 0;
    for (size_t i = 0; i < model->regions.count; i++) {
        uint64_t end = end_of(model->regions.at[i]);
        for (uint64_t from = model->regions.at[i].address; from < end;) {
            bool last = next == model->live.count || model->live.at[next].address >= end;
            uint64_t room = (last ? end : model->live.at[next].address) - from;
            if (room >= size && room - size >= (alignment - from % alignment) % alignment)
                return true;
            from = last ? end : end_of(model->live.at[next++]);
        }
    }
    return false;
}

static void require_no_hole(const struct model *model, uint64_t size, uint64_t alignment)
{
    unsigned times = model->promises->sure_hole;
    uint64_t padded = size + alignment - model->granularity;
    if (times == 1)
        REQUIRE(!has_hole(model, size, alignment));
    else if (times && padded <= UINT64_MAX / times)
        REQUIRE(!has_hole(model, padded * times, 1));
}

static uint64_t usable_size(const struct model *model, uint64_t address, uint64_t request)
{
    uint64_t size = 0;
    uint64_t exact_from = model->promises->exact_from;
    REQUIRE(devalloc_heap_block_size(model->heap, address, &size) == DEVALLOC_OK);
    REQUIRE(size >= request && size % model->granularity == 0);
    if (exact_from && request >= exact_from)
        REQUIRE(size - request < model->granularity);
    return size;
}

enum devalloc_status model_allocate(struct model *model, uint64_t size, uint64_t alignment,
                                    uint64_t *address)
{
    const uint64_t untouched = 0x5a5a5a5a5a5a5a5b;
    struct attempt attempt = begin(model);
    enum devalloc_status status;
    *address = untouched;
    do
        status = devalloc_heap_allocate(model->heap, size, alignment, address);
    while (again(model, &attempt, status));

    alignment = da_max(alignment, model->granularity);
    if (status == DEVALLOC_OK) {
        struct span block = {*address, usable_size(model, *address, size)};
        REQUIRE(block.address % alignment == 0);
        REQUIRE(in_one_region(model, block) && !overlaps(&model->live, block));
        insert(&model->live, block);
    } else {
        REQUIRE(status == DEVALLOC_NO_SPACE && *address == untouched);
        require_no_hole(model, da_round_up(size, model->granularity), alignment);
    }
    return settle(model, status);
}

enum devalloc_status model_free(struct model *model, uint64_t address)
{
    struct attempt attempt = begin(model);
    enum devalloc_status status = devalloc_heap_free(model->heap, address);
    REQUIRE(!again(model, &attempt, status));

    struct span *block = starting_at(&model->live, address);
    REQUIRE(status == (block ? DEVALLOC_OK : DEVALLOC_NOT_FOUND));
    if (block)
        erase(&model->live, block);
    uint64_t size;
    REQUIRE(devalloc_heap_block_size(model->heap, address, &size) == DEVALLOC_NOT_FOUND);
    return settle(model, status);
}

enum devalloc_status model_shrink(struct model *model, uint64_t address, uint64_t size)
{
    struct attempt attempt = begin(model);
    enum devalloc_status status;
    do
        status = devalloc_heap_shrink(model->heap, address, size);
    while (again(model, &attempt, status));

    struct span *block = starting_at(&model->live, address);
    if (!block) {
        REQUIRE(status == DEVALLOC_NOT_FOUND);
    } else if (!size || size > block->size) {
        REQUIRE(status == DEVALLOC_INVALID_ARGUMENT);
    } else if (status == DEVALLOC_OK) {
        uint64_t kept = usable_size(model, address, size);
        REQUIRE(kept <= block->size);
        block->size = kept;
    } else {
        REQUIRE(status == DEVALLOC_UNSUPPORTED && !model->promises->shrinks);
    }
    return settle(model, status);
}

uint64_t model_take(struct model *model, uint64_t size)
{
    uint64_t address;
    REQUIRE(model_allocate(model, size, 0, &address) == DEVALLOC_OK);
    return address;
}

void model_drain(struct model *model, struct random *random)
{
    while (model->live.count)
        model_free(model, model->live.at[random_below(random, model->live.count)].address);
    model_verify(model);
    while (model->regions.count)
        model_remove_region(model, model->regions.at[0].address);
}
