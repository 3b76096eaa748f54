/* Storing a pickle's lists and dicts as runs of values. */
#include "cli/trace/snapshot/objects.h"

#include <assert.h>
#include <inttypes.h>

#include "cli/trace/snapshot/array.h"

struct da_container {
    uint32_t first; /* of its run of values */
    uint32_t room;  /* the run's length. A list needs none past its last item that is of use */
    uint32_t count : 31;
    uint32_t is_frame : 1;
    uint32_t depth : 7;
    uint32_t enclosed : 1;
    /* Its number in the stacks: a frame's, a list of frames', or that of a dict's "frames". */
    uint32_t stack : DA_STACK_BITS;
};

void da_objects_clear(struct da_objects *objects)
{
    free(objects->values);
    free(objects->containers);
    *objects = (struct da_objects){.status = objects->status};
}

bool da_objects_make(struct da_objects *objects, enum da_value_type type, struct da_value *made)
{
    if (objects->count == DA_MOST_PICKLE_OBJECTS)
        return da_trace_fail(objects->status,
                             "the pickle has more lists and dicts than the limit of %" PRIu32,
                             DA_MOST_PICKLE_OBJECTS);
    if (!da_array_reserve(&objects->containers, &objects->capacity, objects->count + 1,
                          sizeof *objects->containers))
        return da_trace_out_of_memory(objects->status);
    objects->containers[objects->count] = (struct da_container){.depth = 1};
    *made = (struct da_value){type, objects->count++};
    return true;
}

static bool is_container(struct da_value value)
{
    return value.type == DA_VALUE_LIST || value.type == DA_VALUE_DICT;
}

static struct da_container *container_of(const struct da_objects *objects, struct da_value value)
{
    assert(is_container(value) && value.number < objects->count);
    return &objects->containers[value.number];
}

static bool enclose(struct da_objects *objects, struct da_container *outer,
                    const struct da_value *values, size_t count)
{
    for (size_t i = 0; i < count && !outer->enclosed; i++) {
        if (!is_container(values[i]))
            continue;
        struct da_container *inner = container_of(objects, values[i]);
        inner->enclosed = true;
        outer->depth = (uint32_t)da_max(outer->depth, inner->depth + 1U);
    }
    if (outer->enclosed)
        return da_trace_fail(objects->status, "the pickle has a list or dict that contains itself");
    if (outer->depth > DA_DEEPEST_PICKLE)
        return da_trace_fail(objects->status, "the pickle is nested deeper than the limit of %d",
                             DA_DEEPEST_PICKLE);
    return true;
}

static bool is_of_use(const struct da_objects *objects, struct da_value value)
{
    return value.type == DA_VALUE_DICT
               ? container_of(objects, value)->count > 0
               : value.type != DA_VALUE_OTHER && value.type != DA_VALUE_TEXT;
}

/* Moves the container to a longer run if it has to. What is new there is DA_VALUE_ABSENT. */
static bool make_room(struct da_objects *objects, struct da_container *container, uint64_t count)
{
    if (count <= container->room)
        return true;
    uint64_t room = da_max(count, 2 * (uint64_t)container->room);
    if (!da_array_reserve(&objects->values, &objects->value_capacity, objects->value_count + room,
                          sizeof *objects->values))
        return false;
    struct da_value *run = objects->values + objects->value_count;
    memcpy(run, objects->values + container->first, container->room * sizeof *run);
    memset(run + container->room, 0, (room - container->room) * sizeof *run);
    container->first = objects->value_count;
    container->room = (uint32_t)room;
    objects->value_count += (uint32_t)room;
    return true;
}

static void add_frames(struct da_objects *objects, struct da_container *list,
                       const struct da_value *items, size_t count)
{
    uint32_t numbers[256] = {list->stack};
    size_t length = 1;
    for (size_t i = 0; i < count; i++) {
        const struct da_container *item =
            items[i].type == DA_VALUE_DICT ? container_of(objects, items[i]) : NULL;
        if (item && item->is_frame)
            numbers[length++] = item->stack;
        if (length == DA_COUNT(numbers) || (length > 1 && i + 1 == count)) {
            list->stack = numbers[0] =
                da_stacks_enter(objects->status->stacks, numbers, length * sizeof *numbers);
            length = 1;
        }
    }
}

static uint32_t text_number(const struct da_objects *objects, struct da_value text)
{
    const char *word = text.type == DA_VALUE_WORD ? objects->words[text.number] : NULL;
    if (word)
        return da_stacks_enter(objects->status->stacks, word, strlen(word));
    return text.type == DA_VALUE_TEXT ? (uint32_t)text.number : 0;
}

/* Takes the members that make a dict a frame, or that give it a stack. The stack comes first. */
static void add_frame_members(struct da_objects *objects, struct da_container *dict,
                              const struct da_value *pairs, size_t count)
{
    struct da_stacks *stacks = objects->status->stacks;
    struct da_snapshot_frame frame;
    memcpy(&frame, da_stacks_bytes(stacks, dict->is_frame ? dict->stack : 0, NULL), sizeof frame);
    bool is_frame = false;
    for (const struct da_value *key = pairs; key < pairs + count; key += 2) {
        if (key->type != DA_VALUE_WORD || key->number >= DA_FRAME_WORDS)
            continue;
        if (key->number == DA_WORD_FRAMES) {
            dict->stack = key[1].type == DA_VALUE_LIST ? container_of(objects, key[1])->stack : 0;
            dict->is_frame = false;
            return;
        }
        is_frame = dict->is_frame || !dict->stack;
        if (key->number == DA_WORD_LINE)
            frame.line = key[1].type == DA_VALUE_NUMBER ? (uint32_t)key[1].number : 0;
        else
            *(key->number == DA_WORD_NAME ? &frame.name : &frame.file) =
                text_number(objects, key[1]);
    }
    if (is_frame) {
        dict->stack = da_stacks_enter(stacks, &frame, sizeof frame);
        dict->is_frame = true;
    }
}

static bool is_kept(struct da_value key)
{
    return key.type == DA_VALUE_WORD && key.number >= DA_FRAME_WORDS;
}

static bool append(struct da_objects *objects, struct da_container *list,
                   const struct da_value *items, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!is_of_use(objects, items[i]))
            continue;
        if (!make_room(objects, list, list->count + count))
            return false;
        objects->values[list->first + list->count + i] = items[i];
    }
    list->count += (uint32_t)count;
    return true;
}

/* The key's position in the dict's run, or the dict's count. */
static uint32_t find_key(const struct da_objects *objects, const struct da_container *dict,
                         uint64_t word)
{
    uint32_t at = 0;
    while (at < dict->count && objects->values[dict->first + at].number != word)
        at += 2;
    return at;
}

static bool set_members(struct da_objects *objects, struct da_container *dict,
                        const struct da_value *pairs, size_t count)
{
    uint64_t needed = dict->count;
    for (size_t i = 0; i < count; i += 2)
        needed += is_kept(pairs[i]) ? 2 : 0;
    if (!make_room(objects, dict, needed))
        return false;
    for (const struct da_value *key = pairs; key < pairs + count; key += 2) {
        if (!is_kept(*key))
            continue;
        uint32_t at = find_key(objects, dict, key->number);
        memcpy(objects->values + dict->first + at, key, 2 * sizeof *key);
        dict->count = (uint32_t)da_max(dict->count, at + 2);
    }
    return true;
}

bool da_objects_fill(struct da_objects *objects, struct da_value container,
                     const struct da_value *values, size_t count)
{
    struct da_container *outer = container_of(objects, container);
    if (!enclose(objects, outer, values, count))
        return false;
    if (objects->status->stacks)
        (container.type == DA_VALUE_LIST ? add_frames : add_frame_members)(objects, outer, values,
                                                                           count);
    bool stored = container.type == DA_VALUE_LIST ? append(objects, outer, values, count)
                                                  : set_members(objects, outer, values, count);
    return stored || da_trace_out_of_memory(objects->status);
}

uint32_t da_objects_length(const struct da_objects *objects, struct da_value list)
{
    return list.type == DA_VALUE_LIST ? container_of(objects, list)->count : 0;
}

struct da_value da_objects_item(const struct da_objects *objects, struct da_value list,
                                uint32_t index)
{
    const struct da_container *container = container_of(objects, list);
    uint32_t at = container->first + index;
    bool kept = index < container->room && objects->values[at].type != DA_VALUE_ABSENT;
    return kept ? objects->values[at] : (struct da_value){.type = DA_VALUE_OTHER};
}

struct da_value da_objects_member(const struct da_objects *objects, struct da_value dict,
                                  unsigned word)
{
    if (dict.type != DA_VALUE_DICT)
        return (struct da_value){0};
    const struct da_container *container = container_of(objects, dict);
    uint32_t at = find_key(objects, container, word);
    return at < container->count ? objects->values[container->first + at + 1]
                                 : (struct da_value){0};
}

uint32_t da_objects_stack(const struct da_objects *objects, struct da_value dict)
{
    const struct da_container *container =
        dict.type == DA_VALUE_DICT ? container_of(objects, dict) : NULL;
    return container && !container->is_frame ? container->stack : 0;
}
