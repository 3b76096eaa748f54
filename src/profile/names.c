/* Keeping, demangling and classifying names. */
#include "profile/names.h"

#include <dlfcn.h>
#include <glob.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/catalog.h"
#include "base/loader.h"
#include "base/lock.h"
#include "base/text.h"

#define GNU_LIBRARY "libstdc++.so.6"
#define DEMANGLER "__cxa_demangle"
#define CUT_MARK_BYTES (sizeof "...#0123456789abcdef" - 1)

static struct {
    struct da_lock lock;
    struct da_catalog known;
} names DA_PER_PROCESS;

static struct {
    struct da_loader_once found;
    struct da_lock lock;
    char *(*demangle)(const char *symbol, char *buffer, size_t *size, int *status);
    void (*release)(void *name);
} demangler DA_PER_PROCESS;

const char *da_name_keep(const char *text)
{
    char cut[DA_LONGEST_NAME + 1];
    size_t length = strlen(text);
    if (length > DA_LONGEST_NAME) {
        int kept = DA_LONGEST_NAME - CUT_MARK_BYTES;
        while (kept && !da_utf8_length(text + kept))
            kept--;
        length = (size_t)snprintf(cut, sizeof cut, "%.*s...#%016" PRIx64, kept, text,
                                  da_hash(text, length));
        text = cut;
    }
    da_lock(&names.lock);
    const char *name = da_catalog_copy(&names.known, text, length);
    da_unlock(&names.lock);
    return name ? name : "";
}

/* Uses the program's C++ library if it has loaded one, and otherwise a private copy. */
static void find_demangler(void)
{
    void *library = dlopen(GNU_LIBRARY, RTLD_LAZY | RTLD_NOLOAD);
    void *demangle = da_symbol(library ? library : RTLD_DEFAULT, DEMANGLER);
    void *release = free;
    if (!demangle && (library = da_load_privately(GNU_LIBRARY))) {
        demangle = da_symbol(library, DEMANGLER);
        release = da_symbol(library, "free");
    }
    da_lock(&demangler.lock);
    demangler.demangle = release ? demangle : NULL;
    demangler.release = release;
    da_unlock(&demangler.lock);
}

/* The compiler's copies and parts of a function are that function, whatever its version. */
static size_t without_suffixes(const char *symbol)
{
    static const char *const suffixes[] = {".constprop.", ".isra.", ".part.", ".lto_priv.",
                                           ".llvm.",      ".cold",  "@"};
    size_t length = strlen(symbol);
    for (size_t i = 0; i < DA_COUNT(suffixes); i++) {
        const char *suffix = strstr(symbol, suffixes[i]);
        if (suffix && suffix != symbol)
            length = da_min(length, (size_t)(suffix - symbol));
    }
    return length;
}

const char *da_name_demangle(const char *symbol)
{
    char bare[DA_LONGEST_NAME + 1];
    size_t length = without_suffixes(symbol);
    /* GCC's demangler refuses a longer symbol too. */
    if (length > DA_LONGEST_NAME)
        return da_name_keep(symbol);
    snprintf(bare, length + 1, "%s", symbol);
    if (!da_starts_with(bare, "_Z"))
        return da_name_keep(bare);
    da_loader_once(&demangler.found, find_demangler);
    da_lock(&demangler.lock);
    int status;
    char *plain = demangler.demangle ? demangler.demangle(bare, NULL, NULL, &status) : NULL;
    const char *name = da_name_keep(plain ? plain : bare);
    if (plain)
        demangler.release(plain);
    da_unlock(&demangler.lock);
    return name;
}

const char *da_path_in_package(const char *path)
{
    const char *part = path;
    for (const char *slash; (slash = strchr(part, '/')); part = slash + 1) {
        char marker[PATH_MAX];
        snprintf(marker, sizeof marker, "%.*s/__init__.py", (int)(slash - path), path);
        if (slash > part && *part != '.' && access(marker, F_OK) == 0)
            break;
    }
    return part;
}

/* pip leaves NAME-VERSION.dist-info beside a package, wherever it was told to install it. */
static bool is_in_installed_package(const char *path)
{
    const char *end = strchr(da_path_in_package(path), '/');
    if (!end)
        return false;
    char pattern[PATH_MAX];
    glob_t found = {0};
    snprintf(pattern, sizeof pattern, "%.*s-*.dist-info", (int)(end - path), path);
    bool is_installed = glob(pattern, GLOB_NOSORT, NULL, &found) == 0;
    globfree(&found);
    return is_installed;
}

bool da_path_is_library(const char *path)
{
    static const char *const starts[] = {"/lib/",         "/lib64/",         "/usr/lib",
                                         "/usr/include/", "/usr/local/cuda", "<frozen "};
    static const char *const parts[] = {"-packages/",    "/lib/python3",   "/lib64/python3",
                                        "/include/c++/", "/include/cccl/", "/include/cuda_runtime",
                                        "/thrust/",      "/cub/"};
    for (size_t i = 0; i < DA_COUNT(starts); i++)
        if (da_starts_with(path, starts[i]))
            return true;
    for (size_t i = 0; i < DA_COUNT(parts); i++)
        if (strstr(path, parts[i]))
            return true;
    return is_in_installed_package(path);
}
