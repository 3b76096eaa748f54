#include "cli/report/profile.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/common/json.h"

struct reading {
    struct da_file *file;
    uint64_t line;
    json_t *names;
    json_t *positions; /* of this file's names */
    json_t *stacks;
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

static json_t *position_of(const struct reading *reading, const char *name)
{
    json_t *position = json_object_get(reading->positions, name);
    if (!position) {
        position = da_json_count(json_array_size(reading->names));
        json_object_set_new_nocheck(reading->positions, name, position);
        json_array_append_new(reading->names, da_json_text(name));
    }
    return position;
}

/* Cuts `line` up. */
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
    json_t *stack = json_pack("[I]", bytes);
    json_array_append_new(reading->stacks, stack);
    line[end] = '\0';
    for (const char *name; (name = strsep(&line, ";"));) {
        if (json_array_size(stack) > DA_DEEPEST_STACK)
            return da_file_message(reading->file, reading->line,
                                   "the stack has more frames than the limit of %d",
                                   DA_DEEPEST_STACK);
        json_array_append(stack, position_of(reading, name));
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

json_t *da_profile_create(void)
{
    return json_pack("{s:[], s:[], s:[]}", "files", "names", "stacks");
}

bool da_profile_add(json_t *profile, struct da_file *file)
{
    struct reading reading = {.file = file,
                              .names = json_object_get(profile, "names"),
                              .positions = json_object(),
                              .stacks = json_object_get(profile, "stacks")};
    json_array_append_new(json_object_get(profile, "files"), da_json_text(file->name));
    size_t length;
    char *text = da_file_text(file, &length);
    bool sound = text && read_stacks(&reading, text, text + length);
    free(text);
    json_decref(reading.positions);
    return sound;
}
