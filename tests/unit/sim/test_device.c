/* The simulated device is as strict as its manual says. Each test has a process of its own. */
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "fixture.h"

static const CUmemAllocationProp on_device = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                              .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
static const CUmemAccessDesc read_write = {.location.type = CU_MEM_LOCATION_TYPE_DEVICE,
                                           .flags = CU_MEM_ACCESS_FLAGS_PROT_READWRITE};

START_TEST(the_host_faults_on_device_memory)
{
    pid_t child = fork();
    if (!child) {
        signal(SIGSEGV, SIG_DFL);
        _exit(*(volatile char *)block);
    }
    ck_assert_int_eq(WTERMSIG(status_of(child)), SIGSEGV);
}

START_TEST(ranges_are_checked)
{
    char bytes[2];
    CUdeviceptr next;
    OK(cuMemAlloc(&next, 1));
    ck_assert_uint_eq(next, block + 1024);
    ck_assert_int_eq(peek(block + 999), 0xcd);
    FAILS(cuMemcpyDtoH(bytes, block + 999, 2), INVALID_VALUE);
    FAILS(cuMemsetD8(block + 1000, 0, 1), INVALID_VALUE);
    FAILS(cuMemsetD32(block + 2, 0, 1), INVALID_VALUE);
    FAILS(cuMemsetD2D8(block, 512, 0, 489, 2), INVALID_VALUE);
    FAILS(cuMemFree(block + 512), INVALID_VALUE);
    OK(cuMemFree(block));
    FAILS(cuMemFree(block), INVALID_VALUE);
    FAILS(cuMemcpyDtoH(bytes, block, 1), INVALID_VALUE);
    FAILS(cuMemAlloc(&next, 0), INVALID_VALUE);
    FAILS(cuMemAlloc(&next, SIZE_MAX), OUT_OF_MEMORY);
    FAILS(cuMemAllocPitch(&next, &(size_t){0}, SIZE_MAX, 1, 4), INVALID_VALUE);
}

START_TEST(the_whole_device_can_be_had_and_no_more)
{
    CUdeviceptr all;
    CUmodule module;
    size_t size = available();
    ck_assert_uint_eq(size, (80 << 10) * MIB - 2 * MIB);
    OK(cuMemAlloc(&all, size));
    OK(cuMemsetD8(all + size - 1, 7, 1));
    ck_assert_int_eq(peek(all + size - 1), 7);
    FAILS(cuMemAlloc(&all, 2 * MIB), OUT_OF_MEMORY);
    FAILS(cuMemAllocAsync(&all, 2 * MIB, first), OUT_OF_MEMORY);
    FAILS(cuModuleLoadData(&module, ""), OUT_OF_MEMORY);
}

START_TEST(addresses_are_the_lowest_that_fit)
{
    enum {
        SLOTS = 64,
        UNITS = 4096
    };
    struct random random = random_start("addresses");
    bool taken[UNITS] = {false};
    size_t starts[SLOTS] = {0};
    size_t sizes[SLOTS] = {0};
    OK(cuMemFree(block));
    for (int step = 0; step < 3000; step++) {
        size_t slot = random_below(&random, SLOTS);
        if (sizes[slot])
            OK(cuMemFree(block + 512 * starts[slot]));
        memset(taken + starts[slot], false, sizes[slot]);
        sizes[slot] = random_size(&random, 4);
        for (starts[slot] = 0; memchr(taken + starts[slot], true, sizes[slot]);)
            starts[slot]++;
        memset(taken + starts[slot], true, sizes[slot]);
        CUdeviceptr address;
        OK(cuMemAlloc(&address, 512 * sizes[slot]));
        ck_assert_uint_eq(address, block + 512 * starts[slot]);
    }
}

START_TEST(unordered_work_lands_on_top_of_later_work)
{
    OK(cuMemsetD8Async(block, 1, 1, first));
    OK(cuMemsetD8Async(block, 2, 1, second));
    ck_assert_int_eq(peek(block), 0xcd);
    OK(cuCtxSynchronize());
    ck_assert_int_eq(peek(block), 1);
}

START_TEST(each_way_to_order_work_does)
{
    OK(cuMemsetD8Async(block, 1, 1, first));
    OK(_i & 1 ? cuEventRecord(event, first) : cuCtxRecordEvent(primary, event));
    OK(_i & 2 ? cuStreamWaitEvent(second, event, 0) : cuCtxWaitEvent(primary, event));
    OK(cuMemsetD8Async(block, 2, 1, second));
    OK(cuCtxSynchronize());
    ck_assert_int_eq(peek(block), 2);
}

START_TEST(the_legacy_stream_waits_for_blocking_streams)
{
    OK(cuMemsetD8Async(block, 1, 1, CU_STREAM_PER_THREAD));
    ck_assert_int_eq(peek(block), 1);
}

START_TEST(a_query_says_not_ready_and_then_ready)
{
    OK(cuMemsetD8Async(block, 1, 1, first));
    OK(cuEventRecord(event, first));
    for (int poll = 0; poll < 2; poll++)
        FAILS(_i ? cuEventQuery(event) : cuStreamQuery(first), NOT_READY);
    OK(_i ? cuEventQuery(event) : cuStreamQuery(first));
    ck_assert_int_eq(peek(block), 1);
}

START_TEST(an_event_behind_finished_work_is_done_at_once)
{
    OK(cuMemsetD8Async(block, 1, 1, first));
    OK(cuCtxRecordEvent(primary, event));
    OK(cuStreamSynchronize(first));
    OK(cuCtxRecordEvent(primary, event));
    OK(cuEventQuery(event));
}

START_TEST(limits_take_device_memory)
{
    size_t before = available();
    OK(cuCtxSetLimit(CU_LIMIT_MALLOC_HEAP_SIZE, 8 * MIB));
    OK(cuCtxSetLimit(CU_LIMIT_MALLOC_HEAP_SIZE, MIB));
    FAILS(cuCtxSetLimit(CU_LIMIT_STACK_SIZE, MIB), OUT_OF_MEMORY);
    ck_assert_uint_eq(available(), before - MIB);
}

static void call_cuda(void *result)
{
    CUcontext context;
    CUdevice device;
    FAILS(cuCtxGetCurrent(&context), NOT_PERMITTED);
    FAILS(cuCtxGetDevice(&device), NOT_PERMITTED);
    *(CUresult *)result = cuCtxSynchronize();
}

START_TEST(a_free_runs_host_functions_which_may_not_call_cuda)
{
    CUresult result = CUDA_SUCCESS;
    OK(cuLaunchHostFunc(first, call_cuda, &result));
    OK(result);
    OK(cuMemFree(block));
    FAILS(result, NOT_PERMITTED);
}

START_TEST(work_on_freed_memory_faults_until_a_reset)
{
    CUcontext again;
    OK(cuMemsetD8Async(block, 1, 1, first));
    OK(cuMemFreeAsync(block, second));
    FAILS(cuCtxSynchronize(), ILLEGAL_ADDRESS);
    FAILS(cuMemAlloc(&block, 1), ILLEGAL_ADDRESS);
    OK(cuDevicePrimaryCtxReset(0));
    FAILS(cuMemAlloc(&block, 1), CONTEXT_IS_DESTROYED);
    OK(cuDevicePrimaryCtxRetain(&again, 0));
    ck_assert_ptr_eq(again, primary);
    OK(cuMemAlloc(&block, 1));
    FAILS(cuStreamQuery(first), INVALID_HANDLE);
    FAILS(cuEventQuery(event), INVALID_HANDLE);
}

START_TEST(a_context_takes_its_memory_with_it)
{
    CUcontext created;
    CUcontext current;
    size_t before = available();
    OK(cuCtxCreate(&created, NULL, 0, 0));
    FAILS(cuMemsetD8(block, 0, 1), INVALID_VALUE);
    OK(cuMemAlloc(&block, MIB));
    OK(cuCtxDestroy(created));
    OK(cuCtxPopCurrent(&current));
    ck_assert_ptr_eq(current, primary);
    FAILS(cuMemAlloc(&block, 1), INVALID_CONTEXT);
    OK(cuCtxPushCurrent(primary));
    ck_assert_uint_eq(available(), before);
}

static void *allocate(void *result)
{
    CUdeviceptr address;
    cuCtxSetCurrent(primary);
    *(CUresult *)result = cuMemAlloc(&address, 1);
    return NULL;
}

START_TEST(the_capture_mode_decides_who_may_allocate)
{
    CUstreamCaptureMode mode = _i / 2;
    bool same_thread = _i % 2;
    bool allowed = mode == CU_STREAM_CAPTURE_MODE_RELAXED ||
                   (mode == CU_STREAM_CAPTURE_MODE_THREAD_LOCAL && !same_thread);
    CUresult result;
    CUgraph graph;
    pthread_t thread;
    OK(cuStreamBeginCapture(first, mode));
    if (same_thread)
        allocate(&result);
    else
        ck_assert(!pthread_create(&thread, NULL, allocate, &result) && !pthread_join(thread, NULL));
    ck_assert_int_eq(result, allowed ? 0 : CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
    ck_assert_int_eq(cuStreamEndCapture(first, &graph),
                     allowed ? 0 : CUDA_ERROR_STREAM_CAPTURE_INVALIDATED);
}

START_TEST(using_the_whole_context_ends_even_a_relaxed_capture)
{
    CUgraph graph;
    OK(cuStreamBeginCapture(first, CU_STREAM_CAPTURE_MODE_RELAXED));
    FAILS(_i ? cuCtxSynchronize() : cuCtxRecordEvent(primary, event), STREAM_CAPTURE_UNSUPPORTED);
    FAILS(cuStreamEndCapture(first, &graph), STREAM_CAPTURE_INVALIDATED);
}

START_TEST(a_forked_capture_must_be_joined_and_runs_when_launched)
{
    CUgraph graph;
    CUgraphExec exec;
    OK(cuStreamBeginCapture(first, CU_STREAM_CAPTURE_MODE_GLOBAL));
    OK(cuEventRecord(event, first));
    OK(cuStreamWaitEvent(second, event, 0));
    OK(cuMemsetD8Async(block, 1, 1, second));
    if (_i) {
        FAILS(cuStreamEndCapture(first, &graph), STREAM_CAPTURE_UNJOINED);
        return;
    }
    OK(cuEventRecord(event, second));
    OK(cuStreamWaitEvent(first, event, 0));
    OK(cuStreamEndCapture(first, &graph));
    OK(cuCtxSynchronize());
    ck_assert_int_eq(peek(block), 0xcd);
    OK(cuGraphInstantiate(&exec, graph, 0));
    OK(cuGraphLaunch(exec, NULL));
    ck_assert_int_eq(peek(block), 1);
}

START_TEST(mappings_need_grants_and_go_whole)
{
    CUdeviceptr base;
    size_t before = available();
    OK(cuMemAddressReserve(&base, 8 * MIB, 0, 0, 0));
    for (size_t at = 0; at < 8 * MIB; at += 4 * MIB) {
        CUmemGenericAllocationHandle handle;
        FAILS(cuMemCreate(&handle, MIB, &on_device, 0), INVALID_VALUE);
        OK(cuMemCreate(&handle, 4 * MIB, &on_device, 0));
        OK(cuMemMap(base + at, 4 * MIB, 0, handle, 0));
        FAILS(cuMemMap(base + at, 4 * MIB, 0, handle, 0), INVALID_VALUE);
        OK(cuMemRelease(handle));
    }
    FAILS(cuMemsetD8(base, 1, 1), INVALID_VALUE);
    FAILS(cuMemSetAccess(base, 2 * MIB, &read_write, 1), INVALID_VALUE);
    OK(cuMemSetAccess(base, 8 * MIB, &read_write, 1));
    OK(cuMemsetD8(base + 4 * MIB - 1, 1, 2));
    ck_assert_int_eq(peek(base + 4 * MIB), 1);
    FAILS(cuMemUnmap(base, 2 * MIB), INVALID_VALUE);
    FAILS(cuMemAddressFree(base, 8 * MIB), INVALID_VALUE);
    ck_assert_uint_eq(available(), before - 8 * MIB);
    OK(cuMemsetD8Async(base, 1, 1, first));
    OK(cuMemUnmap(base, 8 * MIB));
    ck_assert_uint_eq(available(), before);
    FAILS(cuCtxSynchronize(), ILLEGAL_ADDRESS);
}

START_TEST(an_exported_descriptor_keeps_its_memory)
{
    CUmemAllocationProp shareable = on_device;
    CUmemAllocationHandleType type = CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR;
    CUmemGenericAllocationHandle handle;
    CUdeviceptr base;
    int file;
    shareable.requestedHandleTypes = type;
    OK(cuMemAddressReserve(&base, 2 * MIB, 0, 0, 0));
    OK(cuMemCreate(&handle, 2 * MIB, &shareable, 0));
    for (int round = 0; round < 2; round++) {
        OK(cuMemMap(base, 2 * MIB, 0, handle, 0));
        OK(cuMemSetAccess(base, 2 * MIB, &read_write, 1));
        ck_assert_int_eq(peek(base), round ? 9 : 0xcd);
        OK(cuMemsetD8(base, 9, 1));
        OK(cuCtxSynchronize());
        OK(cuMemExportToShareableHandle(&file, handle, type, 0));
        OK(cuMemUnmap(base, 2 * MIB));
        OK(cuMemRelease(handle));
        OK(cuMemImportFromShareableHandle(&handle, (void *)(intptr_t)file, type));
    }
}

START_TEST(a_forked_child_cannot_use_cuda)
{
    pid_t child = fork();
    if (!child)
        _exit(cuInit(0) == CUDA_ERROR_NOT_INITIALIZED ? (int)cuMemFree(block) : 0);
    ck_assert_int_eq(WEXITSTATUS(status_of(child)), CUDA_ERROR_NOT_INITIALIZED);
    OK(cuMemFree(block));
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("simulated device");
    TCase *tests = tcase_create("rules");
    tcase_add_checked_fixture(tests, start, NULL);
    tcase_add_test(tests, the_host_faults_on_device_memory);
    tcase_add_test(tests, ranges_are_checked);
    tcase_add_test(tests, the_whole_device_can_be_had_and_no_more);
    tcase_add_test(tests, addresses_are_the_lowest_that_fit);
    tcase_add_test(tests, unordered_work_lands_on_top_of_later_work);
    tcase_add_loop_test(tests, each_way_to_order_work_does, 0, 4);
    tcase_add_test(tests, the_legacy_stream_waits_for_blocking_streams);
    tcase_add_loop_test(tests, a_query_says_not_ready_and_then_ready, 0, 2);
    tcase_add_test(tests, an_event_behind_finished_work_is_done_at_once);
    tcase_add_test(tests, limits_take_device_memory);
    tcase_add_test(tests, a_free_runs_host_functions_which_may_not_call_cuda);
    tcase_add_test(tests, work_on_freed_memory_faults_until_a_reset);
    tcase_add_test(tests, a_context_takes_its_memory_with_it);
    tcase_add_loop_test(tests, the_capture_mode_decides_who_may_allocate, 0, 6);
    tcase_add_loop_test(tests, using_the_whole_context_ends_even_a_relaxed_capture, 0, 2);
    tcase_add_loop_test(tests, a_forked_capture_must_be_joined_and_runs_when_launched, 0, 2);
    tcase_add_test(tests, mappings_need_grants_and_go_whole);
    tcase_add_test(tests, an_exported_descriptor_keeps_its_memory);
    tcase_add_test(tests, a_forked_child_cannot_use_cuda);
    suite_add_tcase(suite, tests);
    return suite;
}
