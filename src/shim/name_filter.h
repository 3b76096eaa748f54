/*
 * Tells the names of our CUDA exports from all others in a few instructions, for dlsym. A name's
 * key is its length plus the words at its second byte and at its end. The exports' keys are in a
 * sparse hash table with linear probing, which the x86-64 entry reads by itself.
 */
#pragma once

/* Any number of exports fits. With under 200, nine other names in ten meet an empty slot. */
#define DA_NAME_FILTER_SLOTS 2048

#ifndef __ASSEMBLER__
#include "base/compiler.h"

/* Threads may race to call this: each writes the same values. It calls nothing. */
void da_name_filter_fill(void);

/* True for every CUDA export, and for a rare other name. */
bool da_name_filter_passes(const char *name);

/* The CUDA exports that are not driver functions. */
bool da_is_runtime_symbol(const char *name);

/*
 * The high half of key times multiplier picks the first slot to try. A slot holds the low half, or
 * 0 if it is empty. Probing never wraps around: the table has room for it after the last slot.
 */
extern const uint64_t da_name_filter_multiplier DA_HIDDEN;
extern uint64_t da_name_filter[] DA_HIDDEN;
#endif
