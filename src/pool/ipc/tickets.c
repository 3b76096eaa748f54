#include "pool/ipc/tickets.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "base/pages.h"
#include "base/pool.h"
#include "base/tree.h"

#define FILE_NAME "devalloc-ipc"
#define LINK_TEXT "/memfd:" FILE_NAME " (deleted)"

/* The last byte is the format's version. */
static const char magic[8] = "dvalloc1";

struct ticket {
    char magic[8];
    uint32_t process;
    uint32_t descriptor;
    uint64_t position; /* of the record in the file */
    uint64_t nonce;
    uint64_t offset;
    uint64_t size;
    uint64_t block_id;
    uint64_t checksum; /* of the rest, and of the record */
};

_Static_assert(sizeof(struct ticket) == sizeof(CUipcMemHandle), "a ticket stands in for a handle");

struct record {
    uint64_t nonce;
    CUipcMemHandle region;
};

/* One for each address at which a region was exported, so the file stays small. */
struct slot {
    struct da_range range;
    uint64_t position;
    struct record record;
};

static struct channel {
    struct da_lock lock;
    int descriptor; /* 0 until there is a file */
    struct stat identity;
    uint64_t length;
    struct da_tree slots;
    struct da_host host;
    struct da_pool slot_records;
} channel;

/* FNV-1a. */
static uint64_t mix(uint64_t sum, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)data)[i]) * UINT64_C(0x100000001b3);
    return sum;
}

static uint64_t checksum(const struct ticket *ticket, const struct record *record)
{
    uint64_t sum = mix(UINT64_C(0xcbf29ce484222325), ticket, offsetof(struct ticket, checksum));
    return mix(sum, record, sizeof *record);
}

/* The program may have closed our descriptor, and opened a file of its own under that number. */
static bool channel_is_open(void)
{
    struct stat now;
    return channel.descriptor && !fstat(channel.descriptor, &now) &&
           now.st_dev == channel.identity.st_dev && now.st_ino == channel.identity.st_ino;
}

static bool open_channel(void)
{
    if (channel_is_open())
        return true;
    da_pool_clear(&channel.slot_records);
    channel.host = da_host_start(&da_pages);
    channel.slot_records = da_pool_start(&channel.host, sizeof(struct slot));
    channel.slots = (struct da_tree){0};
    channel.length = 0;
    channel.descriptor = 0;

    int made = memfd_create(FILE_NAME, MFD_CLOEXEC);
    if (made < 0)
        return false;
    int descriptor = fchmod(made, S_IRUSR) ? -1 : fcntl(made, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(made);
    if (descriptor < 0)
        return false;
    fstat(descriptor, &channel.identity);
    channel.descriptor = descriptor;
    return true;
}

static struct slot *slot_for(uint64_t region_base)
{
    struct slot *slot = (struct slot *)da_tree_at(&channel.slots, region_base);
    if (slot || !(slot = da_pool_take(&channel.slot_records)))
        return slot;
    *slot = (struct slot){.range = {.base = region_base, .size = 1}, .position = channel.length};
    channel.length += sizeof(struct record);
    da_tree_insert(&channel.slots, &slot->range);
    return slot;
}

/* A new region at an old address gets a new nonce, which voids the tickets for the old one. */
static bool publish(struct slot *slot, const CUipcMemHandle *region)
{
    if (slot->record.nonce && !memcmp(&slot->record.region, region, sizeof *region))
        return true;
    struct record record = {.region = *region};
    if (getrandom(&record.nonce, sizeof record.nonce, GRND_NONBLOCK) < 0)
        record.nonce = da_milliseconds();
    record.nonce |= 1;
    if (lseek(channel.descriptor, (off_t)slot->position, SEEK_SET) < 0 ||
        da_write_all(channel.descriptor, &record, sizeof record))
        return false;
    slot->record = record;
    return true;
}

CUresult da_ticket_issue(CUipcMemHandle *ticket, const struct da_shared_block *block,
                         uint64_t region_base, uint64_t block_id)
{
    int saved = errno;
    da_lock(&channel.lock);
    struct slot *slot = open_channel() ? slot_for(region_base) : NULL;
    bool published = slot && publish(slot, &block->region);
    if (published) {
        struct ticket made = {
            .process = (uint32_t)getpid(),
            .descriptor = (uint32_t)channel.descriptor,
            .position = slot->position,
            .nonce = slot->record.nonce,
            .offset = block->offset,
            .size = block->size,
            .block_id = block_id,
        };
        memcpy(made.magic, magic, sizeof magic);
        made.checksum = checksum(&made, &slot->record);
        memcpy(ticket, &made, sizeof made);
    }
    da_unlock(&channel.lock);
    if (!published)
        da_message("cannot export an IPC handle: no file descriptor or host memory is left");
    errno = saved;
    return published ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

bool da_is_ticket(const CUipcMemHandle *handle)
{
    return !memcmp(handle, magic, sizeof magic);
}

/* A damaged ticket could name any file of any process, so the name is checked before it is opened.
 */
static bool read_record(const struct ticket *ticket, struct record *record)
{
    char path[64];
    char link[sizeof LINK_TEXT];
    snprintf(path, sizeof path, "/proc/%u/fd/%u", ticket->process, ticket->descriptor);
    if (readlink(path, link, sizeof link) != sizeof link - 1 ||
        memcmp(link, LINK_TEXT, sizeof link - 1) != 0)
        return false;
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (descriptor < 0)
        return false;
    struct stat file;
    bool whole =
        !fstat(descriptor, &file) && S_ISREG(file.st_mode) && file.st_uid == geteuid() &&
        pread(descriptor, record, sizeof *record, (off_t)ticket->position) == sizeof *record;
    close(descriptor);
    return whole;
}

CUresult da_ticket_redeem(const CUipcMemHandle *ticket, struct da_shared_block *block)
{
    int saved = errno;
    struct ticket given;
    struct record record;
    memcpy(&given, ticket, sizeof given);
    bool valid = read_record(&given, &record) && record.nonce == given.nonce &&
                 given.checksum == checksum(&given, &record);
    errno = saved;
    if (!valid) {
        da_message("cannot open an IPC handle from process %u: it is damaged or stale, or that "
                   "process has ended, or has another user or PID namespace",
                   given.process);
        return CUDA_ERROR_INVALID_HANDLE;
    }
    *block = (struct da_shared_block){record.region, given.offset, given.size};
    return CUDA_SUCCESS;
}

void da_tickets_after_fork(void)
{
    if (channel_is_open())
        close(channel.descriptor);
    channel = (struct channel){0};
}
