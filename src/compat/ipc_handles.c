#include "compat/ipc_handles.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "base/pages.h"
#include "base/slabs.h"
#include "base/tree.h"
#include "stats/segment.h"

#define MAGIC "dvalloc"
#define FORMAT '2'

/* Only a handle and its record have it, so nobody can put another record in that one's place. */
struct secret {
    uint64_t words[2];
};

struct block_handle {
    char magic[sizeof MAGIC - 1];
    char format;
    int32_t segment;
    uint32_t index; /* of the record in the segment */
    struct secret secret;
    uint64_t offset;
    uint64_t size;
    uint64_t block_id;
    uint64_t checksum; /* of the rest, and of the record */
};

_Static_assert(sizeof(struct block_handle) == sizeof(CUipcMemHandle), "it replaces the driver's");

struct record {
    struct secret secret;
    CUipcMemHandle region;
};

#define SEGMENT_BYTES DA_MIB
#define RECORDS (SEGMENT_BYTES / sizeof(struct record))

/* Where a record is. */
struct place {
    struct record *records; /* the whole segment, which stays until the process ends */
    int segment;
    uint32_t index;
};

/* One for each address at which a region was exported, so that there are few. */
struct slot {
    struct da_range range;
    struct place place;
};

/* A process that changes its user needs new segments, since the old ones are closed to that one. */
struct user {
    struct da_range range; /* based at the user's number */
    struct da_tree slots;
    struct place unused;
};

static struct exports {
    struct da_lock lock;
    struct da_tree users;
    struct da_host host;
    struct da_slabs user_pool;
    struct da_slabs slot_pool;
} exports;

/* FNV-1a. */
static uint64_t mix(uint64_t sum, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)data)[i]) * UINT64_C(0x100000001b3);
    return sum;
}

static uint64_t checksum(const struct block_handle *handle, const struct record *record)
{
    uint64_t start = UINT64_C(0xcbf29ce484222325);
    return mix(mix(start, handle, offsetof(struct block_handle, checksum)), record, sizeof *record);
}

static struct user *current_user(void)
{
    if (!exports.user_pool.host) {
        exports.host = da_host_start(&da_pages);
        exports.user_pool = da_slabs_start(&exports.host, sizeof(struct user));
        exports.slot_pool = da_slabs_start(&exports.host, sizeof(struct slot));
    }
    uid_t number = geteuid();
    struct user *user = (struct user *)da_tree_at(&exports.users, number);
    if (user || !(user = da_slabs_take(&exports.user_pool)))
        return user;
    *user = (struct user){.range = {.base = number, .size = 1}};
    da_tree_insert(&exports.users, &user->range);
    return user;
}

static bool make_room(struct place *unused)
{
    if (unused->records && unused->index < RECORDS)
        return true;
    unused->index = 0;
    unused->records = da_segment_make(SEGMENT_BYTES, &unused->segment);
    /* Or a child would keep the segment after we have gone. */
    if (unused->records)
        madvise(unused->records, SEGMENT_BYTES, MADV_DONTFORK);
    return unused->records != NULL;
}

static struct slot *slot_for(struct user *user, uint64_t region_base)
{
    struct slot *slot = (struct slot *)da_tree_at(&user->slots, region_base);
    if (slot || !make_room(&user->unused) || !(slot = da_slabs_take(&exports.slot_pool)))
        return slot;
    *slot = (struct slot){{.base = region_base, .size = 1}, user->unused};
    user->unused.index++;
    da_tree_insert(&user->slots, &slot->range);
    return slot;
}

static struct secret new_secret(void)
{
    struct secret secret;
    if (getrandom(&secret, sizeof secret, GRND_NONBLOCK) != sizeof secret)
        secret = (struct secret){{da_milliseconds(), (uintptr_t)&secret}};
    secret.words[0] |= 1; /* an unused record has zeros */
    return secret;
}

static struct block_handle publish(const struct place *place, const struct da_shared_block *block,
                                   uint64_t block_id)
{
    struct record *record = &place->records[place->index];
    /* A new region at an old address gets a new secret, which voids the old one's handles. */
    if (!record->secret.words[0] ||
        memcmp(&record->region, &block->region, sizeof block->region) != 0)
        *record = (struct record){new_secret(), block->region};
    struct block_handle made = {
        .format = FORMAT,
        .segment = place->segment,
        .index = place->index,
        .secret = record->secret,
        .offset = block->offset,
        .size = block->size,
        .block_id = block_id,
    };
    memcpy(made.magic, MAGIC, sizeof made.magic);
    made.checksum = checksum(&made, record);
    return made;
}

CUresult da_block_handle_make(CUipcMemHandle *handle, const struct da_shared_block *block,
                              uint64_t region_base, uint64_t block_id)
{
    int saved = errno;
    struct block_handle made;
    da_lock(&exports.lock);
    struct user *user = current_user();
    struct slot *slot = user ? slot_for(user, region_base) : NULL;
    if (slot)
        made = publish(&slot->place, block, block_id);
    da_unlock(&exports.lock);
    if (slot)
        memcpy(handle, &made, sizeof made);
    else
        da_message("cannot export an IPC handle: no host memory or System V segment is left");
    errno = saved;
    return slot ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

bool da_is_block_handle(const CUipcMemHandle *handle)
{
    return !memcmp(handle, MAGIC, sizeof MAGIC - 1);
}

/* NULL, or what is wrong with the handle. */
static const char *read_record(const struct block_handle *handle, struct record *record)
{
    if (handle->format != FORMAT)
        return "it is from another version of devalloc";
    if (handle->index >= RECORDS)
        return "it is damaged";
    const struct record *records = da_segment_attach(handle->segment, SEGMENT_BYTES, false);
    if (!records)
        return "its exporter has ended, or has another user or IPC namespace";
    *record = records[handle->index];
    da_segment_detach(records);
    bool matches = !memcmp(&record->secret, &handle->secret, sizeof record->secret) &&
                   handle->checksum == checksum(handle, record);
    return matches ? NULL : "it is damaged, or its memory has been freed";
}

CUresult da_block_handle_read(const CUipcMemHandle *handle, struct da_shared_block *block)
{
    int saved = errno;
    struct block_handle given;
    struct record record;
    memcpy(&given, handle, sizeof given);
    const char *problem = read_record(&given, &record);
    if (problem)
        da_message("cannot open an IPC handle: %s", problem);
    else
        *block = (struct da_shared_block){record.region, given.offset, given.size};
    errno = saved;
    return problem ? CUDA_ERROR_INVALID_HANDLE : CUDA_SUCCESS;
}

void da_block_handles_after_fork(void)
{
    exports = (struct exports){0};
}
