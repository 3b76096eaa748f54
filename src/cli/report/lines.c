/* Adding up stacks into lines. */
#include "cli/report/lines.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"

static void add_levels(struct da_profile_stack *sum, const struct da_levels *levels)
{
    sum->levels = sum->levels ? sum->levels : da_zeroed(1, sizeof *levels);
    for (size_t i = 0; i < DA_MOST_COLUMNS; i++) {
        sum->levels->lowest[i] = da_add_figures(sum->levels->lowest[i], levels->lowest[i]);
        sum->levels->at_high[i] = da_add_figures(sum->levels->at_high[i], levels->at_high[i]);
    }
}

/* Adds a stack to the line that has its kind and its own frames. `known` holds their positions. */
static struct da_line *add_stack(struct da_lines *lines, struct da_catalog *known,
                                 const struct da_profile *profile,
                                 const struct da_profile_stack *stack)
{
    size_t *positions =
        da_enter(known, stack->own, stack->own_count * sizeof(void *), DA_KINDS * sizeof(size_t))
            ->value;
    if (!positions[stack->kind]) {
        lines->each = da_reach(lines->each, &lines->capacity, lines->count, sizeof *lines->each);
        lines->each[lines->count] = (struct da_line){.sum.kind = stack->kind, .profile = profile};
        positions[stack->kind] = ++lines->count;
    }
    struct da_line *line = &lines->each[positions[stack->kind] - 1];
    struct da_profile_stack *sum = &line->sum;
    if (!sum->frames || stack->figures[DA_PEAK_BYTES] > line->largest) {
        line->largest = stack->figures[DA_PEAK_BYTES];
        sum->frames = stack->frames;
        sum->depth = stack->depth;
        sum->own = stack->own;
        sum->own_count = stack->own_count;
    }
    for (enum da_figure figure = 0; figure < DA_FIGURES; figure++)
        sum->figures[figure] = da_add_figures(sum->figures[figure], stack->figures[figure]);
    return line;
}

void da_lines_add(struct da_lines *lines, const struct da_profile *profiles, size_t count)
{
    struct da_catalog known = {0};
    for (const struct da_profile *profile = profiles; profile < profiles + count; profile++)
        for (size_t i = 0; i < profile->stack_count; i++)
            add_stack(lines, &known, profile, &profile->stacks[i]);
    da_catalog_clear(&known);
}

static struct da_profile_stack innermost_only(struct da_profile_stack stack)
{
    stack.own_count = da_min(stack.own_count, 1);
    return stack;
}

/*
 * A leak may be spread over so many callers that none of them grows steadily. So the lines from
 * `first` on that do not grow are added up by their innermost frame. A sum that grows replaces
 * them.
 */
static void join_callers(struct da_lines *lines, size_t first)
{
    struct da_lines sums = {0};
    struct da_catalog known = {0};
    size_t *sum_of = da_zeroed(lines->count + 1, sizeof *sum_of);
    for (size_t i = first; i < lines->count; i++) {
        const struct da_line *line = &lines->each[i];
        if (line->is_growing)
            continue;
        struct da_profile_stack stack = innermost_only(line->sum);
        struct da_line *sum = add_stack(&sums, &known, line->profile, &stack);
        add_levels(&sum->sum, stack.levels);
        sum_of[i] = (size_t)(sum - sums.each) + 1;
    }
    for (size_t i = 0; i < sums.count; i++)
        da_judge_growth(&sums.each[i]);
    size_t kept = first;
    for (size_t i = first; i < lines->count; i++) {
        struct da_line *sum = sum_of[i] ? &sums.each[sum_of[i] - 1] : NULL;
        if (!sum || !sum->is_growing) {
            lines->each[kept++] = lines->each[i];
            continue;
        }
        free(lines->each[i].sum.levels);
        if (!sum->has_many_callers) {
            sum->has_many_callers = true;
            lines->each[kept++] = *sum;
            sum->sum.levels = NULL;
        }
    }
    lines->count = kept;
    free(sum_of);
    da_catalog_clear(&known);
    da_lines_destroy(&sums);
}

void da_lines_add_judged(struct da_lines *lines, const struct da_profile *profile)
{
    struct da_catalog known = {0};
    size_t first = lines->count;
    for (size_t i = 0; i < profile->stack_count; i++) {
        const struct da_profile_stack *stack = &profile->stacks[i];
        if (stack->levels)
            add_levels(&add_stack(lines, &known, profile, stack)->sum, stack->levels);
    }
    da_catalog_clear(&known);
    for (size_t i = first; i < lines->count; i++)
        da_judge_growth(&lines->each[i]);
    join_callers(lines, first);
}

void da_lines_destroy(struct da_lines *lines)
{
    assert(lines->each || !lines->count);
    for (size_t i = 0; i < lines->count; i++)
        free(lines->each[i].sum.levels);
    free(lines->each);
}

uint64_t da_line_height(const struct da_line *line)
{
    uint64_t highest = 0;
    for (size_t i = 0; i < line->profile->column_count; i++)
        highest = da_max(highest, line->sum.levels->at_high[i]);
    return highest;
}

static int heavier_first(const void *left, const void *right)
{
    const struct da_line *a = left;
    const struct da_line *b = right;
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

size_t da_lines_sort(struct da_lines *lines, double (*weight)(const struct da_line *line))
{
    size_t heavy = 0;
    for (size_t i = 0; i < lines->count; i++) {
        lines->each[i].place = i;
        lines->each[i].weight = weight(&lines->each[i]);
        heavy += lines->each[i].weight > 0;
    }
    if (lines->count)
        qsort(lines->each, lines->count, sizeof *lines->each, heavier_first);
    return heavy;
}
