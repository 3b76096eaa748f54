/* conformance SCENARIO driver|runtime|lookup [ARGUMENT...]. With no arguments, lists scenarios. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scenario.h"

static struct scenario {
    const char *name, *kind;
    void (*run)(void);
} scenarios[128];
static size_t scenario_count;

char **arguments;
CUresult (*try_allocate)(CUdeviceptr *block, size_t size);
CUresult (*try_free)(CUdeviceptr block);

void add_scenario(const char *name, const char *kind, void (*run)(void))
{
    REQUIRE(scenario_count < LENGTH(scenarios));
    scenarios[scenario_count++] = (struct scenario){name, kind, run};
}

void fail(int error, const char *text, const char *file, int line)
{
    fprintf(stderr, "%s:%d: %s failed (%d)\n", file, line, text, error);
    _exit(1);
}

void skip(const char *reason)
{
    fprintf(stderr, "%s\n", reason);
    exit(77);
}

static CUresult runtime_allocate(CUdeviceptr *block, size_t size)
{
    return (CUresult)cudaMalloc((void **)block, size);
}

static CUresult runtime_free(CUdeviceptr block)
{
    return (CUresult)cudaFree((void *)block);
}

static void choose_way(const char *way)
{
    if (strcmp(way, "driver") == 0) {
        try_allocate = cuMemAlloc;
        try_free = cuMemFree;
    } else if (strcmp(way, "runtime") == 0) {
        try_allocate = runtime_allocate;
        try_free = runtime_free;
    } else {
        REQUIRE(strcmp(way, "lookup") == 0);
        try_allocate = look_up("cuMemAlloc", 3020, false);
        try_free = look_up("cuMemFree", 3020, false);
    }
}

int main(int count, char **words)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    arguments = words;
    for (struct scenario *scenario = scenarios; scenario < scenarios + scenario_count; scenario++) {
        if (count == 1) {
            printf("%s %s\n", scenario->name, scenario->kind);
        } else if (count > 2 && strcmp(words[1], scenario->name) == 0) {
            choose_way(words[2]);
            scenario->run();
            return 0;
        }
    }
    if (count > 1)
        fprintf(stderr, "usage: %s [SCENARIO driver|runtime|lookup [ARGUMENT...]]\n", words[0]);
    return count > 1 ? 2 : 0;
}
