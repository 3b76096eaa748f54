#include "profile/folded.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/message.h"
#include "base/pages.h"
#include "process/environment.h"
#include "process/output.h"
#include "profile/catalog.h"
#include "profile/demangle.h"
#include "profile/sites.h"
#include "profile/walk.h"

/* Room for every frame, the mark of truncation, the call and the bytes, each with a separator. */
#define LONGEST_LINE ((DA_DEEPEST_STACK + 3) * (size_t)(DA_LONGEST_NAME + 1))

static struct {
    bool tried;
    struct da_output *output; /* NULL unless the file holds a profile */
    uint64_t peak_written;
} profile DA_PER_PROCESS;

struct folding {
    /* Two calls in one function are two sites and one line. Each has a uint64_t of bytes. */
    struct da_catalog lines;
    bool incomplete;
    size_t length;
    char text[LONGEST_LINE];
};

/* A name must not break the line or steer a terminal. */
static void add_name(struct folding *folding, const char *name)
{
    if (folding->length)
        folding->text[folding->length++] = ';';
    for (size_t i = 0; name[i] && i < DA_LONGEST_NAME; i++) {
        bool harmful = name[i] == ';' || (unsigned char)name[i] < ' ' || name[i] == '\x7f';
        folding->text[folding->length++] = (char)(harmful ? '?' : name[i]);
    }
}

static void add_frame(struct folding *folding, const struct da_frame *frame)
{
    if (*frame->function) {
        add_name(folding, frame->function);
        return;
    }
    const char *slash = strrchr(frame->path, '/');
    char place[NAME_MAX + sizeof "+0x0123456789abcdef"];
    snprintf(place, sizeof place, "%.*s%s0x%" PRIxPTR, NAME_MAX, slash ? slash + 1 : frame->path,
             *frame->path ? "+" : "", frame->offset);
    add_name(folding, place);
}

/* A function that ends in a jump leaves no frame, so each kind has a usual name to fall back on. */
static const char *call_of(const struct da_stack *stack, enum da_kind kind)
{
    static const struct {
        const char *driver;
        const char *runtime;
    } usual[DA_KINDS] = {
        [DA_KIND_DEVICE] = {"cuMemAlloc", "cudaMalloc"},
        [DA_KIND_PINNED] = {"cuMemHostAlloc", "cudaHostAlloc"},
        [DA_KIND_MANAGED] = {"cuMemAllocManaged", "cudaMallocManaged"},
        [DA_KIND_STREAM_ORDERED] = {"cuMemAllocAsync", "cudaMallocAsync"},
        [DA_KIND_MAPPED] = {"cuMemCreate", "cuMemCreate"},
    };
    if (stack->call)
        return stack->call->function;
    return stack->through_runtime ? usual[kind].runtime : usual[kind].driver;
}

static void fold(struct da_holder holder, void *user)
{
    struct folding *folding = user;
    folding->length = 0;
    if (holder.stack->truncated)
        add_name(folding, "[truncated]");
    for (size_t i = holder.stack->depth; i--;)
        add_frame(folding, holder.stack->frames[i]);
    add_name(folding, call_of(holder.stack, holder.kind));
    struct da_item *line =
        da_catalog_enter(&folding->lines, folding->text, folding->length, sizeof(uint64_t));
    if (line)
        *(uint64_t *)line->value += holder.totals.bytes;
    else
        folding->incomplete = true;
}

static bool write_lines(struct folding *folding)
{
    for (const struct da_item *line = folding->lines.first; line; line = line->next) {
        int length = snprintf(folding->text, sizeof folding->text, "%s %" PRIu64 "\n",
                              (const char *)line->key, *(const uint64_t *)line->value);
        if (!da_output_write(profile.output, folding->text, (size_t)length))
            return false;
    }
    return true;
}

/* If it cannot, an earlier profile stays as it is. */
static bool write_peak(struct folding *folding)
{
    uint64_t peak = da_sites_peak_bytes();
    if (!da_sites_each(DA_LIVE_AT_PEAK, fold, folding) || folding->incomplete)
        return false;
    profile.output = da_output_open(DA_PROFILE_OUTPUT, da_process_settings()->profile_path, NULL);
    if (profile.output &&
        !((!profile.tried || da_output_rewind(profile.output)) && write_lines(folding)))
        profile.output = NULL;
    profile.tried = true;
    profile.peak_written = peak;
    return true;
}

static bool is_due(void)
{
    if (!profile.output)
        return !profile.tried;
    return !profile.output->stream && profile.peak_written != da_sites_peak_bytes();
}

const char *da_profile_write(void)
{
    if (is_due()) {
        struct folding *folding = da_pages_allocate(sizeof *folding);
        if (!folding || !write_peak(folding))
            da_message(
                "DEVALLOC_PROFILE: cannot gather the stacks: no host memory, or they are in use");
        if (folding) {
            da_catalog_clear(&folding->lines);
            da_pages_release(folding, sizeof *folding);
        }
    }
    return profile.output ? profile.output->path : NULL;
}
