/* Attach, advice, prefetch and discard act on one block of managed memory. */
#include <string.h>
#include <unistd.h>

#include "scenario.h"

static const CUmemLocation device = {CU_MEM_LOCATION_TYPE_DEVICE, 0};
static const CUmemLocation host = {CU_MEM_LOCATION_TYPE_HOST, 0};

static void start(void)
{
    int concurrent;
    use_device(0);
    OK(cuDeviceGetAttribute(&concurrent, CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS, 0));
    if (!concurrent)
        skip("it needs concurrent managed access");
}

/* A block between two neighbours, all filled with ones. */
struct row {
    CUdeviceptr before, block, after;
    size_t size;
};

static CUdeviceptr filled(size_t size)
{
    return (uintptr_t)memset((void *)allocate(size), 1, size);
}

static struct row new_row(size_t size)
{
    struct row row = {.size = size};
    row.before = filled(size);
    row.block = filled(size);
    row.after = filled(size);
    return row;
}

static bool still_filled(CUdeviceptr block, size_t size)
{
    const char *bytes = (const char *)block;
    return bytes[0] == 1 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

static void show_advice(const char *whose, CUdeviceptr address, size_t size)
{
    static const CUmem_range_attribute names[] = {CU_MEM_RANGE_ATTRIBUTE_READ_MOSTLY,
                                                  CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION,
                                                  CU_MEM_RANGE_ATTRIBUTE_ACCESSED_BY};
    printf("%s:", whose);
    for (size_t i = 0; i < LENGTH(names); i++) {
        int value;
        OK(cuMemRangeGetAttribute(&value, sizeof(value), names[i], address, size));
        printf(" %d", value);
    }
    putchar('\n');
}

static void advise(CUdeviceptr block, size_t size, bool as_before_cuda_12)
{
    static const CUmem_advise advice[] = {CU_MEM_ADVISE_SET_READ_MOSTLY,
                                          CU_MEM_ADVISE_SET_PREFERRED_LOCATION,
                                          CU_MEM_ADVISE_SET_ACCESSED_BY};
    CUresult (*old)(CUdeviceptr, size_t, CUmem_advise, CUdevice) =
        look_up("cuMemAdvise", 8000, false);
    for (size_t i = 0; i < LENGTH(advice); i++)
        OK(as_before_cuda_12 ? old(block, size, advice[i], 0)
                             : cuMemAdvise(block, size, advice[i], device));
}

SCENARIO(advice_reaches_no_neighbour, managed)
{
    size_t page = (size_t)getpagesize();
    const size_t sizes[] = {64, page - 512, page, page + 1, 5 * page + 700, 3 * MIB + 1};
    start();
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        struct row row = new_row(sizes[i]);
        advise(row.block, row.size, i % 2);
        if (row.size >= page)
            show_advice("its own", row.block, row.size);
        show_advice("before", row.before + row.size - 1, 1);
        show_advice("after", row.after, 1);
    }
}

SCENARIO(advice_reaches_no_successor, managed)
{
    start();
    allocate(1);
    for (size_t size = 64; size < 20 * MIB; size *= 7) {
        for (int round = 0; round < 6; round++) {
            CUdeviceptr block = allocate(size);
            show_advice("first byte", block, 1);
            show_advice("last byte", block + size - 1, 1);
            advise(block, size, round % 2);
            OK(cuMemAdvise(block, size, CU_MEM_ADVISE_SET_ACCESSED_BY, host));
            OK(round % 3 ? try_free(block) : cuMemFreeAsync(block, NULL));
            OK(cuCtxSynchronize());
        }
    }
}

SCENARIO(a_prefetch_acts_on_its_block, managed)
{
    const CUmem_range_attribute last = CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION;
    CUresult (*old)(CUdeviceptr, size_t, CUdevice, CUstream) =
        look_up("cuMemPrefetchAsync", 8000, true);
    start();
    CUstream stream = new_stream();
    OK(cuMemPrefetchAsync(allocate(64), 64, device, 0, stream));
    for (int way = 0; way < 3; way++) {
        struct row row = new_row(3 * MIB + 100);
        int location;
        OK(way == 0 ? cuMemPrefetchAsync(row.block, row.size, device, 0, stream)
           : way == 1
               ? old(row.block, row.size, 0, stream)
               : cuMemPrefetchBatchAsync(&row.block, &row.size, 1, &(CUmemLocation){device.type, 0},
                                         &(size_t){0}, 1, 0, stream));
        OK(cuStreamSynchronize(stream));
        OK(cuMemRangeGetAttribute(&location, sizeof(location), last, row.block, row.size));
        SHOW(location);
        OK(cuMemRangeGetAttribute(&location, sizeof(location), last, row.after, 1));
        SHOW(location);
        REQUIRE(still_filled(row.block, row.size));
    }
}

static CUresult discard(int way, CUdeviceptr *blocks, size_t *sizes, size_t count, CUstream stream)
{
    __typeof__(&cuMemDiscardBatchAsync) alone = look_up("cuMemDiscardBatchAsync", 13000, way & 1);
    __typeof__(&cuMemDiscardAndPrefetchBatchAsync) with_prefetch =
        look_up("cuMemDiscardAndPrefetchBatchAsync", 13000, way & 1);
    CUmemLocation locations[] = {device, host};
    return way & 2
               ? with_prefetch(blocks, sizes, count, locations, (size_t[]){0, 1}, count, 0, stream)
               : alone(blocks, sizes, count, 0, stream);
}

SCENARIO(a_discard_spares_the_neighbours, managed)
{
    start();
    CUstream stream = new_stream();
    for (int way = 0; way < 4; way++) {
        for (size_t size = 64; size < 4 * MIB; size = size * 9 + 1) {
            struct row rows[] = {new_row(size), new_row(5000)};
            OK(discard(way, (CUdeviceptr[]){rows[0].block, rows[1].block}, (size_t[]){size, 5000},
                       2, stream));
            OK(cuStreamSynchronize(stream));
            for (const struct row *row = rows; row < rows + LENGTH(rows); row++)
                REQUIRE(still_filled(row->before, row->size) &&
                        still_filled(row->after, row->size));
        }
    }
}

SCENARIO(a_discard_spares_the_successor, managed)
{
    size_t size = MIB;
    start();
    CUstream stream = new_stream();
    for (int round = 0; round < 20; round++) {
        CUdeviceptr block = allocate(size);
        delay(stream);
        OK(discard(round, &block, &size, 1, stream));
        release(block);
        block = filled(size);
        OK(cuStreamSynchronize(stream));
        REQUIRE(still_filled(block, size));
    }
}

SCENARIO(a_range_may_not_leave_its_block, managed)
{
    start();
    CUstream stream = new_stream();
    for (size_t size = 64; size < MIB; size *= 64) {
        struct row row = new_row(size);
        size_t beyond = size + 2 * (size_t)getpagesize();
        int value;
        SHOW(cuMemAdvise(row.block, beyond, CU_MEM_ADVISE_SET_READ_MOSTLY, device));
        SHOW(cuMemAdvise(row.block, 0, CU_MEM_ADVISE_SET_READ_MOSTLY, device));
        SHOW(cuMemAdvise(row.block, size, 99, device));
        SHOW(cuMemAdvise(row.block, size, CU_MEM_ADVISE_SET_ACCESSED_BY,
                         (CUmemLocation){device.type, 99}));
        SHOW(cuMemPrefetchAsync(row.block, beyond, device, 0, stream));
        SHOW(cuMemPrefetchAsync(row.block, size, device, 1, stream));
        SHOW(cuMemRangeGetAttribute(&value, sizeof(value), CU_MEM_RANGE_ATTRIBUTE_READ_MOSTLY,
                                    row.block, beyond));
        SHOW(discard(0, &row.block, &beyond, 1, stream));
        SHOW(discard(2, &row.block, &beyond, 1, stream));
        SHOW(cuMemDiscardBatchAsync(&row.block, &size, 1, 1, stream));
        SHOW(cuMemDiscardBatchAsync(&row.block, &size, 1, 0, NULL));
        SHOW(cuMemDiscardBatchAsync(NULL, NULL, 1, 0, stream));
        OK(cuStreamSynchronize(stream));
        REQUIRE(still_filled(row.block, size) && still_filled(row.after, size));
    }
}

SCENARIO(an_attach_takes_the_whole_block, managed)
{
    start();
    CUstream stream = new_stream();
    for (int per_thread = 0; per_thread < 2; per_thread++) {
        __typeof__(&cuStreamAttachMemAsync) attach =
            look_up("cuStreamAttachMemAsync", 7000, per_thread);
        struct row row = new_row(1000);
        OK(attach(stream, row.before, 0, CU_MEM_ATTACH_SINGLE));
        OK(attach(stream, row.block, row.size, CU_MEM_ATTACH_HOST));
        OK(attach(NULL, row.block, 0, CU_MEM_ATTACH_GLOBAL));
        SHOW(attach(stream, row.block, row.size - 1, CU_MEM_ATTACH_SINGLE));
        SHOW(attach(stream, row.block + 1, 0, CU_MEM_ATTACH_SINGLE));
        SHOW(attach(stream, row.block, 0, 0));
        SHOW(attach(NULL, row.block, 0, CU_MEM_ATTACH_SINGLE));
        OK(cuCtxSynchronize());
    }
}

SCENARIO(memory_attached_to_the_host, special)
{
    CUdeviceptr block;
    use_device(0);
    for (int i = 0; i < 3; i++) {
        OK(cuMemAllocManaged(&block, 64, CU_MEM_ATTACH_HOST));
        OK(cuMemFree(block));
    }
}
