#include "cli/report/formats.h"

#include <string.h>

#include "cli/report/profile.h"
#include "cli/trace/csv/header.h"
#include "cli/trace/snapshot/pickle.h"

#define SPACES " \t\r\n"
#define TABLE_START "devalloc: "

static size_t line_length(const char *text)
{
    return strcspn(text, "\r\n");
}

static bool has_trace_header(const char *text)
{
    for (size_t length; *text; text += length + strspn(text + length, "\r\n")) {
        length = line_length(text);
        if (da_header_match((struct da_slice){text, text + length}).needed_found ==
            DA_NEEDED_COLUMNS)
            return true;
    }
    return false;
}

static bool is_table(const char *text)
{
    return strncmp(text, TABLE_START, strlen(TABLE_START)) == 0 &&
           memmem(text, line_length(text), ", pid ", strlen(", pid "));
}

/* C++ frames can start with a brace too, but never with a string after it. */
static bool is_json_object(const char *text)
{
    return *text == '{' && text[1 + strspn(text + 1, SPACES)] == '"';
}

static bool has_extension(const struct da_file *file, const char *extension)
{
    const char *own = strrchr(file->name, '.');
    return own && strcasecmp(own, extension) == 0;
}

enum da_format da_format_of(const struct da_file *file)
{
    static char start[DA_INPUT_TEXT_BYTES];
    da_input_peek_text(&file->input, start);
    const char *text = start + strspn(start, SPACES);
    if (file->input.compressed || da_is_pickle(&file->input))
        return DA_TRACE;
    if (is_json_object(text))
        return DA_STATISTICS;
    /* The title above a trace's header can look like anything. */
    if (has_trace_header(text))
        return DA_TRACE;
    if (is_table(text))
        return DA_STATISTICS_TABLE;
    if (da_is_folded_stack(text, line_length(text)) || has_extension(file, ".folded"))
        return DA_PROFILE;
    return *text == '{' || has_extension(file, ".json") ? DA_STATISTICS : DA_TRACE;
}
