/* The table of strategies. The default comes first. */
#include <string.h>

#include "base/text.h"
#include "heap/strategy.h"

/* The default comes first. */
#define STRATEGIES(ROW)                                                                            \
    ROW(da_tlsf)                                                                                   \
    ROW(da_segregated_fit)                                                                         \
    ROW(da_first_fit)                                                                              \
    ROW(da_next_fit)                                                                               \
    ROW(da_best_fit)                                                                               \
    ROW(da_bitmask)                                                                                \
    ROW(da_hybrid)                                                                                 \
    ROW(da_simple_segregated)                                                                      \
    ROW(da_binary_buddy)                                                                           \
    ROW(da_double_buddy)                                                                           \
    ROW(da_fibonacci_buddy)

#define DECLARE(strategy) extern const struct da_strategy strategy;
#define LIST(strategy) &(strategy),

STRATEGIES(DECLARE)

static const struct da_strategy *const table[] = {STRATEGIES(LIST)};

const char *devalloc_heap_strategy_name(size_t index)
{
    return index < DA_COUNT(table) ? table[index]->name : NULL;
}

const struct da_strategy *da_strategy_named(const char *name)
{
    for (size_t i = 0; i < DA_COUNT(table); i++)
        if (!name || da_name_matches(table[i]->name, name, strlen(name)))
            return table[i];
    return NULL;
}
