#include <stdlib.h>

#include "base/tree.h"
#include "support/suite.h"

#define RANGES 200
#define STRIDE UINT64_C(10)

/* The height, or -1 if any node is out of balance. */
static int balanced_height(const struct da_range *range)
{
    if (!range)
        return 0;
    int left = balanced_height(range->child[0]);
    int right = balanced_height(range->child[1]);
    return left < 0 || right < 0 || abs(left - right) > 1 ? -1 : 1 + (left > right ? left : right);
}

START_TEST(the_tree_agrees_with_an_array)
{
    struct random random = random_start("tree");
    struct da_range ranges[RANGES] = {0}; /* size 0 when not in the tree */
    struct da_tree tree = {0};
    for (int step = 0; step < 10000; step++) {
        size_t index = step < RANGES ? (size_t)step : random_below(&random, RANGES);
        struct da_range *range = &ranges[index];
        if (range->size) {
            da_tree_remove(&tree, range);
            range->size = 0;
        } else {
            *range = (struct da_range){.base = index * STRIDE,
                                       .size = 1 + random_below(&random, STRIDE)};
            da_tree_insert(&tree, range);
        }

        uint64_t address = random_below(&random, RANGES * STRIDE);
        const struct da_range *near = &ranges[address / STRIDE];
        const struct da_range *from = near + (address % STRIDE != 0);
        while (from < ranges + RANGES && !from->size)
            from++;
        ck_assert(balanced_height(tree.root) >= 0 &&
                  da_tree_containing(&tree, address) ==
                      (address % STRIDE < near->size ? near : NULL) &&
                  da_tree_from(&tree, address) == (from < ranges + RANGES ? from : NULL));
    }
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("tree");
    tcase_add_test(tests, the_tree_agrees_with_an_array);
    Suite *suite = suite_create("tree");
    suite_add_tcase(suite, tests);
    return suite;
}
