/*
 * Measures one strategy on one workload, and prints the result as JSON. bench/heap/run drives it.
 *
 * A workload allocates LIVE blocks, then again and again frees a random one and allocates another:
 * twice LIVE times to warm up, then PAIRS times to be measured. Sizes are drawn beforehand.
 */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <valgrind/callgrind.h>

#include <devalloc/heap.h>

#define GRANULARITY 512
#define BASE UINT64_C(0x7f0000000000)
#define LAP_PAIRS 1000
#define MOST_RUNS 15
#define FEWEST_RUNS 3
#define PATIENCE_NS 1e9

struct step {
    uint32_t slot;
    uint32_t size;
};

struct workload {
    const char *strategy;
    size_t live;
    size_t warm; /* steps before the measured ones, the first allocations included */
    size_t pairs;
    struct step *steps;
    uint64_t *addresses;
    uint64_t peak_bytes;
};

static _Noreturn void fail(const char *why)
{
    fprintf(stderr, "heap_bench: %s\n", why);
    exit(2);
}

static void *zeroed(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (!memory)
        fail("out of memory");
    return memory;
}

static uint32_t malloc_large(double chance)
{
    return 1024 + chance * ((16 << 20) - 1024);
}

static uint32_t log_uniform(double chance)
{
    return 512 * exp2(11 * chance);
}

static void draw_steps(struct workload *work, uint32_t (*draw_size)(double))
{
    unsigned short seed[3] = {1, 2, 3};
    uint32_t *sizes = zeroed(work->live, sizeof *sizes);
    uint64_t bytes = 0;
    work->steps = zeroed(work->warm + work->pairs, sizeof *work->steps);
    for (size_t i = 0; i < work->warm + work->pairs; i++) {
        struct step *step = &work->steps[i];
        step->slot = i < work->live ? i : (size_t)(erand48(seed) * work->live);
        step->size = draw_size(erand48(seed));
        bytes = bytes - sizes[step->slot] + step->size;
        sizes[step->slot] = step->size;
        if (bytes > work->peak_bytes)
            work->peak_bytes = bytes;
    }
    free(sizes);
}

static struct devalloc_heap *new_heap(const struct workload *work, double times_peak)
{
    struct devalloc_heap *heap;
    uint64_t size = (uint64_t)ceil(times_peak * work->peak_bytes / GRANULARITY) * GRANULARITY;
    enum devalloc_status status = devalloc_heap_create(work->strategy, GRANULARITY, NULL, &heap);
    if (status == DEVALLOC_OK)
        status = devalloc_heap_add_region(heap, BASE, size);
    if (status != DEVALLOC_OK)
        fail(devalloc_status_text(status));
    return heap;
}

/* False when the region is too small. */
static bool play(const struct workload *work, struct devalloc_heap *heap, size_t from, size_t to)
{
    for (size_t i = from; i < to; i++) {
        uint64_t *address = &work->addresses[work->steps[i].slot];
        if (i >= work->live && devalloc_heap_free(heap, *address) != DEVALLOC_OK)
            fail("a free failed");
        enum devalloc_status status = devalloc_heap_allocate(heap, work->steps[i].size, 0, address);
        if (status == DEVALLOC_NO_SPACE)
            return false;
        if (status != DEVALLOC_OK)
            fail(devalloc_status_text(status));
    }
    return true;
}

static bool completes(const struct workload *work, double times_peak)
{
    struct devalloc_heap *heap = new_heap(work, times_peak);
    bool done = play(work, heap, 0, work->warm + work->pairs);
    devalloc_heap_destroy(heap);
    return done;
}

/* The smallest region that serves, over peak live bytes, to within 1%. */
static void measure_footprint(const struct workload *work)
{
    double fails = 1;
    double serves = 1.04;
    while (!completes(work, serves)) {
        fails = serves;
        serves = 2 * serves - 1;
    }
    while (serves / fails > 1.01) {
        double middle = sqrt(fails * serves);
        *(completes(work, middle) ? &serves : &fails) = middle;
    }
    printf("{\"footprint\": %.4f}\n", serves);
}

static double cpu_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

/* Keeps each lap's best time. Callgrind sees the laps alone. Returns host bytes, or 0 if too small.
 */
static uint64_t run_laps(const struct workload *work, double times_peak, double *best)
{
    struct devalloc_heap *heap = new_heap(work, times_peak);
    bool done = play(work, heap, 0, work->warm);
    CALLGRIND_START_INSTRUMENTATION;
    CALLGRIND_ZERO_STATS;
    for (size_t lap = 0; done && lap < work->pairs / LAP_PAIRS; lap++) {
        size_t from = work->warm + lap * LAP_PAIRS;
        double start = cpu_ns();
        done = play(work, heap, from, from + LAP_PAIRS);
        double taken = cpu_ns() - start;
        if (!best[lap] || taken < best[lap])
            best[lap] = taken;
    }
    CALLGRIND_STOP_INSTRUMENTATION;
    struct devalloc_heap_stats stats = {0};
    if (done)
        devalloc_heap_get_stats(heap, &stats);
    devalloc_heap_destroy(heap);
    return stats.host_bytes;
}

/* The region is twice the peak, and doubles if a strategy cannot do with that. */
static void measure_cost(const struct workload *work)
{
    size_t laps = work->pairs / LAP_PAIRS;
    double *best = zeroed(laps, sizeof *best);
    double start = cpu_ns();
    double times_peak = 2;
    uint64_t host_bytes;
    while (!(host_bytes = run_laps(work, times_peak, best))) {
        times_peak *= 2;
        memset(best, 0, laps * sizeof *best);
    }
    for (int runs = 1; !RUNNING_ON_VALGRIND && runs < MOST_RUNS; runs++)
        if (runs < FEWEST_RUNS || cpu_ns() - start < PATIENCE_NS)
            run_laps(work, times_peak, best);
    double total = 0;
    for (size_t lap = 0; lap < laps; lap++)
        total += best[lap];
    printf("{\"ns\": %.1f, \"host_bytes\": %.1f, \"block_bytes\": %.1f}\n", total / work->pairs,
           (double)host_bytes / work->live, (double)work->peak_bytes / work->live);
    free(best);
}

static size_t read_count(const char *text, size_t unit)
{
    char *end;
    unsigned long count = strtoul(text, &end, 10);
    if (*end || !count || count > UINT32_MAX || count % unit)
        fail("LIVE is a count above 0, and PAIRS a multiple of 1000");
    return count;
}

/* Whether `word` is the first of its two choices. */
static bool choose(const char *word, const char *first, const char *second)
{
    if (strcmp(word, first) != 0 && strcmp(word, second) != 0)
        fail("unknown measure or workload");
    return strcmp(word, first) == 0;
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "list") == 0) {
        for (size_t i = 0; devalloc_heap_strategy_name(i); i++)
            puts(devalloc_heap_strategy_name(i));
        return 0;
    }
    if (argc != 6)
        fail(
            "usage: heap_bench list | cost|footprint STRATEGY log-uniform|malloc-large LIVE PAIRS");
    struct workload work = {
        .strategy = argv[2],
        .live = read_count(argv[4], 1),
        .pairs = read_count(argv[5], LAP_PAIRS),
    };
    work.warm = 3 * work.live;
    work.addresses = zeroed(work.live, sizeof *work.addresses);
    draw_steps(&work, choose(argv[3], "log-uniform", "malloc-large") ? log_uniform : malloc_large);
    if (choose(argv[1], "cost", "footprint"))
        measure_cost(&work);
    else
        measure_footprint(&work);
    free(work.steps);
    free(work.addresses);
    return 0;
}
