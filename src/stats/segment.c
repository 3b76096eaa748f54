/* The System V calls. */
#include "stats/segment.h"

#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

#define OWNER_ONLY (S_IRUSR | S_IWUSR)

static void *attach(int id, int flags)
{
    void *memory = shmat(id, NULL, flags);
    return (intptr_t)memory == -1 ? NULL : memory;
}

void *da_segment_make(size_t size, int *id)
{
    *id = shmget(IPC_PRIVATE, size, IPC_CREAT | SHM_NORESERVE | OWNER_ONLY);
    if (*id < 0)
        return NULL;
    void *memory = attach(*id, 0);
    shmctl(*id, IPC_RMID, NULL);
    return memory;
}

static bool accept_segment(int id, const struct shmid_ds *status, struct da_segment *segment)
{
    const struct ipc_perm *access = &status->shm_perm;
    *segment = (struct da_segment){id, status->shm_cpid, status->shm_segsz, status->shm_nattch};
    /* A maker can give a segment away, so its owner alone says nothing of who wrote it. */
    return access->uid == geteuid() && access->cuid == geteuid() &&
           (access->mode & (ACCESSPERMS | SHM_DEST)) == (OWNER_ONLY | SHM_DEST);
}

bool da_segment_describe(int id, struct da_segment *segment)
{
    struct shmid_ds status;
    return shmctl(id, IPC_STAT, &status) == 0 && accept_segment(id, &status, segment);
}

bool da_segment_next(int *position, struct da_segment *segment)
{
    union {
        struct shm_info all;
        struct shmid_ds one;
    } status;
    /*
     * gVisor returns 0 from both calls. It puts the last id in `used_ids`, and takes ids for
     * positions.
     */
    int last = shmctl(0, SHM_INFO, &status.one);
    for (last = last ? last : status.all.used_ids; *position <= last;) {
        int id = shmctl(*position, SHM_STAT, &status.one);
        id = id ? id : *position;
        ++*position;
        if (id >= 0 && accept_segment(id, &status.one, segment))
            return true;
    }
    return false;
}

void *da_segment_attach(int id, size_t size, bool writable)
{
    /* The segment is checked after attaching, since until then its id could pass to another. */
    struct da_segment segment;
    void *memory = attach(id, writable ? 0 : SHM_RDONLY);
    if (!memory || (da_segment_describe(id, &segment) && segment.size == size))
        return memory;
    da_segment_detach(memory);
    return NULL;
}

void da_segment_detach(const void *memory)
{
    shmdt(memory);
}

void da_segment_abandon(void *memory, size_t size)
{
    int flags = MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    if (mmap(memory, size, PROT_READ | PROT_WRITE, flags, -1, 0) == MAP_FAILED)
        da_segment_detach(memory);
}
