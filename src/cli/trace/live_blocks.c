#include "cli/trace/live_blocks.h"

#include <stdlib.h>

#include "base/table.h"

#define FIRST_CAPACITY 1024

void da_live_blocks_clear(struct da_live_blocks *live)
{
    free(live->blocks);
    free(live->buckets);
    *live = (struct da_live_blocks){0};
}

static uint32_t *bucket_of(const struct da_live_blocks *live, uint32_t arena, uint64_t pointer)
{
    return &live->buckets[(da_table_hash(pointer) + arena) & (live->capacity - 1)];
}

static uint32_t *link_to(const struct da_live_blocks *live, uint32_t arena, uint64_t pointer)
{
    uint32_t *link = bucket_of(live, arena, pointer);
    while (*link) {
        struct da_live_block *block = &live->blocks[*link - 1];
        if (block->pointer == pointer && block->arena == arena)
            break;
        link = &block->next;
    }
    return link;
}

static void chain(struct da_live_blocks *live, uint32_t slot)
{
    struct da_live_block *block = &live->blocks[slot];
    uint32_t *bucket = bucket_of(live, block->arena, block->pointer);
    block->next = *bucket;
    *bucket = slot + 1;
}

/* Only when every record is live. */
static bool grow(struct da_live_blocks *live)
{
    uint32_t capacity = live->capacity ? 2 * live->capacity : FIRST_CAPACITY;
    struct da_live_block *blocks = reallocarray(live->blocks, capacity, sizeof *blocks);
    if (!blocks)
        return false;
    live->blocks = blocks;
    uint32_t *buckets = calloc(capacity, sizeof *buckets);
    if (!buckets)
        return false;
    free(live->buckets);
    live->buckets = buckets;
    live->capacity = capacity;
    for (uint32_t slot = 0; slot < live->used; slot++)
        chain(live, slot);
    return true;
}

bool da_live_blocks_has(const struct da_live_blocks *live, uint32_t arena, uint64_t pointer)
{
    return live->count && *link_to(live, arena, pointer);
}

struct da_live_block *da_live_blocks_add(struct da_live_blocks *live, struct da_live_block block)
{
    if (live->count == live->capacity && !grow(live))
        return NULL;
    uint32_t slot = live->spare ? live->spare - 1 : live->used++;
    if (live->spare)
        live->spare = live->blocks[slot].next;
    live->blocks[slot] = block;
    chain(live, slot);
    live->count++;
    return &live->blocks[slot];
}

struct da_live_block *da_live_blocks_remove(struct da_live_blocks *live, uint32_t arena,
                                            uint64_t pointer)
{
    uint32_t *link = live->count ? link_to(live, arena, pointer) : NULL;
    if (!link || !*link)
        return NULL;
    uint32_t number = *link;
    struct da_live_block *block = &live->blocks[number - 1];
    *link = block->next;
    block->pointer = 0;
    block->next = live->spare;
    live->spare = number;
    live->count--;
    return block;
}
