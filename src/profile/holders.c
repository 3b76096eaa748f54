/* Choosing, shortening, ranking and printing the frames that a person needs. */
#include "profile/holders.h"

#include <inttypes.h>

#include "base/catalog.h"
#include "base/message.h"
#include "process/environment.h"
#include "profile/short_function.h"

#define MOST_HOLDERS 10
#define BUSIEST_LINES 3
#define MOST_FRAMES 16
#define WIDTH 110

/* The frames of a stack that are shown, innermost first, with inlined functions among them. */
struct shown {
    size_t count;
    size_t left_out;
    const struct da_frame *frames[MOST_FRAMES];
};

/*
 * Only the frames of the highest rank in a stack are shown: the program's own, or failing those
 * Python's, or all. Under Python, native code with no lines is taken to be a library's.
 */
static int rank_of(const struct da_frame *frame, const struct da_stack *stack)
{
    if (frame->origin == DA_IN_PROGRAM && (frame->line || !stack->has_python))
        return 2;
    return da_frame_is_python(frame);
}

static struct shown choose_frames(const struct da_stack *stack)
{
    struct shown shown = {0};
    int best = 0;
    size_t all = 0;
    for (size_t i = 0; i < stack->depth; i++) {
        for (const struct da_frame *frame = stack->frames[i]; frame; frame = frame->outer, all++) {
            int rank = rank_of(frame, stack);
            if (rank > best)
                shown.count = 0;
            best = rank > best ? rank : best;
            if (rank == best && shown.count < MOST_FRAMES)
                shown.frames[shown.count++] = frame;
        }
    }
    shown.left_out = all - shown.count;
    return shown;
}

/* A frame with no line has an offset for addr2line instead. */
static void put_frame(struct da_text *text, const struct da_frame *frame)
{
    da_put_short_function(text, *frame->function ? frame->function : "??");
    if (*frame->file)
        da_put(text, " (%.200s:%u)", da_frame_shown_file(frame), frame->line);
    else if (frame->module)
        da_put(text, " (%.200s+0x%" PRIxPTR ")", frame->module->name, frame->offset);
    else
        da_put(text, " (0x%" PRIxPTR ")", frame->offset);
}

void da_stack_show(const char *what, const struct da_stack *stack)
{
    struct shown shown = choose_frames(stack);
    char line[900];
    struct da_text text = {line, 0, sizeof line};
    da_put(&text, "%s%s", what, shown.count ? "" : " at an unknown line");
    for (size_t i = 0; i < shown.count; i++) {
        char frame[400];
        put_frame(&(struct da_text){frame, 0, sizeof frame}, shown.frames[i]);
        bool breaks = i == 1 || (i && text.length + strlen(frame) > WIDTH);
        if (breaks) {
            da_message("%s", line);
            text.length = 0;
        }
        da_put(&text, "%s%s", !i ? " at " : breaks ? "      from " : ", from ", frame);
    }
    if (shown.left_out)
        da_put(&text, " [%zu more frame%s]", shown.left_out, da_plural(shown.left_out));
    da_message("%s", line);
}

/* Sites whose first `depth` shown frames are the same. */
struct group {
    struct da_holder first;
    struct da_totals totals;
    uint64_t driver_calls;
};

struct ranking {
    enum da_measure measure;
    size_t depth;
    struct da_catalog groups;
    struct da_totals total;
    uint64_t fingerprint; /* the same for the same bytes at the same sites */
    bool failed;
};

static void add_totals(struct da_totals *sum, struct da_totals part)
{
    sum->blocks += part.blocks;
    sum->bytes += part.bytes;
}

static void add_to_group(struct da_holder holder, void *user)
{
    struct ranking *ranking = user;
    struct shown shown = choose_frames(holder.stack);
    uintptr_t key[1 + 3 * MOST_FRAMES] = {holder.kind};
    size_t words = 1;
    for (size_t i = 0; i < da_min(shown.count, ranking->depth); i++) {
        const struct da_frame *frame = shown.frames[i];
        key[words++] = (uintptr_t)frame->function;
        key[words++] = *frame->file ? (uintptr_t)frame->file : (uintptr_t)frame->module;
        key[words++] = *frame->file ? frame->line : frame->offset;
    }
    struct da_item *item =
        da_catalog_enter(&ranking->groups, key, words * sizeof *key, sizeof(struct group));
    struct group *group = item ? item->value : &(struct group){0};
    struct da_totals totals = holder.totals[ranking->measure];
    ranking->failed |= !item;
    group->first = group->totals.blocks ? group->first : holder;
    add_totals(&group->totals, totals);
    group->driver_calls += holder.driver_calls;
    add_totals(&ranking->total, totals);
    ranking->fingerprint =
        da_hash_step(da_hash_step(ranking->fingerprint, (uintptr_t)holder.totals), totals.bytes);
}

/* By bytes; or for calls, first by those that reached the driver, which pooling has not saved. */
static bool outranks(const struct group *one, const struct group *other, enum da_measure measure)
{
    if (measure != DA_EVER_ALLOCATED)
        return one->totals.bytes > other->totals.bytes;
    return one->driver_calls != other->driver_calls ? one->driver_calls > other->driver_calls
                                                    : one->totals.blocks > other->totals.blocks;
}

/* Removes the group that ranks highest. False if none is left. */
static bool take_largest(struct ranking *ranking, struct group *taken)
{
    struct group *largest = &(struct group){0};
    for (const struct da_item *item = ranking->groups.first; item; item = item->next) {
        struct group *group = item->value;
        if (outranks(group, largest, ranking->measure))
            largest = group;
    }
    *taken = *largest;
    *largest = (struct group){0};
    return taken->totals.blocks;
}

/* "pinned " and the like. Device memory goes without saying. */
static struct da_size_text adjective(enum da_kind kind)
{
    struct da_size_text word = {""};
    if (kind != DA_KIND_DEVICE)
        snprintf(word.text, sizeof word.text, "%s ", da_kind_name(kind));
    return word;
}

static void show_largest(const char *title, struct ranking *ranking, bool is_repeat)
{
    size_t count = ranking->groups.count;
    da_message("%s: %s in %" PRIu64 " block%s, from %s%zu call stack%s", title,
               da_size_text(ranking->total.bytes).text, ranking->total.blocks,
               da_plural(ranking->total.blocks), is_repeat ? "the same " : "", count,
               da_plural(count));
    struct group group;
    for (int i = 0; !is_repeat && i < MOST_HOLDERS && take_largest(ranking, &group); i++) {
        char what[96];
        snprintf(what, sizeof what, "  %s in %" PRIu64 " %sblock%s",
                 da_size_text(group.totals.bytes).text, group.totals.blocks,
                 adjective(group.first.kind).text, da_plural(group.totals.blocks));
        da_stack_show(what, group.first.stack);
    }
    if (!is_repeat && count > MOST_HOLDERS)
        da_message("  and %zu smaller", count - MOST_HOLDERS);
}

uint64_t da_holders_show(const char *title, enum da_measure measure, uint64_t shown)
{
    struct ranking ranking = {.measure = measure, .depth = MOST_FRAMES, .fingerprint = 1};
    bool whole = da_sites_each(measure, add_to_group, &ranking) && !ranking.failed;
    if (whole)
        show_largest(title, &ranking, ranking.groups.count && ranking.fingerprint == shown);
    else
        da_message("%s: the list is lost, as its stacks are in use or the host has no memory",
                   title);
    da_catalog_clear(&ranking.groups);
    return whole ? ranking.fingerprint : 0;
}

static void look_for_cache(struct da_holder holder, void *found)
{
    for (size_t i = 0; i < holder.stack->depth; i++) {
        const struct da_module *module = holder.stack->frames[i]->module;
        *(bool *)found |= module && strstr(module->name, "libc10_cuda");
    }
}

void da_holders_explain_cache(void)
{
    const char *off = da_environment_value("PYTORCH_NO_CUDA_MEMORY_CACHING");
    bool found = false;
    da_sites_each(DA_EVER_ALLOCATED, look_for_cache, &found);
    if (found && (!off || strcmp(off, "0") == 0))
        da_message("PyTorch's cache is on, so a line is one that made the cache grow; "
                   "PYTORCH_NO_CUDA_MEMORY_CACHING=1 shows each tensor");
}

void da_put_busiest_lines(struct da_text *text)
{
    struct ranking ranking = {.measure = DA_EVER_ALLOCATED, .depth = 1};
    struct group group;
    da_sites_each(DA_EVER_ALLOCATED, add_to_group, &ranking);
    for (int i = 0; i < BUSIEST_LINES && take_largest(&ranking, &group); i++) {
        struct shown shown = choose_frames(group.first.stack);
        char frame[400] = "an unknown line";
        if (shown.count)
            put_frame(&(struct da_text){frame, 0, sizeof frame}, shown.frames[0]);
        da_make_printable(frame);
        da_put(text, "  %-16s%" PRIu64 " %sallocation%s at %s; %" PRIu64 " reached the driver\n",
               i ? "" : "busiest lines", group.totals.blocks, adjective(group.first.kind).text,
               da_plural(group.totals.blocks), frame, group.driver_calls);
    }
    da_catalog_clear(&ranking.groups);
}
