/* Where each part of devalloc may be, and the variables that load them. */
#include "cli/common/installation.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"

#define SHIM "libdevalloc.so"
#define RUNTIME "libcudart.so.13"

struct part {
    const char *description;
    const char *built;     /* from this command's folder */
    const char *installed; /* from the library folder */
};

static const struct part shim = {"the library", "../shim/" SHIM, SHIM};
static const struct part simulator = {"the simulated device", "../sim/libcuda.so.1",
                                      "devalloc/sim/libcuda.so.1"};
/* A link to the shim, alone in its folder. */
static const struct part lone_shim = {"the library", "../shim/" SHIM, "devalloc/" SHIM};

static const struct part conformance = {"the conformance program",
                                        "../../tests/conformance/program/conformance",
                                        "devalloc/conformance"};

static void cut_name(char *path)
{
    char *slash = strrchr(path, '/');
    if (slash)
        *slash = '\0';
}

/*
 * Whether `candidate` exists, which it frees. `path` gets it with the folder resolved but not the
 * name, which may be a link.
 */
static bool exists(char *candidate, char path[PATH_MAX])
{
    bool found = access(candidate, R_OK) == 0;
    const char *name = strrchr(candidate, '/') + 1;
    char folder[PATH_MAX];
    cut_name(candidate);
    found = found && realpath(candidate, folder) &&
            snprintf(path, PATH_MAX, "%s/%s", folder, name) < PATH_MAX;
    free(candidate);
    return found;
}

static bool find(const struct part *part, char path[PATH_MAX])
{
    char here[PATH_MAX] = ".";
    if (realpath("/proc/self/exe", here))
        cut_name(here);
    if (exists(da_format("%s/%s", here, part->built), path) ||
        exists(da_format("%s/%s/%s", here, BINDIR_TO_LIBDIR, part->installed), path) ||
        exists(da_format("%s/%s", LIBDIR, part->installed), path))
        return true;
    da_message("cannot find %s: it should be %s/%s/%s", part->description, here, BINDIR_TO_LIBDIR,
               part->installed);
    return false;
}

bool da_find_shim(char path[PATH_MAX])
{
    return find(&shim, path);
}

bool da_find_conformance(char path[PATH_MAX])
{
    return find(&conformance, path);
}

bool da_find_simulator(char folder[PATH_MAX])
{
    if (!find(&simulator, folder))
        return false;
    cut_name(folder);
    return true;
}

bool da_set_list(const char *variable, const char *first, const char *second)
{
    bool both = first && *first && second && *second;
    char *list = da_format("%s%s%s", first ? first : "", both ? ":" : "", second ? second : "");
    if (setenv(variable, list, 1) != 0)
        da_out_of_memory();
    free(list);
    return true;
}

static bool search_first(const char *folder)
{
    if (!strpbrk(folder, ":;"))
        return da_set_list("LD_LIBRARY_PATH", folder, getenv("LD_LIBRARY_PATH"));
    da_message("the loader cannot use a path that holds ':' or ';'; move %s", folder);
    return false;
}

void da_drop_shim(void)
{
    if (!getenv("LD_PRELOAD"))
        return;
    char *list = da_format("%s", getenv("LD_PRELOAD"));
    unsetenv("LD_PRELOAD");
    for (char *rest = list, *entry; (entry = strsep(&rest, ": "));)
        if (strcmp(basename(entry), SHIM) != 0)
            da_set_list("LD_PRELOAD", getenv("LD_PRELOAD"), entry);
    free(list);
}

bool da_use_shim(void)
{
    char path[PATH_MAX];
    /* Two copies would stack one arena on another. */
    da_drop_shim();
    if (!find(&shim, path))
        return false;
    if (!strpbrk(path, " :"))
        return da_set_list("LD_PRELOAD", getenv("LD_PRELOAD"), path);

    /* LD_PRELOAD is split at spaces, and has no escape. LD_LIBRARY_PATH is not. */
    if (!find(&lone_shim, path))
        return false;
    cut_name(path);
    return search_first(path) && da_set_list("LD_PRELOAD", getenv("LD_PRELOAD"), SHIM);
}

bool da_use_simulator(void)
{
    char folder[PATH_MAX];
    if (!da_find_simulator(folder) || !search_first(folder))
        return false;
    /* PyTorch names NVIDIA's runtime in an RPATH, which the loader tries before LD_LIBRARY_PATH. */
    char *runtime = strchr(folder, ' ') ? da_format(RUNTIME) : da_format("%s/" RUNTIME, folder);
    da_set_list("LD_PRELOAD", getenv("LD_PRELOAD"), runtime);
    free(runtime);
    return true;
}
