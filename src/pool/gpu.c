/* A device's entry in CUDA_VISIBLE_DEVICES, its UUID and its size. */
#include "pool/gpu.h"

#include "base/text.h"
#include "driver/driver.h"
#include "process/environment.h"
#include "stats/shared.h"

static void find_name(struct da_gpu *gpu, int device)
{
    const char *list = da_environment_value("CUDA_VISIBLE_DEVICES");
    for (int i = 0; list && i < device; i++)
        list = strchr(list, ',') ? strchr(list, ',') + 1 : NULL;
    list = list ? list + strspn(list, " ") : "";
    int length = (int)strcspn(list, ", ");
    if (length)
        snprintf(gpu->name, sizeof gpu->name, "%.*s", length, list);
    else
        snprintf(gpu->name, sizeof gpu->name, "%d", device);
    da_make_printable(gpu->name);
}

static void find_uuid(struct da_gpu *gpu, int device)
{
    CUuuid uuid;
    struct da_text text = {gpu->uuid, 0, sizeof gpu->uuid};
    if (da_driver.cuDeviceGetUuid_v2(&uuid, device) != CUDA_SUCCESS)
        return;
    for (size_t i = 0; i < sizeof uuid.bytes; i++) {
        bool starts_group = i == 4 || i == 6 || i == 8 || i == 10;
        da_put(&text, "%s%02x", !i ? "GPU-" : starts_group ? "-" : "", (uint8_t)uuid.bytes[i]);
    }
}

void da_note_gpu(int device)
{
    static atomic_bool asked[DA_MOST_GPUS] DA_PER_PROCESS;
    if (device < 0 || device >= DA_MOST_GPUS || asked[device] ||
        atomic_exchange(&asked[device], true))
        return;
    struct da_shared *shared = da_shared();
    struct da_gpu *gpu = &shared->gpus[device];
    size_t bytes;
    find_name(gpu, device);
    find_uuid(gpu, device);
    gpu->total_bytes = da_driver.cuDeviceTotalMem_v2(&bytes, device) == CUDA_SUCCESS ? bytes : 0;
    shared->knows_gpu[device] = true;
}
