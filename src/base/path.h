#ifndef DEVALLOC_BASE_PATH_H
#define DEVALLOC_BASE_PATH_H

#include <stdbool.h>
#include <stddef.h>

/*
 * Expands %p (process id), %h (host name), %r (the rank that MPI, Slurm or torchrun gave, else 0)
 * and %%. False for any other use of %, or when the result does not fit.
 */
bool da_path_expand(const char *pattern, char *path, size_t size);

/* The rank that a launcher gave this process, or -1. */
long da_rank(void);

#endif
