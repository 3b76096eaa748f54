#include "cli/report/top_blocks.h"

#include <stdlib.h>

#include "cli/common/memory.h"

static int heavier_first(const void *left, const void *right)
{
    const struct da_traced_block *a = left;
    const struct da_traced_block *b = right;
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

void da_top_blocks_sort(struct da_top_blocks *list)
{
    if (list->count)
        qsort(list->blocks, list->count, sizeof *list->blocks, heavier_first);
    if (list->count > list->most) {
        list->count = list->most;
        list->least_weight = list->blocks[list->count - 1].weight;
    }
}

void da_top_blocks_offer(struct da_top_blocks *list, const struct da_traced_block *block,
                         double weight)
{
    if (weight <= list->least_weight)
        return;
    list->blocks = da_reach(list->blocks, &list->capacity, list->count, sizeof *block);
    list->blocks[list->count] = *block;
    list->blocks[list->count++].weight = weight;
    if (list->count == 2 * list->most)
        da_top_blocks_sort(list);
}
