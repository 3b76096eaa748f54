/*
 * The bytes of device memory. They are never mapped, and cost nothing until written. Another
 * process reaches them through /proc, and they vanish with their last user.
 */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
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
    return (struct da_sim_store){UNIT, file, true};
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
        *store = (struct da_sim_store){end + UNIT, file, false};
        end = store->offset + da_sim_round_up(size, UNIT);
    }
    return CUDA_SUCCESS;
}

void da_sim_store_release(struct da_sim_store *store, uint64_t size)
{
    if (store->own_file)
        close(store->file);
    else if (store->offset)
        fallocate(store->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)(store->offset - UNIT), (off_t)(UNIT + da_sim_round_up(size, UNIT)));
    *store = (struct da_sim_store){0};
}

static void flip(unsigned char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        bytes[i] ^= FRESH;
}

CUresult da_sim_store_read(const struct da_sim_store *store, uint64_t at, void *bytes, size_t count)
{
    ssize_t got = store->offset ? pread(store->file, bytes, count, (off_t)(store->offset + at)) : 0;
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
    ssize_t written = pwrite(store->file, bytes, count, (off_t)(store->offset + at));
    return written == (ssize_t)count ? CUDA_SUCCESS : CUDA_ERROR_OPERATING_SYSTEM;
}

bool da_sim_store_set_label(const struct da_sim_store *store, const void *label)
{
    off_t at = (off_t)(store->offset - UNIT);
    return pwrite(store->file, label, DA_SIM_LABEL_BYTES, at) == DA_SIM_LABEL_BYTES;
}

bool da_sim_store_label(const struct da_sim_store *store, void *label)
{
    off_t at = (off_t)(store->offset - UNIT);
    return pread(store->file, label, DA_SIM_LABEL_BYTES, at) == DA_SIM_LABEL_BYTES;
}
