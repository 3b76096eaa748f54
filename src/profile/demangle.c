#include "profile/demangle.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/loader.h"
#include "base/lock.h"

#define GNU_LIBRARY "libstdc++.so.6"
#define DEMANGLER "__cxa_demangle"

struct demangler {
    char *(*demangle)(const char *symbol, char *buffer, size_t *size, int *status);
    void (*release)(void *name);
};

/* Also held while demangling: a private C library does not know that the process has threads. */
static struct da_lock lock DA_PER_PROCESS;
static struct demangler known DA_PER_PROCESS;
static atomic_bool searched DA_PER_PROCESS;

static void *look_in(void *library, const char *name)
{
    if (!library)
        dlerror();
    return library ? da_symbol(library, name) : NULL;
}

static struct demangler search(void)
{
    void *function = da_symbol(RTLD_DEFAULT, DEMANGLER);
    if (!function)
        function = look_in(dlopen(GNU_LIBRARY, RTLD_LAZY | RTLD_NOLOAD), DEMANGLER);
    if (function)
        return (struct demangler){function, free};
    /*
     * The program's C++ library is linked in statically, or it needs none. Ours gets a namespace of
     * its own, or it would take the place of a newer one that the program may load later.
     */
    void *private = dlmopen(LM_ID_NEWLM, GNU_LIBRARY, RTLD_LAZY);
    return (struct demangler){look_in(private, DEMANGLER), look_in(private, "free")};
}

/* Racing threads each ask the loader: waiting for one another could deadlock on its lock. */
static void find_demangler(void)
{
    if (searched)
        return;
    struct demangler found = search();
    da_lock(&lock);
    if (found.demangle && found.release)
        known = found;
    searched = true;
    da_unlock(&lock);
}

/* The compiler's copies and parts of a function are that function, whatever its version. */
static void cut_suffixes(char *symbol)
{
    static const char *const suffixes[] = {".constprop.", ".isra.", ".part.", ".lto_priv.",
                                           ".llvm.",      ".cold",  "@"};
    for (size_t i = 0; i < DA_COUNT(suffixes); i++) {
        char *suffix = strstr(symbol, suffixes[i]);
        if (suffix && suffix != symbol)
            *suffix = '\0';
    }
}

void da_demangle(const char *symbol, char name[DA_LONGEST_NAME + 1])
{
    snprintf(name, DA_LONGEST_NAME + 1, "%s", symbol);
    cut_suffixes(name);
    if (strncmp(name, "_Z", 2) != 0)
        return;
    find_demangler();
    da_lock(&lock);
    int status;
    char *plain = known.demangle ? known.demangle(name, NULL, NULL, &status) : NULL;
    if (plain) {
        snprintf(name, DA_LONGEST_NAME + 1, "%s", plain);
        known.release(plain);
    }
    da_unlock(&lock);
}
