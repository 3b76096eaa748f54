#include "cli/replay/shortlist.h"

#include <stdlib.h>

#include "cli/common/memory.h"

static int heavier_first(const void *left, const void *right)
{
    const struct da_life *a = left;
    const struct da_life *b = right;
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

void da_shortlist_settle(struct da_shortlist *list)
{
    if (list->count)
        qsort(list->lives, list->count, sizeof *list->lives, heavier_first);
    if (list->count > list->most) {
        list->count = list->most;
        list->least_weight = list->lives[list->count - 1].weight;
    }
}

void da_shortlist_offer(struct da_shortlist *list, const struct da_life *life, double weight)
{
    if (weight <= list->least_weight)
        return;
    list->lives = da_reach(list->lives, &list->capacity, list->count, sizeof *life);
    list->lives[list->count] = *life;
    list->lives[list->count++].weight = weight;
    if (list->count == 2 * list->most)
        da_shortlist_settle(list);
}
