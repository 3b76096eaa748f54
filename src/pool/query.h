/* Questions about a pointer or the device, answered for the block and not for its region. */
#ifndef DEVALLOC_POOL_QUERY_H
#define DEVALLOC_POOL_QUERY_H

#include "driver/driver.h"

/* Each takes and returns what the driver's function does. */
CUresult da_address_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer);
CUresult da_get_attribute(void *data, CUpointer_attribute attribute, CUdeviceptr pointer);
CUresult da_get_attributes(unsigned count, CUpointer_attribute *attributes, void **data,
                           CUdeviceptr pointer);
CUresult da_set_attribute(const void *value, CUpointer_attribute attribute, CUdeviceptr pointer);
CUresult da_memory_info(size_t *available, size_t *total);

/* Never mapped. Asking about it gets the driver's own answer for memory that is not live. */
#define DA_NOWHERE ((CUdeviceptr)0x200)

#endif
