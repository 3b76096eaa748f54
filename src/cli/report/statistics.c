/* Reading one file of JSON statistics. */
#include "cli/report/statistics.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/command.h"
#include "cli/common/json.h"
#include "cli/report/sections.h"
#include "stats/fields.h"

/* An editor may have saved a host's or a file's name in some code page. */
static json_t *parse_text(const char *text, json_error_t *error)
{
    json_t *valid = da_json_text(text);
    json_t *root = json_loads(json_string_value(valid), JSON_REJECT_DUPLICATES, error);
    json_decref(valid);
    return root;
}

static json_t *parse(struct da_file *file)
{
    size_t length;
    char *text = da_file_text(file, &length);
    if (!text)
        return NULL;
    json_error_t error;
    json_t *root = parse_text(text, &error);
    free(text);
    if (!root) {
        char cause[sizeof error.text + sizeof "not JSON: "];
        snprintf(cause, sizeof cause, "not JSON: %s", error.text);
        da_file_not_accepted(file, error.line > 0 ? (uint64_t)error.line : 0, cause);
    }
    return root;
}

/* A counter that a file lacks is 0, but without these it has no counters at all. */
static bool is_required(const char *name)
{
    static const char *const names[] = {"allocations", "frees", "peak_live_bytes",
                                        "peak_held_bytes", NULL};
    return da_is_listed(names, name);
}

/* Reads an object's counters, and adds them to `total`. */
static bool read_counters(const struct da_file *file, const char *owner, const json_t *object,
                          struct da_counters *total)
{
    struct da_counters counters = {0};
    for (size_t i = 0; i < DA_COUNT(da_fields); i++) {
        const json_t *value = json_object_get(object, da_fields[i].name);
        if ((value || is_required(da_fields[i].name)) &&
            (!json_is_integer(value) || json_integer_value(value) < 0))
            return da_file_message(file, 0, "in \"%s\", \"%s\" is %s", owner, da_fields[i].name,
                                   value ? "not a whole number from 0 up" : "missing");
        da_field_set(&counters, da_fields[i].offset, (uint64_t)json_integer_value(value));
    }
    if (!json_object_get(object, "live_blocks"))
        counters.live_blocks = da_less_or_zero(counters.allocations, counters.frees);
    da_counters_add(total, &counters);
    return true;
}

static bool has_schema(const struct da_file *file, const json_t *root)
{
    const json_t *schema = json_object_get(root, "schema");
    if (json_is_integer(schema) && json_integer_value(schema) != DA_SCHEMA)
        return da_file_message(file, 0, "its schema is %lld, and this devalloc reads schema %d",
                               json_integer_value(schema), DA_SCHEMA);
    return (json_is_integer(schema) && json_is_array(json_object_get(root, "arenas"))) ||
           da_file_not_accepted(file, 0,
                                "not devalloc's statistics: it needs \"schema\" and \"arenas\"");
}

static bool read_kinds(const struct da_file *file, const json_t *root,
                       struct da_counters kinds[DA_KINDS])
{
    const json_t *arenas = json_object_get(root, "arenas");
    for (size_t i = 0; i < json_array_size(arenas); i++)
        if (!read_counters(file, "arenas", json_array_get(arenas, i), &kinds[DA_KIND_DEVICE]))
            return false;
    for (size_t kind = DA_KIND_DEVICE + 1; kind < DA_KINDS; kind++) {
        const json_t *object = json_object_get(json_object_get(root, "kinds"), da_kind_name(kind));
        if (object && !read_counters(file, da_kind_name(kind), object, &kinds[kind]))
            return false;
    }
    return true;
}

static json_t *labels_of(const struct da_file *file, const json_t *root)
{
    static const char *const names[] = {"rank",      "host",   "pid",    "strategy",
                                        "simulated", "ending", "seconds"};
    json_t *labels = json_pack("{s:o}", "file", da_json_text(file->name));
    for (size_t i = 0; i < DA_COUNT(names); i++)
        if (json_object_get(root, names[i]))
            json_object_set(labels, names[i], json_object_get(root, names[i]));
    return labels;
}

/* A kind that holds nothing is not pooled, so each of its calls reached the driver. */
static void add_kind(struct da_profile *profile, enum da_kind kind,
                     const struct da_counters *counters)
{
    char *name = da_format("%s memory", da_kind_word(kind));
    const struct da_named_frame *frame = da_frame_enter(profile->table, name, "", 0, "");
    free(name);
    uint64_t unfreed = da_add_figures(counters->live_bytes, counters->dropped_bytes);
    uint64_t reached =
        counters->peak_held_bytes ? counters->driver_allocations : counters->allocations;
    da_profile_add(profile,
                   (struct da_profile_stack){&frame, 1, .kind = kind,
                                             .figures = {counters->peak_live_bytes, unfreed,
                                                         counters->allocations, reached}});
}

static bool all_have(const json_t *objects, const char *name)
{
    for (size_t i = 0; i < json_array_size(objects); i++)
        if (!json_object_get(json_array_get(objects, i), name))
            return false;
    return true;
}

static void fill_profile(struct da_profile *profile, const json_t *root,
                         const struct da_counters kinds[DA_KINDS])
{
    const json_t *arenas = json_object_get(root, "arenas");
    const char *ending = json_string_value(json_object_get(root, "ending"));
    const char *failure = json_string_value(json_object_get(root, "last_failure"));
    profile->source = DA_FROM_STATISTICS;
    profile->has[DA_PEAK_BYTES] = profile->has[DA_CALLS] = true;
    profile->has[DA_UNFREED_BYTES] = all_have(arenas, "live_bytes");
    profile->has[DA_DRIVER_CALLS] = all_have(arenas, "driver_allocations");
    profile->has_rank = json_is_integer(json_object_get(root, "rank"));
    profile->rank = (uint64_t)json_integer_value(json_object_get(root, "rank"));
    profile->is_unfinished = ending && strcmp(ending, "abrupt") == 0;
    profile->saw_nothing = json_is_false(json_object_get(root, "intercepted"));
    profile->last_failure = failure ? da_format("%s", failure) : NULL;
    for (enum da_kind kind = 0; kind < DA_KINDS; kind++)
        add_kind(profile, kind, &kinds[kind]);
}

bool da_statistics_read(struct da_statistics *statistics, struct da_profile *profile,
                        struct da_file *file)
{
    *statistics = (struct da_statistics){0};
    json_t *root = parse(file);
    if (root && has_schema(file, root) && read_kinds(file, root, statistics->kinds)) {
        statistics->labels = labels_of(file, root);
        fill_profile(profile, root, statistics->kinds);
    }
    json_decref(root);
    return statistics->labels;
}
