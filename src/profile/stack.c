#include "profile/stack.h"

#include <inttypes.h>
#include <string.h>

#include "base/loader.h"
#include "base/lock.h"
#include "base/message.h"
#include "base/pages.h"
#include "process/guest.h"
#include "profile/catalog.h"
#include "profile/walk.h"

#define MOST_FRAMES_SHOWN 16

/* Too large for the stack of a thread of the program's. */
struct capture {
    struct da_walk walk;
    const struct da_frame *frames[DA_DEEPEST_STACK];
    union {
        struct da_stack stack;
        char room[sizeof(struct da_stack) + DA_DEEPEST_STACK * sizeof(void *)];
    };
};

static const struct da_stack empty;
static DA_THREAD_LOCAL struct capture *capturing;

static struct {
    struct da_lock lock;
    struct da_catalog known;
} stacks DA_PER_PROCESS;

/* Says whether every frame now has a name. */
static bool name_frames(struct capture *capture,
                        const struct da_frame *(*name)(uintptr_t address, uint64_t generation))
{
    const struct da_walk *walk = &capture->walk;
    bool all = true;
    for (size_t i = 0; i < walk->depth; i++) {
        if (!capture->frames[i])
            capture->frames[i] = name(walk->addresses[i], walk->start.generation);
        all = all && capture->frames[i];
    }
    return all;
}

static void name_new_frames(void)
{
    name_frames(capturing, da_frame_name);
}

static bool is_named_like(const struct da_frame *frame, const char *prefix)
{
    size_t length = strlen(prefix);
    return strncmp(frame->function, prefix, length) == 0 && frame->function[length] >= 'A' &&
           frame->function[length] <= 'Z';
}

/*
 * How many frames are ours or the runtime's. They differ between a first call and a later one, and
 * would make two stacks of one. Only its name shows that a static runtime's entry is the runtime's.
 */
static size_t inner_frames(const struct da_frame **frames, size_t depth)
{
    size_t count = depth;
    while (count && frames[count - 1]->origin != DA_IN_DEVALLOC)
        count--;
    size_t own = count;
    while (count < depth && frames[count]->origin == DA_IN_RUNTIME)
        count++;
    if (count > own && count < depth && is_named_like(frames[count], "cuda") &&
        frames[count]->path == frames[count - 1]->path)
        count++;
    return count;
}

/* Leaves out the C library's start of a process or thread, and the _start that calls it. */
static size_t without_start(const struct da_frame **frames, size_t depth)
{
    if (depth > 1 && frames[depth - 2]->origin == DA_IN_LIBC)
        depth--;
    while (depth && frames[depth - 1]->origin == DA_IN_LIBC)
        depth--;
    return depth;
}

static void describe_call(struct da_stack *stack, const struct da_frame **frames, size_t inner)
{
    for (size_t i = 0; i < inner; i++) {
        stack->through_runtime |= frames[i]->origin != DA_IN_DEVALLOC;
        if (is_named_like(frames[i], "cuda"))
            stack->call = frames[i];
    }
}

static const struct da_stack *enter(struct capture *capture)
{
    struct da_stack *stack = &capture->stack;
    size_t inner = inner_frames(capture->frames, capture->walk.depth);
    describe_call(stack, capture->frames, inner);
    stack->truncated = capture->walk.truncated;
    stack->depth = capture->walk.depth - inner;
    if (!stack->truncated)
        stack->depth = without_start(capture->frames + inner, stack->depth);
    size_t bytes = stack->depth * sizeof(void *);
    memcpy(stack->frames, capture->frames + inner, bytes);
    da_lock(&stacks.lock);
    const struct da_item *item = da_catalog_enter(&stacks.known, stack, sizeof *stack + bytes, 0);
    da_unlock(&stacks.lock);
    return item ? item->key : NULL;
}

static const struct da_stack *capture_at(struct da_walk_start start)
{
    struct capture *capture = capturing;
    da_walk_unwind(&capture->walk, start);
    if (!name_frames(capture, da_frame_known))
        da_on_own_stack(name_new_frames);
    const struct da_stack *stack = name_frames(capture, da_frame_known) ? enter(capture) : NULL;
    if (stack)
        da_walk_remember(&capture->walk, stack);
    return stack;
}

static const struct da_stack *learn(struct da_walk_start start)
{
    struct da_thread_state saved_state = da_thread_save();
    capturing = da_pages_allocate(sizeof *capturing);
    const struct da_stack *stack = NULL;
    if (capturing) {
        stack = capture_at(start);
        da_pages_release(capturing, sizeof *capturing);
    }
    capturing = NULL;
    da_thread_restore(saved_state);
    return stack;
}

DA_NOINLINE const struct da_stack *da_stack_here(void)
{
    if (capturing)
        return &empty;
    struct da_walk_start start = {__builtin_frame_address(0), da_loader_generation()};
    const struct da_stack *stack = da_walk_recall(start);
    if (!stack)
        stack = learn(start);
    return stack ? stack : &empty;
}

void da_stack_show(const struct da_stack *stack)
{
    for (size_t i = 0; i < da_min(stack->depth, MOST_FRAMES_SHOWN); i++) {
        const struct da_frame *frame = stack->frames[i];
        if (*frame->path)
            da_message("    #%zu %.512s (%s+0x%" PRIxPTR ")", i,
                       *frame->function ? frame->function : "??", frame->path, frame->offset);
        else
            da_message("    #%zu 0x%" PRIxPTR, i, frame->offset);
    }
}
