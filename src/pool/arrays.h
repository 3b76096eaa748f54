/*
 * CUDA arrays. The driver does not say how much memory one takes, so the balance gets an estimate.
 * Each function makes the driver's call of that name. Thread-safe; no lock may be held.
 */
#pragma once

#include "driver/driver.h"

CUresult da_array_create(CUarray *array, const CUDA_ARRAY_DESCRIPTOR *shape);
CUresult da_array_3d_create(CUarray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape);
CUresult da_mipmapped_array_create(CUmipmappedArray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape,
                                   unsigned levels);
CUresult da_array_destroy(CUarray array);
CUresult da_mipmapped_array_destroy(CUmipmappedArray array);
