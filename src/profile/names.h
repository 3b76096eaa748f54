/*
 * The names of functions and files. Equal names have one address, and last as long as the process.
 * A name is "" when the host has no memory. Thread-safe, and no lock may be held.
 */
#pragma once

#include <stdbool.h>

/* A longer name is cut, and ends with "...#" and a hash of all of it, so that it stays distinct. */
#define DA_LONGEST_NAME 1024

const char *da_name_keep(const char *text);

/*
 * A symbol as it reads in the source. Calls the loader and malloc, and can need 100 KiB of stack.
 */
const char *da_name_demangle(const char *symbol);

/* The end of a path, from its outermost Python package if it is in one, or else its last part. */
const char *da_path_in_package(const char *path);

/* Whether a file came with the system, a toolkit or an installed package. Calls malloc. */
bool da_path_is_library(const char *path);
