/* Finding a process's rank, and expanding the codes in a path. */
#include "settings/path.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/compiler.h"

static long find_rank(const char *(*look_up)(const char *name))
{
    /* Innermost launcher first: torchrun runs under mpirun or srun, and mpirun under Slurm. */
    static const char *const variables[] = {"RANK",     "OMPI_COMM_WORLD_RANK", "PMIX_RANK",
                                            "PMI_RANK", "MV2_COMM_WORLD_RANK",  "SLURM_PROCID"};
    for (size_t i = 0; i < DA_COUNT(variables); i++) {
        const char *text = look_up(variables[i]);
        if (text && *text && strlen(text) < 10 && !text[strspn(text, "0123456789")])
            return strtol(text, NULL, 10);
    }
    return -1;
}

struct da_identity da_identity_from(const char *(*look_up)(const char *name))
{
    return (struct da_identity){getpid(), find_rank(look_up)};
}

/* Returns the length, or -1 for an unknown code. */
static int expand_code(struct da_identity identity, char code, char *text, size_t size)
{
    char host[HOST_NAME_MAX + 1] = "";
    switch (code) {
    case 'p':
        return snprintf(text, size, "%ld", identity.pid);
    case 'h':
        gethostname(host, sizeof host - 1);
        return snprintf(text, size, "%s", host);
    case 'r':
        return snprintf(text, size, "%ld", identity.rank < 0 ? 0 : identity.rank);
    case '%':
        return snprintf(text, size, "%%");
    default:
        return -1;
    }
}

bool da_path_expand_for(struct da_identity identity, const char *pattern, char *path, size_t size)
{
    size_t length = 0;
    for (; *pattern && length < size; pattern++) {
        if (*pattern != '%') {
            path[length++] = *pattern;
            continue;
        }
        int added = expand_code(identity, *++pattern, path + length, size - length);
        if (added < 0)
            return false;
        length += (size_t)added;
    }
    if (length >= size)
        return false;
    path[length] = '\0';
    return true;
}

static const char *look_up_now(const char *name)
{
    return getenv(name);
}

bool da_path_expand(const char *pattern, char *path, size_t size)
{
    return da_path_expand_for(da_identity_from(look_up_now), pattern, path, size);
}
