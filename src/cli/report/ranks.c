#include "cli/report/ranks.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/message.h"
#include "cli/common/command.h"
#include "cli/common/counters.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "record/fields.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define TABLE_START "devalloc: "

/* An outlier is off the median by a quarter of it, and by five times what is usual. */
#define FEWEST_TO_COMPARE 3
#define SHARE_OF_MEDIAN 4
#define TIMES_USUAL 5

/* What is compared, and a difference that is too small to matter. */
static const struct measure {
    struct da_field field;
    uint64_t negligible;
} measures[] = {
    {{DA_FIELD(peak_held_bytes)}, DA_MIB}, {{DA_FIELD(peak_live_bytes)}, DA_MIB},
    {{DA_FIELD(allocations)}, 8},          {{DA_FIELD(driver_allocations)}, 8},
    {{DA_FIELD(live_bytes)}, DA_MIB},      {{DA_FIELD(failures)}, 0},
};

struct first_bytes {
    char text[64];
    long mark; /* its length */
};

static struct first_bytes peek(FILE *file)
{
    struct first_bytes first = {0};
    first.text[fread(first.text, 1, sizeof first.text - 1, file)] = '\0';
    if (strncmp(first.text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
        first.mark = (long)strlen(BYTE_ORDER_MARK);
    return first;
}

static struct first_bytes peek_at(const char *path)
{
    struct stat about;
    FILE *file = stat(path, &about) == 0 && S_ISREG(about.st_mode) ? fopen(path, "r") : NULL;
    if (!file)
        return (struct first_bytes){0};
    struct first_bytes first = peek(file);
    fclose(file);
    return first;
}

static bool is_table(const struct first_bytes *first)
{
    return strncmp(first->text, TABLE_START, strlen(TABLE_START)) == 0 &&
           strstr(first->text, ", pid ");
}

bool da_is_statistics_file(const char *path)
{
    struct first_bytes first = peek_at(path);
    const char *text = first.text + first.mark;
    const char *extension = strrchr(path, '.');
    return text[strspn(text, " \t\r\n")] == '{' || is_table(&first) ||
           (extension && strcasecmp(extension, ".json") == 0);
}

static json_t *parse(const char *path)
{
    struct first_bytes first = peek_at(path);
    if (is_table(&first)) {
        da_message("%.600s: these statistics are a table; a path ending in .json gets JSON", path);
        return NULL;
    }
    FILE *file = fopen(path, "r");
    if (!file) {
        da_message("%.600s: %s", path, strerror(errno));
        return NULL;
    }
    for (long i = 0; i < first.mark; i++)
        fgetc(file);
    json_error_t error;
    json_t *root = json_loadf(file, JSON_REJECT_DUPLICATES, &error);
    fclose(file);
    if (!root)
        da_message("%.600s:%d: not JSON: %s", path, error.line, error.text);
    return root;
}

/* A counter that a file lacks is 0, but without these it is not an arena. */
static bool is_required(const char *name)
{
    static const char *const names[] = {"allocations", "frees", "peak_live_bytes",
                                        "peak_held_bytes", NULL};
    return da_is_listed(names, name);
}

static bool read_arena(const char *path, const json_t *arena, struct da_counters *counters)
{
    for (size_t i = 0; i < DA_COUNT(da_fields); i++) {
        const json_t *value = json_object_get(arena, da_fields[i].name);
        if ((value || is_required(da_fields[i].name)) &&
            (!json_is_integer(value) || json_integer_value(value) < 0)) {
            da_message("%.600s: an arena's \"%s\" is %s", path, da_fields[i].name,
                       value ? "not a whole number from 0 up" : "missing");
            return false;
        }
        da_field_set(counters, da_fields[i].offset, (uint64_t)json_integer_value(value));
    }
    if (!json_object_get(arena, "live_blocks"))
        counters->live_blocks =
            counters->allocations - da_min(counters->frees, counters->allocations);
    return true;
}

static bool read_counters(const char *path, const json_t *root, struct da_counters *total)
{
    const json_t *schema = json_object_get(root, "schema");
    const json_t *arenas = json_object_get(root, "arenas");
    if (json_is_integer(schema) && json_integer_value(schema) != DA_SCHEMA) {
        da_message("%.600s: its schema is %lld, and this devalloc reads schema %d", path,
                   json_integer_value(schema), DA_SCHEMA);
        return false;
    }
    if (!json_is_integer(schema) || !json_is_array(arenas)) {
        da_message("%.600s: not devalloc's statistics: it needs \"schema\" and \"arenas\"", path);
        return false;
    }
    for (size_t i = 0; i < json_array_size(arenas); i++) {
        struct da_counters counters = {0};
        if (!read_arena(path, json_array_get(arenas, i), &counters))
            return false;
        da_counters_add(total, &counters);
    }
    return true;
}

static json_t *read_process(const char *path, struct da_counters *counters)
{
    static const char *const labels[] = {"rank", "host", "pid", "strategy", "simulated"};
    json_t *root = parse(path);
    json_t *process = NULL;
    if (root && read_counters(path, root, counters)) {
        process = json_pack("{s:o, s:[]}", "file", da_json_text(path), "outliers");
        for (size_t i = 0; i < DA_COUNT(labels); i++)
            if (json_object_get(root, labels[i]))
                json_object_set(process, labels[i], json_object_get(root, labels[i]));
        da_json_counters(process, counters);
    }
    json_decref(root);
    return process;
}

static int ascending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static uint64_t sort_for_median(uint64_t *values, size_t count)
{
    qsort(values, count, sizeof *values, ascending);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return da_max(a, b) - da_min(a, b);
}

/* Returns the median. */
static uint64_t mark_outliers(json_t *processes, const struct da_counters *counters, size_t count,
                              const struct measure *measure)
{
    uint64_t *values = da_zeroed(count, sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = da_field_get(&counters[i], measure->field.offset);
    uint64_t median = sort_for_median(values, count);
    for (size_t i = 0; i < count; i++)
        values[i] = distance(values[i], median);
    uint64_t usual = sort_for_median(values, count);
    free(values);

    for (size_t i = 0; i < count && count >= FEWEST_TO_COMPARE; i++) {
        uint64_t off = distance(da_field_get(&counters[i], measure->field.offset), median);
        if (off > da_max(measure->negligible, median / SHARE_OF_MEDIAN) &&
            (double)off > TIMES_USUAL * (double)usual)
            json_array_append_new(json_object_get(json_array_get(processes, i), "outliers"),
                                  json_string(measure->field.name));
    }
    return median;
}

static json_t *summarise(json_t *processes, const struct da_counters *counters, size_t count)
{
    struct da_counters total = {0};
    for (size_t i = 0; i < count; i++)
        da_counters_add(&total, &counters[i]);
    json_t *medians = json_object();
    for (size_t i = 0; i < DA_COUNT(measures); i++)
        json_object_set_new(medians, measures[i].field.name,
                            da_json_count(mark_outliers(processes, counters, count, &measures[i])));
    return json_pack("{s:O, s:o, s:o}", "processes", processes, "total",
                     da_json_counters(json_object(), &total), "medians", medians);
}

json_t *da_ranks_json(char *const *paths, size_t count)
{
    struct da_counters *counters = da_zeroed(count, sizeof *counters);
    json_t *processes = json_array();
    size_t done = 0;
    for (json_t *process; done < count && (process = read_process(paths[done], &counters[done]));
         done++)
        json_array_append_new(processes, process);
    json_t *json = done == count ? summarise(processes, counters, count) : NULL;
    json_decref(processes);
    free(counters);
    return json;
}
