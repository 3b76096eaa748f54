/* The IPC handles of blocks, without a driver. Its handles are made up here. */
#include <errno.h>
#include <string.h>
#include <sys/resource.h>

#include "compat/ipc_handles.h"
#include "support/suite.h"

/* More than two segments hold. */
#define REGIONS 30000
#define REGION_BYTES (2 * DA_MIB)

static struct da_shared_block block_in(uint64_t region, uint64_t offset)
{
    struct da_shared_block block = {.offset = offset, .size = 512};
    for (size_t at = 0; at < sizeof block.region; at += sizeof region)
        memcpy(block.region.reserved + at, &region, sizeof region);
    return block;
}

static CUipcMemHandle handle_for(struct da_shared_block block, uint64_t region_base)
{
    CUipcMemHandle handle;
    ck_assert_int_eq(da_block_handle_make(&handle, &block, region_base, 1), CUDA_SUCCESS);
    return handle;
}

static bool stands_for(CUipcMemHandle handle, struct da_shared_block expected)
{
    struct da_shared_block block;
    return da_is_block_handle(&handle) && da_block_handle_read(&handle, &block) == CUDA_SUCCESS &&
           !memcmp(&block, &expected, sizeof block);
}

static bool is_refused(CUipcMemHandle handle)
{
    struct da_shared_block block;
    return da_block_handle_read(&handle, &block) == CUDA_ERROR_INVALID_HANDLE;
}

START_TEST(handles_outlast_a_full_segment)
{
    static CUipcMemHandle handles[REGIONS];
    for (uint64_t i = 0; i < REGIONS; i++)
        handles[i] = handle_for(block_in(i, i % 7 * 512), i * REGION_BYTES);
    for (uint64_t i = REGIONS - 1; i < REGIONS; i -= 97)
        ck_assert(stands_for(handles[i], block_in(i, i % 7 * 512)));
}
END_TEST

START_TEST(a_new_region_voids_only_the_handles_for_its_address)
{
    CUipcMemHandle old = handle_for(block_in(1, 512), REGION_BYTES);
    CUipcMemHandle neighbour = handle_for(block_in(2, 512), 2 * REGION_BYTES);
    CUipcMemHandle sibling = handle_for(block_in(1, 1024), REGION_BYTES);
    ck_assert(stands_for(old, block_in(1, 512)) && stands_for(sibling, block_in(1, 1024)));

    ck_assert(stands_for(handle_for(block_in(3, 512), REGION_BYTES), block_in(3, 512)));
    ck_assert(is_refused(old) && is_refused(sibling));
    ck_assert(stands_for(neighbour, block_in(2, 512)));
}
END_TEST

START_TEST(a_refusal_leaves_errno_alone)
{
    CUipcMemHandle handle = handle_for(block_in(1, 0), REGION_BYTES);
    for (size_t at = 0; at < sizeof handle; at++) {
        CUipcMemHandle changed = handle;
        changed.reserved[at] ^= 0x40;
        errno = EDOM;
        bool refused = is_refused(changed);
        int after = errno;
        ck_assert(refused && after == EDOM);
    }
}
END_TEST

START_TEST(an_export_without_memory_fails_and_can_be_tried_again)
{
    struct rlimit usual;
    struct da_shared_block block = block_in(1, 0);
    CUipcMemHandle handle;
    ck_assert_int_eq(getrlimit(RLIMIT_AS, &usual), 0);
    setrlimit(RLIMIT_AS, &(struct rlimit){0, usual.rlim_max});
    CUresult result = da_block_handle_make(&handle, &block, REGION_BYTES, 1);
    setrlimit(RLIMIT_AS, &usual);
    ck_assert_int_eq(result, CUDA_ERROR_OUT_OF_MEMORY);
    ck_assert(stands_for(handle_for(block, REGION_BYTES), block));
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("handles");
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, handles_outlast_a_full_segment);
    tcase_add_test(tests, a_new_region_voids_only_the_handles_for_its_address);
    tcase_add_test(tests, a_refusal_leaves_errno_alone);
    tcase_add_test(tests, an_export_without_memory_fails_and_can_be_tried_again);
    Suite *suite = suite_create("handles");
    suite_add_tcase(suite, tests);
    return suite;
}
