/* Opening input files, reading them whole, and messages that name them. */
#include "cli/common/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"

struct da_file *da_file_open(const char *path)
{
    bool piped = strcmp(path, "-") == 0;
    FILE *stream = piped ? stdin : fopen(path, "r");
    if (!stream) {
        da_message("%.600s: %s", path, strerror(errno));
        return NULL;
    }
    struct da_file *file = da_zeroed(1, sizeof *file);
    file->name = piped ? "standard input" : path;
    da_input_start(&file->input, stream);
    if (!file->input.error)
        return file;
    da_file_message(file, 0, "%s", strerror(file->input.error));
    da_file_close(file);
    return NULL;
}

void da_file_close(struct da_file *file)
{
    if (file && file->input.file != stdin)
        fclose(file->input.file);
    free(file);
}

static bool is_too_large(const struct da_input *input)
{
    return da_max(input->size, input->bytes_read) > DA_LARGEST_TEXT;
}

char *da_file_text(struct da_file *file, size_t *length)
{
    struct da_input *input = &file->input;
    char *text = NULL;
    size_t capacity = 0;
    *length = 0;
    for (size_t part = 1; part && !is_too_large(input); *length += part) {
        text = da_reach(text, &capacity, *length + DA_INPUT_TEXT_BYTES, 1);
        part = da_input_take_text(input, text + *length);
    }
    if (input->error)
        da_file_message(file, 0, "%s", strerror(input->error));
    else if (is_too_large(input))
        da_file_message(file, 0, "the file is larger than the limit of %s",
                        da_size_text(DA_LARGEST_TEXT).text);
    else
        return text;
    free(text);
    return NULL;
}

bool da_file_message(const struct da_file *file, uint64_t line, const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (line)
        da_message("%.480s:%" PRIu64 ": %s", file->name, line, text);
    else
        da_message("%.480s: %s", file->name, text);
    return false;
}

bool da_file_not_accepted(const struct da_file *file, uint64_t line, const char *cause)
{
    return da_file_message(
        file, line,
        "%s. Accepted: a CSV trace with the columns Action, Pointer and Size (DEVALLOC_TRACE, "
        "RMM's log) or a PyTorch memory snapshot (pickle); for report, also JSON statistics "
        "(DEVALLOC_STATS) and profiles as devalloc wrote them (DEVALLOC_PROFILE)",
        cause);
}

const char *da_temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/tmp";
}

FILE *da_scratch_file(void)
{
    char *path = da_format("%s/devalloc-XXXXXX", da_temporary_folder());
    int descriptor = mkostemp(path, O_CLOEXEC);
    FILE *file = descriptor >= 0 && unlink(path) == 0 ? fdopen(descriptor, "w+") : NULL;
    if (!file) {
        da_message("cannot make a file in %s: %s; set TMPDIR to another folder",
                   da_temporary_folder(), strerror(errno));
        exit(EXIT_FAILURE);
    }
    free(path);
    return file;
}
