/* usage: look_ups FIRST SECOND LOCAL [DRIVER local|global]
 * Loads the marker libraries, and perhaps the driver, then asks dlsym for many names from many
 * places. Prints a line for each: caller, handle, name, the file found, errno and dlerror. */
#include <dlfcn.h>
#include <errno.h>
#include <string.h>

#include "process/preload/require.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef void look_up(void *handle, const char *name, void **found);

struct named {
    const char *name;
    void *value;
};

static const char *const names[] = {
    "look_up_here",
    "first_marker",
    "second_marker",
    "local_marker",
    "getpid",
    "missing",
    "",
    "c",
    "cu",
    "cuInit",
    "cuMemAlloc_v",
    "cuMemAlloc_v22",
    "cudaMallocX",
    "cudaMalloc",
    "cudaFree",
    "cuMemAlloc_v2",
    "cuMemFree_v2",
    "cuGetProcAddress",
    "cuGetProcAddress_v2",
};

static void look_up_in_program(void *handle, const char *name, void **found)
{
    *found = dlsym(handle, name);
}

static void *load(const char *path, int scope)
{
    void *library = dlopen(path, RTLD_NOW | scope);
    REQUIRE(library);
    return library;
}

static const char *file_of(void *address)
{
    Dl_info info;
    return address && dladdr(address, &info) ? basename(info.dli_fname) : "-";
}

static void report(const struct named *caller, const struct named *handle, const char *name)
{
    /* A look-up that succeeds must clear this error, and one that fails must replace it. */
    REQUIRE(!dlopen("/nonexistent/library", RTLD_NOW));
    errno = EDOM;
    void *found;
    ((look_up *)caller->value)(handle->value, name, &found);
    int number = errno;
    char error[1024];
    const char *text = dlerror();
    snprintf(error, sizeof error, "%s", text ? text : "-");
    printf("%s\t%s\t%s\t%s\t%d\t%s\n", caller->name, handle->name, name, file_of(found), number,
           error);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 4 || argc == 6);
    void *first = load(argv[1], RTLD_GLOBAL);
    void *second = load(argv[2], RTLD_GLOBAL);
    void *local = load(argv[3], RTLD_LOCAL);
    void *driver = local;
    if (argc == 6)
        driver = load(argv[4], strcmp(argv[5], "global") == 0 ? RTLD_GLOBAL : RTLD_LOCAL);

    const struct named callers[] = {
        {"program", look_up_in_program},
        {"first", dlsym(first, "look_up_here")},
        {"second", dlsym(second, "look_up_here")},
        {"local", dlsym(local, "look_up_here")},
    };
    const struct named handles[] = {
        {"default", RTLD_DEFAULT}, {"next", RTLD_NEXT}, {"program", load(NULL, 0)},
        {"second", second},        {"driver", driver},
    };
    for (size_t c = 0; c < COUNT(callers); c++)
        for (size_t h = 0; h < COUNT(handles); h++)
            for (size_t n = 0; n < COUNT(names); n++)
                report(&callers[c], &handles[h], names[n]);
    return 0;
}
