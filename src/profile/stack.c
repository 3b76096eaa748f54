/* Turning a walk of the thread's stack, and its Python frames, into a da_stack. */
#include "profile/stack.h"

#include <string.h>

#include "base/catalog.h"
#include "base/loader.h"
#include "base/lock.h"
#include "base/pages.h"
#include "process/guest.h"
#include "profile/walk.h"

union stack_room {
    struct da_stack stack;
    char room[sizeof(struct da_stack) + DA_DEEPEST_STACK * sizeof(void *)];
};

/* Too large for the stack of a thread of the program's. */
struct capture {
    struct da_walk walk;
    const struct da_frame *frames[DA_DEEPEST_STACK];
    union stack_room made;
};

static const struct da_stack empty;
static DA_THREAD_LOCAL struct capture *capturing;
static DA_THREAD_LOCAL bool is_naming;

static struct {
    struct da_lock lock;
    struct da_catalog known;
    union stack_room merged;
    const struct da_frame *python[DA_DEEPEST_STACK];
    bool is_entry[DA_DEEPEST_STACK];
} stacks DA_PER_PROCESS;

/* Gives the unnamed frames to `name`, and says whether every frame now has a name. */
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
    da_python_find();
    name_frames(capturing, da_frame_name);
}

static bool is_named_like(const struct da_frame *frame, const char *prefix)
{
    size_t length = strlen(prefix);
    return strncmp(frame->function, prefix, length) == 0 && frame->function[length] >= 'A' &&
           frame->function[length] <= 'Z';
}

/*
 * Counts the inner frames that are ours or the runtime's. They differ between a first call and a
 * later one, and would make two stacks of one. A static runtime's entry is known only by its name.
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
        frames[count]->module == frames[count - 1]->module)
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

/* With the lock held. */
static const struct da_stack *keep(const struct da_stack *stack)
{
    return da_catalog_copy(&stacks.known, stack, sizeof *stack + stack->depth * sizeof(void *));
}

static const struct da_stack *enter(struct capture *capture)
{
    struct da_stack *stack = &capture->made.stack;
    size_t inner = inner_frames(capture->frames, capture->walk.depth);
    describe_call(stack, capture->frames, inner);
    stack->truncated = capture->walk.truncated;
    stack->depth = capture->walk.depth - inner;
    if (!stack->truncated)
        stack->depth = without_start(capture->frames + inner, stack->depth);
    memcpy(stack->frames, capture->frames + inner, stack->depth * sizeof(void *));
    da_lock(&stacks.lock);
    const struct da_stack *kept = keep(stack);
    da_unlock(&stacks.lock);
    return kept;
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

static void push(struct da_stack *stack, const struct da_frame *frame)
{
    if (stack->depth < DA_DEEPEST_STACK)
        stack->frames[stack->depth++] = frame;
    else
        stack->truncated = true;
}

/*
 * Each native frame of the evaluator stands for the Python frames up to the next entry frame. The
 * outermost frame of the interpreter stands for any that are left, as when the evaluator has no
 * symbol. The interpreter's other frames are dropped.
 */
static const struct da_stack *merge(const struct da_stack *native, size_t count, bool truncated)
{
    struct da_stack *stack = memcpy(&stacks.merged.stack, native, sizeof *native);
    stack->depth = 0;
    stack->has_python = true;
    stack->truncated |= truncated;
    size_t last = native->depth;
    while (last && native->frames[last - 1]->origin != DA_IN_INTERPRETER)
        last--;
    size_t next = 0;
    for (size_t i = 0; i < native->depth; i++) {
        const struct da_frame *frame = native->frames[i];
        if (frame->origin != DA_IN_INTERPRETER) {
            push(stack, frame);
        } else if (i + 1 == last || strcmp(frame->function, DA_PYTHON_EVALUATOR) == 0) {
            for (bool more = true; more && next < count; next++) {
                push(stack, stacks.python[next]);
                more = i + 1 == last || !stacks.is_entry[next];
            }
        }
    }
    while (next < count)
        push(stack, stacks.python[next++]);
    return keep(stack);
}

/* NULL if a Python frame has no name yet. */
static const struct da_stack *with_known_python(const struct da_stack *native, uintptr_t cursor)
{
    struct da_python_frame frame;
    size_t count = 0;
    bool all_known = true;
    da_lock(&stacks.lock);
    for (; all_known && count < DA_DEEPEST_STACK && da_python_next(&cursor, &frame); count++) {
        stacks.python[count] = da_python_frame_known(&frame);
        stacks.is_entry[count] = frame.is_entry;
        all_known = stacks.python[count];
    }
    bool truncated = count == DA_DEEPEST_STACK && da_python_next(&cursor, &frame);
    const struct da_stack *stack = !all_known ? NULL
                                   : count    ? merge(native, count, truncated)
                                              : native;
    da_unlock(&stacks.lock);
    return stack;
}

static void name_python_frames(void)
{
    struct da_python_frame frame;
    uintptr_t cursor = da_python_innermost();
    for (size_t i = 0; i < DA_DEEPEST_STACK && da_python_next(&cursor, &frame); i++)
        if (!da_python_frame_known(&frame))
            da_python_frame_name(&frame);
}

static const struct da_stack *with_python(const struct da_stack *native, uintptr_t cursor)
{
    const struct da_stack *stack = with_known_python(native, cursor);
    if (stack)
        return stack;
    is_naming = true;
    da_on_own_stack(name_python_frames);
    is_naming = false;
    stack = with_known_python(native, da_python_innermost());
    return stack ? stack : native;
}

DA_NOINLINE const struct da_stack *da_stack_here(void)
{
    if (capturing || is_naming)
        return &empty;
    struct da_walk_start start = {__builtin_frame_address(0), da_loader_generation()};
    const struct da_stack *stack = da_walk_recall(start);
    if (!stack)
        stack = learn(start);
    if (!stack)
        return &empty;
    uintptr_t cursor = da_python_innermost();
    return cursor ? with_python(stack, cursor) : stack;
}
