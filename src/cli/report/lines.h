/* Call stacks added up by the program's own lines, and which of those are still growing. */
#pragma once

#include "cli/report/profile.h"

/* Stacks that have the same kind of memory and the same own frames. */
struct da_line {
    struct da_profile_stack sum; /* its frames are those of the largest stack */
    const struct da_profile *profile;
    uint64_t largest;
    size_t place;          /* before a sort */
    double weight;         /* in that sort */
    bool has_many_callers; /* only its innermost own frame is the same in each stack */

    bool is_paired; /* with a line of an earlier run, whose figures were these */
    uint64_t before[DA_FIGURES];

    bool is_growing; /* only then are the rest known */
    uint64_t rise;   /* in bytes, during the part of the run that shows it */
    struct da_interval during;
};

/* Empty when zeroed. */
struct da_lines {
    struct da_line *each;
    size_t count;
    size_t capacity;
};

/* Appends the lines of some profiles, added up. */
void da_lines_add(struct da_lines *lines, const struct da_profile *profiles, size_t count);
/* Appends the lines of one profile with their levels, and judges each one's growth. */
void da_lines_add_judged(struct da_lines *lines, const struct da_profile *profile);
void da_lines_destroy(struct da_lines *lines);

/*
 * Sorts the heaviest first, with ties in their order so far, and returns how many weigh anything.
 */
size_t da_lines_sort(struct da_lines *lines, double (*weight)(const struct da_line *line));

/* The most that a line with levels has in any column. */
uint64_t da_line_height(const struct da_line *line);

/* Fills in whether a line with levels is growing, and how fast. */
void da_judge_growth(struct da_line *line);
