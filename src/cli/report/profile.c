/* Building the page's profile, and reading folded stacks into it. */
#include "cli/report/profile.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/common/json.h"
#include "cli/common/memory.h"

struct reading {
    struct da_file *file;
    uint64_t line;
    json_t *profile;
};

static size_t without_blanks(const char *line, size_t length)
{
    while (length && isblank((unsigned char)line[length - 1]))
        length--;
    return length;
}

/* Frames may have spaces, so the number is found from the end. 0 if the line is no stack. */
static size_t stack_length(const char *line, size_t length)
{
    size_t end = without_blanks(line, length);
    size_t number = end;
    while (number && isdigit((unsigned char)line[number - 1]))
        number--;
    size_t stack = without_blanks(line, number);
    return number < end && stack < number ? stack : 0;
}

bool da_is_folded_stack(const char *line, size_t length)
{
    return stack_length(line, length) > 0;
}

json_t *da_profile_create(void)
{
    return json_pack("{s:[], s:[], s:[], s:{}}", "files", "names", "stacks", "positions");
}

json_t *da_profile_finish(json_t *profile)
{
    json_object_del(profile, "positions");
    return profile;
}

json_t *da_profile_add_stack(json_t *profile, uint64_t bytes)
{
    json_t *stack = json_pack("[o]", da_json_count(bytes));
    json_array_append_new(json_object_get(profile, "stacks"), stack);
    return stack;
}

static void add_name(json_t *profile, json_t *stack, const char *name)
{
    json_t *positions = json_object_get(profile, "positions");
    json_t *position = json_object_get(positions, name);
    if (!position) {
        json_t *names = json_object_get(profile, "names");
        position = da_json_count(json_array_size(names));
        json_object_set_new_nocheck(positions, name, position);
        json_array_append_new(names, da_json_text(name));
    }
    json_array_append(stack, position);
}

void da_profile_add_frame(json_t *profile, json_t *stack, const char *function, const char *file,
                          uint64_t line)
{
    char *name = line    ? da_format("%s (%s:%" PRIu64 ")", function, file, line)
                 : *file ? da_format("%s (%s)", function, file)
                         : NULL;
    add_name(profile, stack, name ? name : function);
    free(name);
}

/* Adds one line's stack, and overwrites the line as it goes. */
static bool read_stack(const struct reading *reading, char *line, size_t length)
{
    size_t end = stack_length(line, length);
    if (!end)
        return da_file_message(reading->file, reading->line,
                               "expected a stack and its bytes, as in \"main;load 1048576\"");
    errno = 0;
    json_int_t bytes = strtoll(line + end, NULL, 10);
    if (errno)
        return da_file_message(reading->file, reading->line, "the bytes must be below 2^63");
    json_t *stack = da_profile_add_stack(reading->profile, (uint64_t)bytes);
    line[end] = '\0';
    for (const char *name; (name = strsep(&line, ";"));) {
        if (json_array_size(stack) > DA_DEEPEST_SHOWN_STACK)
            return da_file_message(reading->file, reading->line,
                                   "the stack has more frames than the limit of %d",
                                   DA_DEEPEST_SHOWN_STACK);
        add_name(reading->profile, stack, name);
    }
    return true;
}

static bool read_stacks(struct reading *reading, char *text, const char *end)
{
    for (reading->line = 1; text < end; reading->line++) {
        size_t length = strcspn(text, "\r\n");
        char *next = text + length + (strncmp(text + length, "\r\n", 2) == 0 ? 2 : 1);
        if (without_blanks(text, length) && !read_stack(reading, text, length))
            return false;
        text = next;
    }
    return true;
}

bool da_profile_add_folded(json_t *profile, struct da_file *file)
{
    size_t length;
    char *text = da_file_text(file, &length);
    bool sound = text && read_stacks(&(struct reading){file, 0, profile}, text, text + length);
    free(text);
    return sound;
}
