/*
 * Call stacks for people to read. A stack is led by the program's own line; the frames of libraries
 * are left out, and long template arguments and parameters are shortened. Stacks that then look
 * alike are added up. Thread-safe, and calls neither the loader nor malloc.
 */
#pragma once

#include "base/text.h"
#include "profile/sites.h"

/* On stderr: `what`, " at " and the stack's own line, and then that line's callers. */
void da_stack_show(const char *what, const struct da_stack *stack);

/*
 * On stderr: the title with the total by this measure, and the ten largest holders. Those that
 * match `shown`, the result of an earlier call or 0, are not repeated. Returns 0 if it cannot.
 */
uint64_t da_holders_show(const char *title, enum da_measure measure, uint64_t shown);

/* On stderr, if any stack has come through PyTorch's cache: what that means for its line. */
void da_holders_explain_cache(void);

/* Rows for the exit table: the three lines whose allocations most often reached the driver. */
void da_put_busiest_lines(struct da_text *text);
