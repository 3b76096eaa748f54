/* Numbering the parts of a snapshot's call stacks. */
#include "cli/trace/stacks.h"

#include "cli/trace/snapshot/array.h"

uint32_t da_stacks_enter(struct da_stacks *stacks, const void *bytes, size_t size)
{
    uint64_t next = stacks->known.count + 1;
    bool has_room = next < 1U << DA_STACK_BITS &&
                    da_array_reserve(&stacks->items, &stacks->capacity, next + 1, sizeof(void *));
    struct da_item *item = has_room ? da_catalog_enter(&stacks->known, bytes, size, 0)
                                    : da_catalog_find(&stacks->known, bytes, size);
    if (!item)
        return 0;
    if (stacks->known.count == next) {
        item->link.tag = next;
        stacks->items[next] = item;
    }
    return (uint32_t)item->link.tag;
}

const void *da_stacks_bytes(const struct da_stacks *stacks, uint32_t number, size_t *size)
{
    static const struct da_snapshot_frame none;
    if (size)
        *size = number ? stacks->items[number]->key_size : 0;
    return number ? stacks->items[number]->key : &none;
}

void da_stacks_clear(struct da_stacks *stacks)
{
    da_catalog_clear(&stacks->known);
    free(stacks->items);
    *stacks = (struct da_stacks){0};
}
