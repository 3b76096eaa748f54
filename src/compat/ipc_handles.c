/* The form of a block's handle, and the shared entries that it points to. */
#include "compat/ipc_handles.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "base/pages.h"
#include "base/tree.h"
#include "stats/segment.h"

#define MAGIC "dvalloc"
#define FORMAT '2'

/*
 * A random number that only a handle and its entry have, so that nobody can swap the entry for
 * another.
 */
struct secret {
    uint64_t words[2];
};

struct block_handle {
    char magic[sizeof MAGIC - 1];
    char format;
    int32_t segment;
    uint32_t index; /* of the entry in the segment */
    struct secret secret;
    uint64_t offset;
    uint64_t size;
    uint64_t block_id;
    uint64_t checksum; /* of the rest, and of the entry */
};

_Static_assert(sizeof(struct block_handle) == sizeof(CUipcMemHandle), "it replaces the driver's");

struct entry {
    struct secret secret;
    CUipcMemHandle region;
};

#define SEGMENT_BYTES DA_MIB
#define ENTRIES (SEGMENT_BYTES / sizeof(struct entry))

/* Where an entry is. */
struct place {
    struct entry *entries; /* the whole segment, which stays until the process ends */
    int segment;
    uint32_t index;
};

/*
 * The entry for an address at which a region was exported. It is reused, so that entries stay few.
 */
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

static struct {
    struct da_lock lock;
    struct da_tree users;

    struct da_slabs user_records;
    struct da_slabs slot_records;
} exports DA_PER_PROCESS;

/* FNV-1a. */
static uint64_t mix(uint64_t sum, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)data)[i]) * UINT64_C(0x100000001b3);
    return sum;
}

static uint64_t checksum(const struct block_handle *handle, const struct entry *entry)
{
    uint64_t start = UINT64_C(0xcbf29ce484222325);
    return mix(mix(start, handle, offsetof(struct block_handle, checksum)), entry, sizeof *entry);
}

static struct user *current_user(void)
{
    uid_t number = geteuid();
    struct user *user = (struct user *)da_tree_at(&exports.users, number);
    if (user || !(user = da_pages_record(&exports.user_records, sizeof *user)))
        return user;
    *user = (struct user){.range = {.base = number, .size = 1}};
    da_tree_insert(&exports.users, &user->range);
    return user;
}

static bool make_room(struct place *unused)
{
    if (unused->entries && unused->index < ENTRIES)
        return true;
    unused->index = 0;
    unused->entries = da_segment_make(SEGMENT_BYTES, &unused->segment);
    /* Otherwise a child would keep the segment after we have gone. */
    if (unused->entries)
        madvise(unused->entries, SEGMENT_BYTES, MADV_DONTFORK);
    return unused->entries != NULL;
}

static struct slot *slot_for(struct user *user, uint64_t region_base)
{
    struct slot *slot = (struct slot *)da_tree_at(&user->slots, region_base);
    if (slot || !make_room(&user->unused) ||
        !(slot = da_pages_record(&exports.slot_records, sizeof *slot)))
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
    secret.words[0] |= 1; /* an unused entry has zeros */
    return secret;
}

static struct block_handle publish(const struct place *place, const struct da_shared_block *block,
                                   uint64_t block_id)
{
    struct entry *entry = &place->entries[place->index];
    /* A new region at an old address gets a new secret, which voids the old one's handles. */
    if (!entry->secret.words[0] ||
        memcmp(&entry->region, &block->region, sizeof block->region) != 0)
        *entry = (struct entry){new_secret(), block->region};
    struct block_handle made = {
        .format = FORMAT,
        .segment = place->segment,
        .index = place->index,
        .secret = entry->secret,
        .offset = block->offset,
        .size = block->size,
        .block_id = block_id,
    };
    memcpy(made.magic, MAGIC, sizeof made.magic);
    made.checksum = checksum(&made, entry);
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

/* Copies a handle's entry. Returns NULL, or what is wrong with the handle. */
static const char *read_entry(const struct block_handle *handle, struct entry *entry)
{
    if (handle->format != FORMAT)
        return "it is from another version of devalloc";
    if (handle->index >= ENTRIES)
        return "it is damaged";
    const struct entry *entries = da_segment_attach(handle->segment, SEGMENT_BYTES, false);
    if (!entries)
        return "its exporter has ended, or has another user or IPC namespace. Share the namespace "
               "(--ipc=host), or run the exporter with DEVALLOC_STRATEGY=native";
    *entry = entries[handle->index];
    da_segment_detach(entries);
    bool matches = !memcmp(&entry->secret, &handle->secret, sizeof entry->secret) &&
                   handle->checksum == checksum(handle, entry);
    return matches ? NULL : "it is damaged, or its memory has been freed";
}

CUresult da_block_handle_read(const CUipcMemHandle *handle, struct da_shared_block *block)
{
    int saved = errno;
    struct block_handle given;
    struct entry entry;
    memcpy(&given, handle, sizeof given);
    const char *problem = read_entry(&given, &entry);
    if (problem)
        da_message("cannot open an IPC handle: %s", problem);
    else
        *block = (struct da_shared_block){entry.region, given.offset, given.size};
    errno = saved;
    return problem ? CUDA_ERROR_INVALID_HANDLE : CUDA_SUCCESS;
}
