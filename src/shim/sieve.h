/*
 * Tells our exports' names from all others in a few instructions, for dlsym. A name's key is its
 * length plus the words at its second byte and at its end, and the exports' keys are in a perfect
 * hash table. The x86-64 entry reads that table itself.
 */
#ifndef DEVALLOC_SHIM_SIEVE_H
#define DEVALLOC_SHIM_SIEVE_H

#define DA_SIEVE_SLOTS 1024

#ifndef __ASSEMBLER__
#include "base/compiler.h"

/* Threads may race to call this: each writes the same values. It calls nothing. */
void da_sieve_fill(void);

/* True for every export, and for a rare other name. */
bool da_sieve_passes(const char *name);

/* The exports that are not driver functions. */
bool da_is_runtime_symbol(const char *name);

/* The high half of key times multiplier picks a slot, which holds the low half. */
extern uint64_t da_sieve_multiplier DA_HIDDEN;
extern uint64_t da_sieve[DA_SIEVE_SLOTS] DA_HIDDEN;
#endif

#endif
