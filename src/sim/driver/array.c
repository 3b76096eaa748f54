/* Arrays take device memory, and hold no data. */
#include "sim/driver/work.h"

static unsigned channel_bytes(CUarray_format format)
{
    switch (format) {
    case CU_AD_FORMAT_UNSIGNED_INT8:
    case CU_AD_FORMAT_SIGNED_INT8:
        return 1;
    case CU_AD_FORMAT_UNSIGNED_INT16:
    case CU_AD_FORMAT_SIGNED_INT16:
    case CU_AD_FORMAT_HALF:
        return 2;
    case CU_AD_FORMAT_UNSIGNED_INT32:
    case CU_AD_FORMAT_SIGNED_INT32:
    case CU_AD_FORMAT_FLOAT:
        return 4;
    default:
        return 0;
    }
}

static uint64_t extent(size_t size, unsigned level)
{
    return size >> level ? size >> level : 1;
}

static CUresult create(void **out, enum da_sim_kind kind, const CUDA_ARRAY3D_DESCRIPTOR *shape,
                       unsigned levels)
{
    enum {
        LEVELS = 18,
        LARGEST = 1 << (LEVELS - 1)
    };
    if (!out || !shape || !shape->Width || shape->Width > LARGEST || shape->Height > LARGEST ||
        shape->Depth > LARGEST || !channel_bytes(shape->Format) ||
        (shape->NumChannels != 1 && shape->NumChannels != 2 && shape->NumChannels != 4))
        return CUDA_ERROR_INVALID_VALUE;
    bool has_layers = shape->Flags & (CUDA_ARRAY3D_LAYERED | CUDA_ARRAY3D_CUBEMAP);
    uint64_t elements = 0;
    for (unsigned level = 0; level == 0 || (level < levels && level < LEVELS); level++)
        elements += extent(shape->Width, level) * extent(shape->Height, level) *
                    extent(shape->Depth, has_layers ? 0 : level);
    uint64_t bytes = elements * shape->NumChannels * channel_bytes(shape->Format);
    CUcontext context = da_sim_thread.current->root;
    *out =
        da_sim_object_charged(sizeof(struct da_sim_object), kind, context, context->device, bytes);
    return *out ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_sim_array_create(CUarray *out, const CUDA_ARRAY3D_DESCRIPTOR *shape)
{
    return create((void **)out, DA_SIM_ARRAY, shape, 1);
}

CUresult da_sim_array_create_2d(CUarray *out, const CUDA_ARRAY_DESCRIPTOR *flat)
{
    if (!flat)
        return CUDA_ERROR_INVALID_VALUE;
    CUDA_ARRAY3D_DESCRIPTOR shape = {flat->Width,  flat->Height,      0,
                                     flat->Format, flat->NumChannels, 0};
    return da_sim_array_create(out, &shape);
}

CUresult da_sim_mipmap_create(CUmipmappedArray *out, const CUDA_ARRAY3D_DESCRIPTOR *shape,
                              unsigned levels)
{
    return create((void **)out, DA_SIM_MIPMAP, shape, levels);
}

/* Like cuMemFree, this waits for the context's work. */
static CUresult destroy(void *handle, enum da_sim_kind kind)
{
    TRY(da_sim_object_check(handle, kind));
    TRY(da_sim_work_finish_context((CUcontext)((struct da_sim_object *)handle)->owner, true));
    return da_sim_object_destroy(handle, kind);
}

CUresult da_sim_array_destroy(CUarray array)
{
    return destroy(array, DA_SIM_ARRAY);
}

CUresult da_sim_mipmap_destroy(CUmipmappedArray mipmap)
{
    return destroy(mipmap, DA_SIM_MIPMAP);
}
