#pragma once

#include <stdbool.h>
#include <stddef.h>

/* What tells one process's files from another's. */
struct da_identity {
    long pid;
    long rank; /* that MPI, Slurm or torchrun gave it, or -1 */
};

/* This process's identity. `look_up` gives a variable's value, as getenv() does. */
struct da_identity da_identity_from(const char *(*look_up)(const char *name));

/*
 * Expands %p (process id), %h (host name), %r (rank, else 0) and %%. False for any other use of %,
 * or when the result does not fit.
 */
bool da_path_expand_for(struct da_identity identity, const char *pattern, char *path, size_t size);

/* The same for this process, as its environment is now. */
bool da_path_expand(const char *pattern, char *path, size_t size);
