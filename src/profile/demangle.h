/* Making a symbol read as it does in the source. Thread-safe. */
#pragma once

/* Longer names are cut short. GCC's demangler takes no longer symbol either. */
#define DA_LONGEST_NAME 1024

/*
 * A C++ symbol stays as it is only if the machine has no C++ library. Calls the loader and malloc,
 * and can need 100 KiB of stack.
 */
void da_demangle(const char *symbol, char name[DA_LONGEST_NAME + 1]);
