/* Reading folded stacks. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/report/profile.h"

struct reading {
    struct da_file *file;
    uint64_t line;
    struct da_profile *profile;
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

/* Splits "function (file:line)" where it is, if the name has that form. */
static const struct da_named_frame *read_frame(struct da_frame_table *table, char *name)
{
    char *colon = strrchr(name, ':');
    char *end = NULL;
    uint64_t line = colon && isdigit((unsigned char)colon[1]) ? strtoull(colon + 1, &end, 10) : 0;
    char *place = line && strcmp(end, ")") == 0 ? strstr(name, " (") : NULL;
    if (!place)
        return da_frame_enter(table, name, "", 0, "");
    *place = *colon = '\0';
    return da_frame_enter(table, name, place + strlen(" ("), line, "");
}

/* Adds one line's stack, and overwrites the line as it goes. */
static bool read_stack(const struct reading *reading, char *line, size_t length)
{
    size_t end = stack_length(line, length);
    if (!end)
        return da_file_message(reading->file, reading->line,
                               "expected a stack and its bytes, as in \"main;load 1048576\"");
    errno = 0;
    long long bytes = strtoll(line + end, NULL, 10);
    if (errno)
        return da_file_message(reading->file, reading->line, "the bytes must be below 2^63");
    static const struct da_named_frame *frames[DA_DEEPEST_SHOWN_STACK];
    struct da_profile_stack stack = {frames, .figures[DA_PEAK_BYTES] = (uint64_t)bytes};
    line[end] = '\0';
    for (char *name; (name = strsep(&line, ";"));) {
        if (stack.depth == DA_DEEPEST_SHOWN_STACK)
            return da_file_message(reading->file, reading->line,
                                   "the stack has more frames than the limit of %d",
                                   DA_DEEPEST_SHOWN_STACK);
        frames[stack.depth++] = read_frame(reading->profile->table, name);
    }
    da_reverse_frames(frames, stack.depth);
    da_profile_add(reading->profile, stack);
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

bool da_profile_read_folded(struct da_profile *profile, struct da_file *file)
{
    struct stat about;
    if (fstat(fileno(file->input.file), &about) == 0 && S_ISREG(about.st_mode))
        profile->written = (uint64_t)about.st_mtime;
    profile->source = DA_FROM_FOLDED;
    profile->has[DA_PEAK_BYTES] = true;
    size_t length;
    char *text = da_file_text(file, &length);
    bool sound = text && read_stacks(&(struct reading){file, 0, profile}, text, text + length);
    free(text);
    profile->saw_nothing = !profile->stack_count;
    return sound;
}
