/* The C library's own dlsym, past every interposer. */
#pragma once

#include <dlfcn.h>

typedef void *dlsym_function(void *handle, const char *name);

static inline dlsym_function *libc_dlsym(void)
{
    void *found = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.34");
#ifdef __aarch64__
    return found ? found : dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.17");
#else
    return found ? found : dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.2.5");
#endif
}
