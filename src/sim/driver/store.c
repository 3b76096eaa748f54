/*
 * The bytes of device memory. They cost nothing until written, take no address space until they are
 * shared by legacy IPC, and vanish with their last user.
 */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

#include "sim/driver/memory.h"

enum {
    /* A whole number of pages on any system, so that a release frees them all. */
    UNIT = 1 << 16,
    /* Bytes are stored XORed with this, so that new memory does not read as zeros. */
    FRESH = 0xcd,
};

static int new_file(void)
{
    return memfd_create("devalloc-simulated-device", MFD_CLOEXEC);
}

struct da_sim_store da_sim_store_adopt(int file)
{
    return (struct da_sim_store){.offset = UNIT, .file = file, .own_file = true};
}

CUresult da_sim_store_place(struct da_sim_store *store, uint64_t size, bool own_file)
{
    static int shared = -1;
    static uint64_t end;
    if (store->offset)
        return CUDA_SUCCESS;
    if (!own_file && shared < 0)
        shared = new_file();
    int file = own_file ? new_file() : shared;
    if (file < 0)
        return CUDA_ERROR_OPERATING_SYSTEM;
    if (own_file) {
        *store = da_sim_store_adopt(file);
    } else {
        *store = (struct da_sim_store){.offset = end + UNIT, .file = file};
        end = store->offset + da_sim_round_up(size, UNIT);
    }
    return CUDA_SUCCESS;
}

struct da_sim_store da_sim_store_attach(int segment)
{
    void *attached = shmat(segment, NULL, 0);
    if ((intptr_t)attached == -1)
        return (struct da_sim_store){0};
    return (struct da_sim_store){.offset = UNIT, .attached = attached, .segment = segment};
}

/* Skips the file's holes, so that they go on costing nothing. */
static bool copy_written(const struct da_sim_store *from, unsigned char *to, uint64_t size)
{
    off_t start = (off_t)from->offset;
    off_t end = start + (off_t)size;
    for (off_t at = start; (at = lseek(from->file, at, SEEK_DATA)) >= 0 && at < end;) {
        off_t count = end - at < UNIT ? end - at : UNIT;
        ssize_t got = pread(from->file, to + (at - start), (size_t)count, at);
        if (got <= 0)
            return false;
        at += got;
    }
    return true;
}

CUresult da_sim_store_share(struct da_sim_store *store, uint64_t size)
{
    int segment = shmget(IPC_PRIVATE, UNIT + size, SHM_NORESERVE | S_IRUSR | S_IWUSR);
    struct da_sim_store shared = da_sim_store_attach(segment);
    /* Linux lets it be attached for as long as anyone still has it. */
    shmctl(segment, IPC_RMID, NULL);
    if (!shared.attached)
        return CUDA_ERROR_OPERATING_SYSTEM;
    madvise(shared.attached, UNIT + size, MADV_DONTFORK);
    shared.own_segment = true;
    if (store->offset && !copy_written(store, shared.attached + UNIT, size)) {
        da_sim_store_release(&shared, size);
        return CUDA_ERROR_OPERATING_SYSTEM;
    }
    da_sim_store_release(store, size);
    *store = shared;
    return CUDA_SUCCESS;
}

void da_sim_store_release(struct da_sim_store *store, uint64_t size)
{
    if (store->own_segment)
        madvise(store->attached, UNIT + size, MADV_REMOVE);
    if (store->attached)
        shmdt(store->attached);
    else if (store->own_file)
        close(store->file);
    else if (store->offset)
        fallocate(store->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)(store->offset - UNIT), (off_t)(UNIT + da_sim_round_up(size, UNIT)));
    *store = (struct da_sim_store){0};
}

CUresult da_sim_store_map(const struct da_sim_store *store, uint64_t address, uint64_t size)
{
    struct stat status;
    off_t end = (off_t)(store->offset + size);
    bool mapped = fstat(store->file, &status) == 0 &&
                  (status.st_size >= end || ftruncate(store->file, end) == 0) &&
                  mmap(da_sim_pointer(address), size, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_FIXED, store->file, (off_t)store->offset) != MAP_FAILED;
    return mapped ? CUDA_SUCCESS : CUDA_ERROR_OPERATING_SYSTEM;
}

/* As pread and pwrite, wherever the store is. */
static ssize_t get(const struct da_sim_store *store, void *bytes, size_t count, uint64_t at)
{
    if (!store->attached)
        return pread(store->file, bytes, count, (off_t)at);
    memcpy(bytes, store->attached + at, count);
    return (ssize_t)count;
}

static ssize_t put(const struct da_sim_store *store, const void *bytes, size_t count, uint64_t at)
{
    if (!store->attached)
        return pwrite(store->file, bytes, count, (off_t)at);
    memcpy(store->attached + at, bytes, count);
    return (ssize_t)count;
}

static void flip(unsigned char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        bytes[i] ^= FRESH;
}

CUresult da_sim_store_read(const struct da_sim_store *store, uint64_t at, void *bytes, size_t count)
{
    ssize_t got = store->offset ? get(store, bytes, count, store->offset + at) : 0;
    if (got < 0)
        return CUDA_ERROR_OPERATING_SYSTEM;
    flip(bytes, (size_t)got);
    memset((char *)bytes + got, FRESH, count - (size_t)got);
    return CUDA_SUCCESS;
}

CUresult da_sim_store_write(const struct da_sim_store *store, uint64_t at, void *bytes,
                            size_t count)
{
    flip(bytes, count);
    ssize_t written = put(store, bytes, count, store->offset + at);
    return written == (ssize_t)count ? CUDA_SUCCESS : CUDA_ERROR_OPERATING_SYSTEM;
}

bool da_sim_store_set_label(const struct da_sim_store *store, const void *label)
{
    return put(store, label, DA_SIM_LABEL_BYTES, store->offset - UNIT) == DA_SIM_LABEL_BYTES;
}

bool da_sim_store_label(const struct da_sim_store *store, void *label)
{
    return get(store, label, DA_SIM_LABEL_BYTES, store->offset - UNIT) == DA_SIM_LABEL_BYTES;
}
