/* What has changed since an earlier run, in all and line by line. */
#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "cli/common/memory.h"
#include "cli/report/sections.h"

/*
 * An edit moves lines, and another checkout moves files. So lines with the same functions are
 * paired in three rounds: those that have not changed, those in the same place, and then the rest.
 */
enum round {
    SAME_FIGURES,
    SAME_PLACE,
    SAME_FUNCTIONS,
    ROUNDS
};

static uint64_t mix_text(uint64_t hash, const char *text)
{
    return da_hash_step(hash, da_hash(text, strlen(text)));
}

static uint64_t key_of(const struct da_line *line, enum round round)
{
    uint64_t hash = line->sum.kind;
    for (size_t i = 0; i < line->sum.own_count; i++) {
        const struct da_named_frame *frame = line->sum.own[i];
        hash = mix_text(mix_text(hash, frame->function), da_base_name(frame->file));
        hash = da_hash_step(hash, round == SAME_PLACE ? frame->line : 0);
    }
    for (enum da_figure figure = 0; round == SAME_FIGURES && figure <= DA_CALLS; figure++)
        hash = da_hash_step(hash, line->sum.figures[figure]);
    return hash;
}

/* Gives each line that has none a partner in `old`, if there is one with its key. */
static void pair_lines(struct da_lines *lines, size_t first, struct da_lines *old, enum round round)
{
    struct da_catalog heads = {0};
    size_t *next = da_zeroed(old->count + 1, sizeof *next);
    for (size_t i = old->count; i; i--) {
        if (old->each[i - 1].is_paired)
            continue;
        size_t *head = da_enter(&heads, &(uint64_t){key_of(&old->each[i - 1], round)},
                                sizeof(uint64_t), sizeof *head)
                           ->value;
        next[i] = *head;
        *head = i;
    }
    for (struct da_line *line = lines->each + first; line < lines->each + lines->count; line++) {
        size_t *head =
            da_enter(&heads, &(uint64_t){key_of(line, round)}, sizeof(uint64_t), sizeof *head)
                ->value;
        if (line->is_paired || !*head)
            continue;
        struct da_line *partner = &old->each[*head - 1];
        line->is_paired = partner->is_paired = true;
        memcpy(line->before, partner->sum.figures, sizeof line->before);
        *head = next[*head];
    }
    free(next);
    da_catalog_clear(&heads);
}

static void add_paired_lines(struct da_lines *lines, const struct da_profile *profile,
                             const struct da_profile *base)
{
    struct da_lines old = {0};
    size_t first = lines->count;
    da_lines_add(lines, profile, 1);
    da_lines_add(&old, base, 1);
    for (enum round round = 0; round < ROUNDS && lines->count; round++)
        pair_lines(lines, first, &old, round);
    da_lines_destroy(&old);
}

static double gain(const struct da_line *line, enum da_figure figure)
{
    return (double)da_less_or_zero(line->sum.figures[figure], line->before[figure]);
}

/* The largest share of any of its process's totals that the line has gained. */
static double share_gained(const struct da_line *line)
{
    double most = 0;
    for (enum da_figure figure = 0; figure <= DA_CALLS; figure++) {
        double share = gain(line, figure) / (double)da_max(line->profile->totals[figure], 1);
        most = share > most ? share : most;
    }
    return most;
}

static json_t *change_cell(enum da_figure figure, uint64_t now, uint64_t before, bool with_share)
{
    const char *sign = now > before ? "+" : "-";
    struct da_figure_text change =
        da_figure_text(figure, da_max(now, before) - da_min(now, before));
    if (now == before)
        return json_string("same");
    return with_share && before ? da_phrase("%s%s (%+.1f%%)", sign, change.text,
                                            100 * ((double)now / (double)before - 1))
                                : da_phrase("%s%s", sign, change.text);
}

static json_t *change_cells(const struct da_profile *profile, const struct da_profile *base,
                            const uint64_t *now, const uint64_t *before, bool with_process)
{
    json_t *cells = json_array();
    for (enum da_figure figure = 0; figure <= DA_CALLS; figure++)
        json_array_append_new(
            cells, profile->has[figure] && base->has[figure]
                       ? change_cell(figure, now[figure], before[figure], now == profile->totals)
                       : json_string("-"));
    if (with_process)
        json_array_append_new(cells, da_process_label(profile));
    return cells;
}

json_t *da_changes_section(const struct da_profiles *profiles, const struct da_profile *base,
                           size_t most_rows)
{
    if (!profiles->count)
        return NULL;
    bool are_many = profiles->count > 1;
    json_t *headings = json_pack("[s, s, s, s*]", da_figure_names[0], da_figure_names[1],
                                 da_figure_names[2], are_many ? "in" : NULL);
    json_t *section = da_section(
        "changes", "Changes",
        da_phrase("%s since %s", are_many ? "each process" : profiles->each->name, base->name),
        headings);
    struct da_lines lines = {0};
    bool are_alike = true;
    for (size_t i = 0; i < profiles->count; i++) {
        const struct da_profile *profile = &profiles->each[i];
        if (i < most_rows)
            da_section_add_text(
                section, change_cells(profile, base, profile->totals, base->totals, are_many),
                json_string("in all"));
        if (profile->source == base->source)
            add_paired_lines(&lines, profile, base);
        are_alike &= profile->source == base->source;
    }
    size_t count = da_lines_sort(&lines, share_gained);
    for (size_t i = 0; i < da_min(count, most_rows); i++) {
        const struct da_line *line = &lines.each[i];
        da_section_add_line(
            section, change_cells(line->profile, base, line->sum.figures, line->before, are_many),
            line);
    }
    da_section_count_rest(section, count, most_rows);
    if (!are_alike && count <= most_rows)
        json_object_set_new(section, "more",
                            json_string("Only two files of one format can be compared by line."));
    da_lines_destroy(&lines);
    return section;
}
