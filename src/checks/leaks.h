/* Live blocks by the call stack that allocated them. Thread-safe. */
#ifndef DEVALLOC_CHECKS_LEAKS_H
#define DEVALLOC_CHECKS_LEAKS_H

#include "base/settings.h"
#include "base/stack.h"

/* A guard's finding says where its block came from. */
#define DA_CHECKS_WITH_STACKS (DA_CHECK_LEAKS | DA_CHECK_GUARD)

/* Without host memory the block goes unrecorded, and the report says so. */
void da_leaks_allocated(const void *owner, uint64_t address, uint64_t size);
void da_leaks_freed(uint64_t address);
/* The owner's blocks stay in the report as never freed, but are no longer live. */
void da_leaks_drop(const void *owner);

bool da_leaks_stack_of(uint64_t address, struct da_stack *stack);

/* On stderr: the blocks never freed, and those that were live at the peak, largest group first. */
void da_leaks_report(void);

void da_leaks_after_fork(void);

#endif
