/* What the report says of whole processes: their files' age, their totals and their failures. */
#include <inttypes.h>
#include <string.h>
#include <time.h>

#include "base/message.h"
#include "base/text.h"
#include "cli/common/json.h"
#include "cli/report/sections.h"

static json_t *age_note(const char *subject, uint64_t written, const char *state)
{
    static const struct {
        uint64_t seconds;
        const char *name;
    } units[] = {{86400, "days"}, {3600, "h"}, {60, "min"}, {1, "s"}};
    uint64_t age = da_less_or_zero((uint64_t)time(NULL), written);
    size_t unit = 0;
    while (unit + 1 < DA_COUNT(units) && age < 2 * units[unit].seconds)
        unit++;
    char date[32];
    struct tm parts = {0};
    gmtime_r(&(time_t){(time_t)written}, &parts);
    strftime(date, sizeof date, "%F %T UTC", &parts);
    return da_phrase("%s was written %" PRIu64 " %s ago (%s)%s.", subject,
                     age / units[unit].seconds, units[unit].name, date, state);
}

static bool has_cache_frames(const struct da_profile *profile)
{
    for (size_t i = 0; profile->source <= DA_FROM_PPROF && i < profile->stack_count; i++)
        for (size_t frame = 0; frame < profile->stacks[i].depth; frame++)
            if (strstr(profile->stacks[i].frames[frame]->name, "DeviceCachingAllocator") ||
                da_starts_with(profile->stacks[i].frames[frame]->name, "libc10_cuda"))
                return true;
    return false;
}

json_t *da_notes_json(const struct da_profiles *profiles, json_t *notes)
{
    const struct da_profile *oldest = NULL;
    bool is_cached = false;
    for (const struct da_profile *one = profiles->each; one < profiles->each + profiles->count;
         one++) {
        oldest = one->written && (!oldest || one->written < oldest->written) ? one : oldest;
        is_cached = is_cached || has_cache_frames(one);
    }
    if (profiles->count > 1)
        json_array_append_new(
            notes,
            da_phrase("The %zu processes are added up, though their peaks need not have coincided.",
                      profiles->count));
    if (oldest)
        json_array_append_new(
            notes, age_note(profiles->count > 1 ? "The oldest file" : oldest->name, oldest->written,
                            oldest->is_unfinished ? ", before the process had ended" : ""));
    if (profiles->count && profiles->each->note)
        json_array_append_new(notes, json_string(profiles->each->note));
    if (is_cached)
        json_array_append_new(
            notes,
            json_string("PyTorch's cache was on, so a line is one that made the cache grow. A "
                        "snapshot, or PYTORCH_NO_CUDA_MEMORY_CACHING=1, shows each tensor."));
    return notes;
}

static json_t *unless_empty(json_t *section, size_t count)
{
    size_t rows = json_array_size(json_object_get(section, "rows"));
    da_section_count_rest(section, count, rows);
    if (rows)
        return section;
    json_decref(section);
    return NULL;
}

json_t *da_processes_section(const struct da_profiles *profiles, size_t most_rows)
{
    json_t *headings =
        json_pack("[s, s, s]", da_figure_names[0], da_figure_names[1], da_figure_names[2]);
    json_t *section =
        da_section("each", "Each process", json_string("all kinds of memory"), headings);
    for (size_t i = 0; i < da_min(profiles->count, most_rows); i++) {
        const struct da_profile *profile = &profiles->each[i];
        json_t *cells = json_array();
        for (enum da_figure figure = 0; figure <= DA_CALLS; figure++)
            json_array_append_new(
                cells, json_string(profile->has[figure]
                                       ? da_figure_text(figure, profile->totals[figure]).text
                                       : "-"));
        da_section_add_text(section, cells, da_process_label(profile));
    }
    return unless_empty(section, profiles->count);
}

json_t *da_failures_section(const struct da_profiles *profiles, size_t most_rows)
{
    json_t *section = da_section("failures", "Out of memory",
                                 json_string("the last allocation that failed"), json_array());
    size_t count = 0;
    for (const struct da_profile *one = profiles->each; one < profiles->each + profiles->count;
         one++)
        if (one->last_failure && count++ < most_rows)
            da_section_add_text(section, json_array(),
                                da_phrase("%s: %s", one->name, one->last_failure));
    return unless_empty(section, count);
}
