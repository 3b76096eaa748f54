/* Writing folded stacks. */
#include <inttypes.h>

#include "base/catalog.h"
#include "profile/formats.h"
#include "profile/names.h"
#include "profile/sites.h"

struct folding {
    /* Two calls in one function are two sites and one line. Each line has a uint64_t of bytes. */
    struct da_catalog lines;
    struct da_buffer line;
};

void da_put_function(struct da_text *text, const struct da_frame *frame)
{
    if (*frame->function)
        da_put(text, "%s", frame->function);
    else if (frame->module)
        da_put(text, "%s+0x%" PRIxPTR, da_base_name(frame->module->name), frame->offset);
    else
        da_put(text, "0x%" PRIxPTR, frame->offset);
}

/* A name must not break the line or steer a terminal. */
static void add_name(struct da_buffer *line, const char *raw)
{
    size_t start = line->length;
    da_buffer_add(line, raw, strlen(raw) + 1);
    if (line->failed)
        return;
    char *name = line->data + start;
    da_make_printable(name);
    for (char *separator = name; (separator = strchr(separator, ';'));)
        *separator = '?';
    line->data[line->length - 1] = ';';
}

static void add_frame(struct da_buffer *line, const struct da_frame *frame)
{
    char name[2 * DA_LONGEST_NAME + 32];
    struct da_text text = {name, 0, sizeof name};
    if (da_frame_is_python(frame))
        da_put(&text, "%s (%s:%u)", frame->function, da_frame_shown_file(frame), frame->line);
    else
        da_put_function(&text, da_frame_outermost(frame));
    add_name(line, name);
}

static void fold(struct da_holder holder, void *user)
{
    struct folding *folding = user;
    struct da_buffer *line = &folding->line;
    line->length = 0;
    if (holder.stack->truncated)
        add_name(line, "[truncated]");
    for (size_t i = holder.stack->depth; i--;)
        add_frame(line, holder.stack->frames[i]);
    add_name(line, da_holder_call(holder));
    struct da_item *item = line->failed ? NULL
                                        : da_catalog_enter(&folding->lines, line->data,
                                                           line->length - 1, sizeof(uint64_t));
    if (item)
        *(uint64_t *)item->value += holder.totals[DA_LIVE_AT_PEAK].bytes;
    line->failed = !item;
}

bool da_profile_fold(struct da_buffer *file)
{
    struct folding folding = {0};
    bool whole = da_sites_each(DA_LIVE_AT_PEAK, fold, &folding) && !folding.line.failed;
    for (const struct da_item *line = folding.lines.first; line; line = line->next) {
        char bytes[24];
        int length = snprintf(bytes, sizeof bytes, " %" PRIu64 "\n", *(uint64_t *)line->value);
        da_buffer_add(file, line->key, line->key_size);
        da_buffer_add(file, bytes, (size_t)length);
    }
    da_catalog_clear(&folding.lines);
    da_buffer_release(&folding.line);
    return whole && !file->failed;
}
