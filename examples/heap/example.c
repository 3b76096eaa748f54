/*
 * Shares out 64 MiB of some device's memory by offset, as one would a Vulkan allocation.
 *
 *     cc example.c $(pkg-config --cflags --libs devalloc-heap) -o example
 *     ./example [STRATEGY]
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <devalloc/heap.h>

#define MIB (UINT64_C(1) << 20)

static void must(enum devalloc_status status)
{
    if (status != DEVALLOC_OK) {
        fprintf(stderr, "example: %s\n", devalloc_status_text(status));
        exit(EXIT_FAILURE);
    }
}

static int print_block(void *user, const struct devalloc_block *block)
{
    (void)user;
    printf("%10" PRIu64 " %10" PRIu64 " %s\n", block->address, block->size,
           block->live ? "live" : "free");
    return 0;
}

int main(int argc, char **argv)
{
    struct devalloc_heap *heap;
    must(devalloc_heap_create(argc > 1 ? argv[1] : "tlsf", 256, NULL, &heap));
    must(devalloc_heap_add_region(heap, 0, 64 * MIB));

    uint64_t uniforms;
    uint64_t image;
    must(devalloc_heap_allocate(heap, 4000, 0, &uniforms));
    must(devalloc_heap_allocate(heap, 3 * MIB, 65536, &image));

    /* The image turned out smaller. A strategy that cannot take the rest back says so. */
    enum devalloc_status status = devalloc_heap_shrink(heap, image, MIB);
    if (status != DEVALLOC_UNSUPPORTED)
        must(status);

    struct devalloc_heap_stats stats;
    must(devalloc_heap_walk(heap, print_block, NULL));
    must(devalloc_heap_get_stats(heap, &stats));
    printf("%" PRIu64 " blocks live, %" PRIu64 " bytes; %" PRIu64 " bytes of host memory\n",
           stats.live_blocks, stats.live_bytes, stats.host_bytes);

    must(devalloc_heap_free(heap, uniforms));
    must(devalloc_heap_free(heap, image));
    must(devalloc_heap_remove_region(heap, 0));
    devalloc_heap_destroy(heap);
    return 0;
}
