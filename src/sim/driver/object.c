/* The register of handles, by which a stale or made-up one is an error and not a crash. */
#include <stdlib.h>

#include "sim/driver/driver.h"

static struct da_sim_range *objects;

uint64_t da_sim_next_id(void)
{
    static uint64_t last;
    return ++last;
}

unsigned da_sim_thread_id(void)
{
    static unsigned last;
    if (!da_sim_thread.id)
        da_sim_thread.id = ++last;
    return da_sim_thread.id;
}

void *da_sim_object_charged(size_t size, enum da_sim_kind kind, const void *owner, CUdevice device,
                            uint64_t charge)
{
    struct da_sim_object *object = calloc(1, size);
    if (!object || da_sim_device_charge(device, charge)) {
        free(object);
        return NULL;
    }
    *object = (struct da_sim_object){
        {.start = (uintptr_t)object, .size = 1}, kind, owner, device, charge};
    da_sim_tree_insert(&objects, &object->range);
    return object;
}

void *da_sim_object_new(size_t size, enum da_sim_kind kind, const void *owner)
{
    return da_sim_object_charged(size, kind, owner, 0, 0);
}

CUresult da_sim_object_grow(struct da_sim_object *object, uint64_t charge)
{
    TRY(da_sim_device_charge(object->device, charge));
    object->charge += charge;
    return CUDA_SUCCESS;
}

CUresult da_sim_object_check(const void *handle, enum da_sim_kind kind)
{
    const struct da_sim_object *object = da_sim_tree_at(objects, (uintptr_t)handle);
    return object && object->kind == kind ? CUDA_SUCCESS : CUDA_ERROR_INVALID_HANDLE;
}

static void destroy(struct da_sim_object *object)
{
    if (object->kind == DA_SIM_MODULE || object->kind == DA_SIM_LIBRARY)
        da_sim_objects_drop(object);
    da_sim_device_refund(object->device, object->charge);
    da_sim_tree_remove(&objects, &object->range);
    free(object);
}

void da_sim_objects_drop(const void *owner)
{
    struct da_sim_object *object;
    for (uint64_t next = 0; (object = da_sim_tree_from(objects, next));) {
        next = da_sim_range_end(&object->range);
        if (object->owner == owner)
            destroy(object);
    }
}

CUresult da_sim_object_destroy(void *handle, enum da_sim_kind kind)
{
    TRY(da_sim_object_check(handle, kind));
    destroy(handle);
    return CUDA_SUCCESS;
}
