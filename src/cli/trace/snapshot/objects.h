/*
 * The part of a pickle's data that its reader asked for. A dict keeps only the keys that are words
 * from the reader's list. Stack frames, and lists of them, take no room here: each gets a number in
 * the status's stacks, if those are wanted.
 */
#pragma once

#include "cli/trace/trace.h"

#define DA_MOST_PICKLE_OBJECTS (UINT32_C(1) << 26)
#define DA_DEEPEST_PICKLE 64

#define DA_VALUE_BITS 61

enum da_value_type {
    DA_VALUE_ABSENT,
    DA_VALUE_OTHER, /* None, a float, a negative number, and so on */
    DA_VALUE_NUMBER,
    DA_VALUE_WORD,
    DA_VALUE_TEXT, /* any other string, by its number in the stacks */
    DA_VALUE_LIST, /* or a tuple, or a set */
    DA_VALUE_DICT
};

/* A reader's list of words starts with these. */
enum {
    DA_WORD_NAME,
    DA_WORD_FILENAME,
    DA_WORD_LINE,
    DA_WORD_FRAMES,
    DA_FRAME_WORDS
};

struct da_value {
    uint64_t type : 64 - DA_VALUE_BITS;
    uint64_t number : DA_VALUE_BITS; /* itself, or the position of a word or a container */
};

/*
 * Start one zeroed, with `status` and `words` set. Each function that returns false has set its
 * error.
 */
struct da_objects {
    struct da_trace_status *status;
    const char *const *words; /* the strings to tell apart, ending with NULL */
    struct da_container *containers;
    uint32_t count;
    uint32_t capacity;
    struct da_value *values; /* each container has a run of these */
    uint32_t value_count;
    uint32_t value_capacity;
};

void da_objects_clear(struct da_objects *objects);

/* Makes an empty list or dict. */
bool da_objects_make(struct da_objects *objects, enum da_value_type type, struct da_value *made);

/*
 * Appends to a list, or sets a dict's keys and values, which alternate. A container that is inside
 * another cannot be changed: only data that contains itself is written so.
 */
bool da_objects_fill(struct da_objects *objects, struct da_value container,
                     const struct da_value *values, size_t count);

/* The number of a list's items; 0 for any other value. */
uint32_t da_objects_length(const struct da_objects *objects, struct da_value list);

/* `index` is below the length. A dict that has none of the words comes back as DA_VALUE_OTHER. */
struct da_value da_objects_item(const struct da_objects *objects, struct da_value list,
                                uint32_t index);

/* DA_VALUE_ABSENT unless `dict` is a dict with that key. Takes a step for each word at most. */
struct da_value da_objects_member(const struct da_objects *objects, struct da_value dict,
                                  unsigned word);

/* The number of the stack in a dict's "frames", or 0. */
uint32_t da_objects_stack(const struct da_objects *objects, struct da_value dict);
