/* Text and counters as Jansson's values. */
#include "cli/common/json.h"

#include <stdlib.h>

#include "base/text.h"
#include "cli/common/memory.h"
#include "stats/fields.h"

#define REPLACEMENT "\xef\xbf\xbd"

static void *allocate(size_t size)
{
    return da_zeroed(size, 1);
}

void da_json_start(void)
{
    json_set_alloc_funcs(allocate, free);
}

json_t *da_json_text(const char *text)
{
    char *valid = da_zeroed(strlen(text) + 1, strlen(REPLACEMENT));
    for (char *end = valid; *text;) {
        size_t length = da_utf8_length(text);
        end = length ? mempcpy(end, text, length) : stpcpy(end, REPLACEMENT);
        text += da_max(length, 1);
    }
    json_t *string = json_string(valid);
    free(valid);
    return string;
}

json_t *da_json_count(uint64_t count)
{
    return json_integer((json_int_t)da_min(count, INT64_MAX));
}

json_t *da_json_counters(json_t *object, const struct da_counters *counters)
{
    for (size_t i = 0; i < DA_COUNT(da_fields); i++)
        json_object_set_new(object, da_fields[i].name,
                            da_json_count(da_field_get(counters, da_fields[i].offset)));
    return object;
}

void da_json_print(json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9));
    printf("\n");
    json_decref(value);
}
