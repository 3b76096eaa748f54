/* Questions about a pointer, answered for the block and not for its region. */
#pragma once

#include "driver/current.h"

/* Each takes and returns what the driver's function does. */
CUresult da_address_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer);
CUresult da_get_attribute(void *data, CUpointer_attribute attribute, CUdeviceptr pointer);
CUresult da_get_attributes(unsigned count, CUpointer_attribute *attributes, void **data,
                           CUdeviceptr pointer);
CUresult da_set_attribute(const void *value, CUpointer_attribute attribute, CUdeviceptr pointer);
CUresult da_host_flags(unsigned *flags, void *memory);
