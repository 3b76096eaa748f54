/*
 * Python's pickles in protocols 2 to 5, as data only: an opcode that names or calls code is an
 * error. Nothing recurses, and time and memory grow no faster than the file.
 */
#pragma once

#include "cli/trace/input.h"
#include "cli/trace/snapshot/objects.h"

#define DA_LARGEST_PICKLE (4 * DA_GIB)

/* Values that wait for their list or dict. PyTorch's C++ writer leaves a whole trace waiting. */
#define DA_MOST_WAITING_VALUES (UINT32_C(1) << 24)

/* By the first bytes of an input that is still unread. */
bool da_is_pickle(const struct da_input *input);

/*
 * Reads the first pickle of `input` into `objects`, and gives its outermost value.  False after an
 * error in the objects' status.
 */
bool da_unpickle(struct da_input *input, struct da_objects *objects, struct da_value *root);
