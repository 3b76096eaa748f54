/* Asking the driver about each device, once. */
#include "pool/devices.h"

#include "base/text.h"
#include "driver/current.h"
#include "pool/backing.h"
#include "pool/driver_pools.h"
#include "process/environment.h"
#include "stats/shared.h"

/* Advice needs about this many regions, and the question then costs under 2% of the calls. */
#define REGIONS_PER_READING 50

static struct da_machine machine DA_PER_PROCESS;
static struct da_balance nowhere DA_PER_PROCESS;

/* The last is for `nowhere`. */
static _Atomic(struct da_balance *) balances[DA_MOST_DEVICES + 1] DA_PER_PROCESS;
static struct da_lock opening DA_PER_PROCESS;

static struct da_balance *open_balance(size_t index, struct da_balance *balance,
                                       const struct da_balance *facts)
{
    da_lock(&opening);
    if (!machine.recount) {
        machine.recount = da_recount_driver_pools;
        machine.trim_pools = da_trim_driver_pools;
        machine.has_room = da_driver_has_room_for;
    }
    if (!balances[index]) {
        *balance = *facts;
        balance->machine = &machine;
        balances[index] = balance;
    }
    da_unlock(&opening);
    return balance;
}

struct da_balance *da_balance_of(CUdevice device)
{
    size_t bytes;
    bool is_valid = device >= 0 && device < DA_MOST_DEVICES;
    struct da_balance *known = balances[is_valid ? device : DA_MOST_DEVICES];
    if (DA_LIKELY(known))
        return known;
    struct da_balance facts = {.device = -1, .device_bytes = UINT64_MAX};
    if (!is_valid || da_driver.cuDeviceTotalMem_v2(&bytes, device) != CUDA_SUCCESS)
        return open_balance(DA_MOST_DEVICES, &nowhere, &facts);
    facts.device = device;
    facts.is_integrated = da_device_attribute(device, CU_DEVICE_ATTRIBUTE_INTEGRATED);
    facts.has_vmm =
        da_device_attribute(device, CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED);
    da_balance_init(&facts, da_process_settings(), bytes);
    return open_balance((size_t)device, &da_shared()->devices[device].balance, &facts);
}

CUdevice da_current_device(void)
{
    CUdevice device;
    return da_driver.cuCtxGetDevice(&device) == CUDA_SUCCESS ? device : -1;
}

int da_device_count(void)
{
    int count = 0;
    da_driver.cuDeviceGetCount(&count);
    return count < DA_MOST_DEVICES ? count : DA_MOST_DEVICES;
}

CUmemoryPool da_default_pool_of(CUdevice device)
{
    CUmemoryPool pool;
    return da_driver.cuDeviceGetDefaultMemPool(&pool, device) == CUDA_SUCCESS ? pool : NULL;
}

CUdevice da_device_of_default_pool(CUmemoryPool pool, CUdevice likely)
{
    if (!pool)
        return -1;
    if (likely >= 0 && da_default_pool_of(likely) == pool)
        return likely;
    for (CUdevice device = 0, count = da_device_count(); device < count; device++)
        if (da_default_pool_of(device) == pool)
            return device;
    return -1;
}

uint64_t da_available_bytes(struct da_balance *balance)
{
    if (!balance->available) {
        uint64_t left = da_driver_free_bytes();
        balance->available = left == UINT64_MAX ? 0 : left + da_balance_held(balance);
    }
    return balance->available;
}

void da_watch_available(struct da_balance *balance)
{
    static atomic_uint regions[DA_MOST_DEVICES] DA_PER_PROCESS;
    bool is_due = ++regions[balance->device] % REGIONS_PER_READING == 0;
    uint64_t left = is_due ? da_driver_free_bytes() : UINT64_MAX;
    if (left == UINT64_MAX)
        return;
    /* The pools' idle bytes may be out of date, and too little is the safe side. */
    uint64_t now =
        left + da_less_or_zero(da_balance_held(balance), balance->held[DA_KIND_IDLE_IN_POOLS]);
    if (!balance->least_available || now < balance->least_available)
        balance->least_available = now;
}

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

void da_note_gpu(CUdevice device)
{
    static atomic_bool asked[DA_MOST_DEVICES] DA_PER_PROCESS;
    if (device < 0 || device >= DA_MOST_DEVICES || asked[device] ||
        atomic_exchange(&asked[device], true))
        return;
    struct da_shared *shared = da_shared();
    struct da_shared_device *entry = &shared->devices[device];
    const struct da_balance *balance = da_balance_of(device);
    find_name(&entry->gpu, device);
    find_uuid(&entry->gpu, device);
    entry->gpu.total_bytes = da_is_a_device(balance) ? balance->device_bytes : 0;
    entry->is_used = true;
    da_lock(&opening);
    shared->device_count = (uint32_t)da_max(shared->device_count, (uint64_t)device + 1);
    da_unlock(&opening);
}
