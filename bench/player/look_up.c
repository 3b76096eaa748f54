/* look_up LIBRARY|default NAME TIMES: calls dlsym that often, for callgrind to count. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <valgrind/callgrind.h>

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: look_up LIBRARY|default NAME TIMES\n", stderr);
        return 2;
    }
    void *handle = RTLD_DEFAULT;
    if ((strcmp(argv[1], "default") != 0 && !(handle = dlopen(argv[1], RTLD_NOW))) ||
        !dlsym(handle, argv[2])) {
        fprintf(stderr, "%s\n", dlerror());
        return 2;
    }
    /* strcmp takes more instructions at some alignments, and argv's follows the environment. */
    _Alignas(256) static char name[256];
    snprintf(name, sizeof name, "%s", argv[2]);
    long times = strtol(argv[3], NULL, 10);
    CALLGRIND_START_INSTRUMENTATION;
    while (times > 0 && dlsym(handle, name))
        times--;
    CALLGRIND_STOP_INSTRUMENTATION;
    return times != 0;
}
