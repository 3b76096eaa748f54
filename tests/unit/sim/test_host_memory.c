/* Pinned and managed memory on the simulated device. */
#include <string.h>
#include <unistd.h>

#include "fixture.h"

static const CUmemLocation device = {CU_MEM_LOCATION_TYPE_DEVICE, 0};
static const CUmemLocation host = {CU_MEM_LOCATION_TYPE_HOST, 0};
static size_t page;

static char *pinned(unsigned flags)
{
    void *memory;
    OK(cuMemHostAlloc(&memory, 1000, flags));
    return memory;
}

static CUdeviceptr three_managed_pages(void)
{
    CUdeviceptr address;
    page = (size_t)getpagesize();
    OK(cuMemAllocManaged(&address, 3 * page, CU_MEM_ATTACH_GLOBAL));
    memset((void *)address, 1, 3 * page);
    return address;
}

#define RANGE(name, address, size) range(CU_MEM_RANGE_ATTRIBUTE_##name, address, size)

static int range(CUmem_range_attribute attribute, CUdeviceptr address, size_t size)
{
    int value;
    OK(cuMemRangeGetAttributes((void *[]){&value}, &(size_t){sizeof(value)}, &attribute, 1, address,
                               size));
    return value;
}

START_TEST(only_write_combined_memory_has_a_device_address_of_its_own)
{
    unsigned flags;
    CUdeviceptr address;
    void *back;
    char *memory = pinned(_i);
    OK(cuMemHostGetDevicePointer(&address, memory + 7, 0));
    OK(cuMemHostGetFlags(&flags, (void *)address));
    ck_assert_uint_eq(flags, _i | CU_MEMHOSTALLOC_DEVICEMAP);
    ck_assert_int_eq(address != (uintptr_t)memory + 7, (_i & CU_MEMHOSTALLOC_WRITECOMBINED) != 0);
    OK(cuPointerGetAttribute(&back, CU_POINTER_ATTRIBUTE_HOST_POINTER, address));
    ck_assert_ptr_eq(back, memory + 7);
    OK(cuMemsetD8(address, 9, 1));
    ck_assert_int_eq(memory[7], 9);
    OK(cuMemFreeHost(memory));
    FAILS(cuMemsetD8(address, 9, 1), INVALID_VALUE);
}

START_TEST(registering_checks_its_arguments)
{
    static char bytes[100];
    FAILS(cuMemHostRegister(bytes, sizeof(bytes), 0xf0), INVALID_VALUE);
    FAILS(cuMemHostRegister(bytes, SIZE_MAX, 0), INVALID_VALUE);
    FAILS(cuMemHostRegister(bytes, 0, 0), INVALID_VALUE);
    FAILS(cuMemHostUnregister(NULL), INVALID_VALUE);
    OK(cuMemHostRegister(bytes, sizeof(bytes), CU_MEMHOSTREGISTER_READ_ONLY));
    OK(cuMemHostUnregister(bytes));
}

START_TEST(each_kind_has_its_own_free)
{
    char *memory = pinned(0);
    CUdeviceptr managed = three_managed_pages();
    FAILS(cuMemFree((uintptr_t)memory), INVALID_VALUE);
    FAILS(cuMemFreeHost((void *)managed), INVALID_VALUE);
    FAILS(cuMemFreeHost((void *)block), INVALID_VALUE);
    FAILS(cuMemFreeHost(memory + 1), INVALID_VALUE);
    FAILS(cuMemHostAlloc((void **)&memory, 1, 8), INVALID_VALUE);
    OK(cuMemFreeHost(memory));
    OK(cuMemFree(managed));
}

START_TEST(a_pinned_free_waits_for_its_own_context_alone)
{
    CUcontext other;
    CUstream foreign;
    char *memory = pinned(0);
    memory[0] = 5;
    OK(cuMemcpyHtoDAsync(block, memory, 1, first));
    OK(cuCtxCreate(&other, NULL, 0, 0));
    OK(cuStreamCreate(&foreign, 0));
    OK(cuMemsetD8Async((uintptr_t)memory, 1, 1, foreign));
    OK(cuMemFreeHost(memory));
    FAILS(cuCtxSynchronize(), ILLEGAL_ADDRESS);
    OK(cuCtxDestroy(other));
    ck_assert_int_eq(peek(block), 5);
}

START_TEST(pinned_memory_is_shared_with_a_child_and_ends_with_its_context)
{
    unsigned flags;
    char *memory = pinned(CU_MEMHOSTALLOC_WRITECOMBINED);
    pid_t child = fork();
    if (!child) {
        memory[0] = 3;
        _exit(0);
    }
    ck_assert_int_eq(status_of(child), 0);
    ck_assert_int_eq(memory[0], 3);
    OK(cuDevicePrimaryCtxReset(0));
    OK(cuDevicePrimaryCtxRetain(&primary, 0));
    FAILS(cuMemHostGetFlags(&flags, memory), INVALID_VALUE);
}

START_TEST(advice_and_prefetches_cover_whole_pages)
{
    CUdeviceptr at = three_managed_pages();
    OK(cuMemAdvise(at + page - 1, 2, CU_MEM_ADVISE_SET_READ_MOSTLY, device));
    ck_assert(RANGE(READ_MOSTLY, at, 2 * page) && !RANGE(READ_MOSTLY, at, 2 * page + 1));
    OK(cuMemAdvise(at, 1, CU_MEM_ADVISE_SET_PREFERRED_LOCATION, host));
    ck_assert_int_eq(RANGE(PREFERRED_LOCATION, at, page), CU_DEVICE_CPU);
    ck_assert_int_eq(RANGE(PREFERRED_LOCATION, at, page + 1), CU_DEVICE_INVALID);
    OK(cuMemAdvise(at, 1, CU_MEM_ADVISE_SET_ACCESSED_BY, device));
    ck_assert_int_eq(RANGE(ACCESSED_BY, at, page), 0);
    OK(cuMemAdvise(at, 1, CU_MEM_ADVISE_UNSET_ACCESSED_BY, device));
    ck_assert_int_eq(RANGE(ACCESSED_BY, at, page), CU_DEVICE_INVALID);
    OK(cuMemPrefetchBatchAsync((CUdeviceptr[]){at, at + page, at + 2 * page}, (size_t[]){1, 1, 1},
                               3, (CUmemLocation[]){device, host}, (size_t[]){0, 2}, 2, 0, first));
    ck_assert_int_eq(RANGE(LAST_PREFETCH_LOCATION, at, 2 * page), 0);
    ck_assert_int_eq(RANGE(LAST_PREFETCH_LOCATION, at + 2 * page, page), CU_DEVICE_CPU);
    FAILS(cuMemPrefetchAsync(at, 3 * page + 1, device, 0, first), INVALID_VALUE);
    FAILS(cuMemAdvise(block, 1, CU_MEM_ADVISE_SET_READ_MOSTLY, device), INVALID_VALUE);
}

START_TEST(a_discard_takes_whole_pages_in_stream_order)
{
    CUdeviceptr at = three_managed_pages();
    const char *bytes = (const char *)at;
    FAILS(cuMemDiscardBatchAsync(&at, &page, 1, 0, NULL), INVALID_VALUE);
    OK(cuMemDiscardBatchAsync(&(CUdeviceptr){at + page + 1}, &(size_t){1}, 1, 0, first));
    ck_assert_int_eq(bytes[page], 1);
    OK(cuStreamSynchronize(first));
    ck_assert(bytes[page - 1] && !bytes[page] && !bytes[2 * page - 1] && bytes[2 * page]);
}

START_TEST(an_attach_takes_a_whole_allocation)
{
    CUdeviceptr at = three_managed_pages();
    OK(cuStreamAttachMemAsync(first, at, 0, CU_MEM_ATTACH_SINGLE));
    OK(cuStreamAttachMemAsync(first, at, 3 * page, CU_MEM_ATTACH_HOST));
    FAILS(cuStreamAttachMemAsync(first, at, page, CU_MEM_ATTACH_SINGLE), INVALID_VALUE);
    FAILS(cuStreamAttachMemAsync(first, at + page, 0, CU_MEM_ATTACH_SINGLE), INVALID_VALUE);
    FAILS(cuStreamAttachMemAsync(NULL, at, 0, CU_MEM_ATTACH_SINGLE), INVALID_VALUE);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("simulated host memory");
    TCase *tests = tcase_create("rules");
    tcase_add_checked_fixture(tests, start, NULL);
    tcase_add_loop_test(tests, only_write_combined_memory_has_a_device_address_of_its_own, 0, 8);
    tcase_add_test(tests, registering_checks_its_arguments);
    tcase_add_test(tests, each_kind_has_its_own_free);
    tcase_add_test(tests, a_pinned_free_waits_for_its_own_context_alone);
    tcase_add_test(tests, pinned_memory_is_shared_with_a_child_and_ends_with_its_context);
    tcase_add_test(tests, advice_and_prefetches_cover_whole_pages);
    tcase_add_test(tests, a_discard_takes_whole_pages_in_stream_order);
    tcase_add_test(tests, an_attach_takes_a_whole_allocation);
    suite_add_tcase(suite, tests);
    return suite;
}
