/* Writes a synthetic trace with the shim's own writer: random sizes from 1 KiB to 16 MiB. */
#include <stdio.h>
#include <stdlib.h>

#include "base/compiler.h"
#include "stats/trace_writer.h"

#define FIRST_ADDRESS UINT64_C(0x7f0000000000)
#define LARGEST_BITS 24
#define SMALLEST_BITS 10

static uint64_t next_random(void)
{
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return state >> 32;
}

int main(int count, char **words)
{
    uint64_t events = count == 4 ? strtoull(words[2], NULL, 10) : 0;
    uint64_t live = count == 4 ? strtoull(words[3], NULL, 10) : 0;
    if (!events || !live) {
        fprintf(stderr, "usage: make_trace PATH EVENTS LIVE_BLOCKS\n");
        return EXIT_FAILURE;
    }
    uint64_t *sizes = da_trace_open(words[1]) ? calloc(live, sizeof *sizes) : NULL;
    if (!sizes)
        return EXIT_FAILURE;
    da_trace_start_buffering();
    for (uint64_t i = 0, slot = 0; i < events; i++) {
        if (sizes[slot])
            slot = next_random() % live;
        uint64_t address = FIRST_ADDRESS + (slot << LARGEST_BITS);
        uint64_t least = UINT64_C(1)
                         << (SMALLEST_BITS + next_random() % (LARGEST_BITS - SMALLEST_BITS));
        uint64_t size = sizes[slot] ? 0 : least + next_random() % least;
        da_trace_row(0, DA_KIND_DEVICE, size ? DA_ALLOCATE : DA_FREE, address,
                     size ? size : sizes[slot]);
        sizes[slot] = size;
    }
    da_trace_finish();
    free(sizes);
    return EXIT_SUCCESS;
}
