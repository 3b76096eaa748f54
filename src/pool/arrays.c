/* Estimating an array's size, and taking it through the ledger. */
#include "pool/arrays.h"

#include "pool/forward.h"
#include "pool/registry.h"

/* No device takes an extent above this, so the driver will refuse it for its own reason. */
#define LARGEST_EXTENT (UINT64_C(1) << 20)

static uint64_t texel_bytes(const CUDA_ARRAY3D_DESCRIPTOR *shape)
{
    uint64_t channels = da_min(shape->NumChannels, 4);
    switch (shape->Format) {
    case CU_AD_FORMAT_UNSIGNED_INT8:
    case CU_AD_FORMAT_SIGNED_INT8:
        return channels;
    case CU_AD_FORMAT_UNSIGNED_INT16:
    case CU_AD_FORMAT_SIGNED_INT16:
    case CU_AD_FORMAT_HALF:
        return 2 * channels;
    case CU_AD_FORMAT_UNSIGNED_INT32:
    case CU_AD_FORMAT_SIGNED_INT32:
    case CU_AD_FORMAT_FLOAT:
        return 4 * channels;
    case CU_AD_FORMAT_UNORM_INT16X1 ... CU_AD_FORMAT_UNORM_INT16X4:
    case CU_AD_FORMAT_SNORM_INT16X1 ... CU_AD_FORMAT_SNORM_INT16X4:
        return 2 * channels;
    case CU_AD_FORMAT_BC1_UNORM ... CU_AD_FORMAT_BC7_UNORM_SRGB:
        return 1;
    default: /* the other normalised formats, and those for video */
        return channels;
    }
}

static uint64_t extent_at(uint64_t extent, unsigned level)
{
    return da_max(extent >> level, 1);
}

/* The bytes of all its texels. The program itself maps the memory of a sparse or a deferred one. */
static uint64_t estimate(const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels)
{
    if (!shape || shape->Flags & (CUDA_ARRAY3D_SPARSE | CUDA_ARRAY3D_DEFERRED_MAPPING) ||
        da_max(shape->Width, da_max(shape->Height, shape->Depth)) >= LARGEST_EXTENT)
        return 0;
    bool has_layers = shape->Flags & (CUDA_ARRAY3D_LAYERED | CUDA_ARRAY3D_CUBEMAP);
    uint64_t longest = da_max(shape->Width, da_max(shape->Height, has_layers ? 1 : shape->Depth));
    uint64_t texels = 0;
    for (unsigned level = 0; !level || (level < levels && longest >> level); level++)
        texels += extent_at(shape->Width, level) * extent_at(shape->Height, level) *
                  extent_at(shape->Depth, has_layers ? 0 : level);
    return da_min(texels, DA_LARGEST_REQUEST / 16) * texel_bytes(shape);
}

static struct da_record request_for(const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels)
{
    da_note_call();
    return da_request_for(DA_KIND_ARRAY, da_current_device(), estimate(shape, levels));
}

CUresult da_array_create(CUarray *array, const CUDA_ARRAY_DESCRIPTOR *shape)
{
    CUDA_ARRAY_DESCRIPTOR flat = shape ? *shape : (CUDA_ARRAY_DESCRIPTOR){0};
    struct da_record block = request_for(
        &(CUDA_ARRAY3D_DESCRIPTOR){flat.Width, flat.Height, 0, flat.Format, flat.NumChannels, 0},
        1);
    return DA_FORWARDED(&block, NULL, da_driver.cuArrayCreate_v2(array, shape), array);
}

CUresult da_array_3d_create(CUarray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape)
{
    struct da_record block = request_for(shape, 1);
    return DA_FORWARDED(&block, NULL, da_driver.cuArray3DCreate_v2(array, shape), array);
}

CUresult da_mipmapped_array_create(CUmipmappedArray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape,
                                   unsigned levels)
{
    struct da_record block = request_for(shape, levels);
    return DA_FORWARDED(&block, NULL, da_driver.cuMipmappedArrayCreate(array, shape, levels),
                        array);
}

CUresult da_array_destroy(CUarray array)
{
    struct da_record block = da_forwarded_free_begin((uintptr_t)array, DA_KIND_ARRAY);
    return da_forwarded_free_end(DA_IN_DRIVER(da_driver.cuArrayDestroy(array)), &block);
}

CUresult da_mipmapped_array_destroy(CUmipmappedArray array)
{
    struct da_record block = da_forwarded_free_begin((uintptr_t)array, DA_KIND_ARRAY);
    return da_forwarded_free_end(DA_IN_DRIVER(da_driver.cuMipmappedArrayDestroy(array)), &block);
}
