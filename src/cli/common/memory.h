/* Host memory for the command, which ends with a message when there is none. */
#pragma once

#include "base/compiler.h"

_Noreturn void da_out_of_memory(void);

void *da_zeroed(size_t count, size_t size);

/* Gives `array`, grown if need be so that it has element `index`. New elements are zeroed. */
void *da_reach(void *array, size_t *capacity, size_t index, size_t size);

/* Formats a new string, which the caller frees. */
char *da_format(const char *format, ...) DA_PRINTF(1, 2);
