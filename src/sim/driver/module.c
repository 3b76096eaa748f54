/* Modules and libraries take device memory, and hold any kernel that is asked for. */
#include "sim/driver/module.h"

#include <string.h>
#include <unistd.h>

/* The most that leave room for a full multiprocessor of threads. */
enum {
    REGISTERS = 32
};

/* Thrust and CUB refuse a kernel that reports an architecture which they were not built for. */
static int architecture(const unsigned char *code)
{
    enum {
        OLDEST = 75,
        HEADER_SIZE_AT = 6,
        ARCHITECTURE_AT = 28
    };
    uint16_t header_size;
    uint32_t found;
    if (!code || strncmp((const char *)code, "\x50\xed\x55\xba", 4) != 0)
        return OLDEST;
    memcpy(&header_size, code + HEADER_SIZE_AT, sizeof(header_size));
    memcpy(&found, code + header_size + ARCHITECTURE_AT, sizeof(found));
    return (int)found;
}

/* A library that is loaded with no context takes no memory. */
static CUresult load(void **out, enum da_sim_kind kind, const void *code)
{
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    CUcontext context =
        da_sim_context_check(da_sim_thread.current) ? NULL : da_sim_thread.current->root;
    struct da_sim_image *image = da_sim_object_charged(
        sizeof(*image), kind, kind == DA_SIM_MODULE ? context : NULL, context ? context->device : 0,
        context ? da_sim_settings.module_size : 0);
    if (!image)
        return CUDA_ERROR_OUT_OF_MEMORY;
    image->architecture = architecture(code);
    CUresult result = kind == DA_SIM_MODULE ? da_sim_offload_start(&image->offload, code) : 0;
    if (result)
        da_sim_object_destroy(image, kind);
    return result ? result : ANSWER(out, image);
}

static CUresult load_file(void **out, enum da_sim_kind kind, const char *path)
{
    if (!path)
        return CUDA_ERROR_INVALID_VALUE;
    return access(path, R_OK) == 0 ? load(out, kind, NULL) : CUDA_ERROR_FILE_NOT_FOUND;
}

CUresult da_sim_module_load(CUmodule *out, const void *code)
{
    return code ? load((void **)out, DA_SIM_MODULE, code) : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_module_load_ex(CUmodule *out, const void *code, UNUSED unsigned count,
                               UNUSED CUjit_option *options, UNUSED void **values)
{
    return da_sim_module_load(out, code);
}

CUresult da_sim_module_load_file(CUmodule *out, const char *path)
{
    return load_file((void **)out, DA_SIM_MODULE, path);
}

#define LIBRARY_OPTIONS                                                                            \
    UNUSED CUjit_option *jit_options, UNUSED void **jit_values, UNUSED unsigned jit_count,         \
        UNUSED CUlibraryOption *options, UNUSED void **values, UNUSED unsigned count

CUresult da_sim_library_load(CUlibrary *out, const void *code, LIBRARY_OPTIONS)
{
    return code ? load((void **)out, DA_SIM_LIBRARY, code) : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_library_load_file(CUlibrary *out, const char *path, LIBRARY_OPTIONS)
{
    return load_file((void **)out, DA_SIM_LIBRARY, path);
}

CUresult da_sim_module_unload(CUmodule module)
{
    TRY(da_sim_object_check(module, DA_SIM_MODULE));
    struct da_sim_image *image = (struct da_sim_image *)module;
    da_sim_offload_end(&image->offload, (CUcontext)image->object.owner);
    return da_sim_object_destroy(module, DA_SIM_MODULE);
}

CUresult da_sim_module_global(CUdeviceptr *address, size_t *size, CUmodule module, const char *name)
{
    TRY(da_sim_object_check(module, DA_SIM_MODULE));
    if (!name || (!address && !size))
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_offload_next_variable(&((struct da_sim_image *)module)->offload, address, size);
}

CUresult da_sim_library_unload(CUlibrary library)
{
    return da_sim_object_destroy(library, DA_SIM_LIBRARY);
}

CUresult da_sim_module_loading_mode(CUmoduleLoadingMode *out)
{
    return ANSWER(out, CU_MODULE_LAZY_LOADING);
}

static CUresult find_function(void **out, const void *handle, enum da_sim_kind kind,
                              const char *name)
{
    TRY(da_sim_object_check(handle, kind));
    if (!out || !name)
        return CUDA_ERROR_INVALID_VALUE;
    size_t name_size = strlen(name) + 1;
    CUfunction function = da_sim_object_new(sizeof(*function) + name_size, DA_SIM_FUNCTION, handle);
    if (!function)
        return CUDA_ERROR_OUT_OF_MEMORY;
    memcpy(function->name, name, name_size);
    function->architecture = ((const struct da_sim_image *)handle)->architecture;
    function->faults = da_sim_settings.fault_kernel && strstr(name, da_sim_settings.fault_kernel);
    return ANSWER(out, function);
}

/* Lazy loading: a kernel takes its device memory when it is first needed. */
CUresult da_sim_function_load(CUfunction function)
{
    TRY(da_sim_object_check(function, DA_SIM_FUNCTION));
    if (function->loaded)
        return CUDA_SUCCESS;
    function->object.device = da_sim_thread.current->device;
    TRY(da_sim_object_grow(&function->object, da_sim_settings.kernel_size));
    function->loaded = true;
    return CUDA_SUCCESS;
}

CUresult da_sim_module_function(CUfunction *out, CUmodule module, const char *name)
{
    TRY(find_function((void **)out, module, DA_SIM_MODULE, name));
    CUresult result = da_sim_function_load(*out);
    if (result)
        da_sim_object_destroy(*out, DA_SIM_FUNCTION);
    else
        (*out)->copy = da_sim_offload_next_copy(&((struct da_sim_image *)module)->offload);
    return result;
}

CUresult da_sim_library_module(CUmodule *out, CUlibrary library)
{
    TRY(da_sim_object_check(library, DA_SIM_LIBRARY));
    struct da_sim_image *whole = (struct da_sim_image *)library;
    if (!whole->module) {
        struct da_sim_image *image =
            da_sim_object_charged(sizeof(*image), DA_SIM_MODULE, library,
                                  da_sim_thread.current->device, da_sim_settings.kernel_size);
        if (!image)
            return CUDA_ERROR_OUT_OF_MEMORY;
        image->architecture = whole->architecture;
        whole->module = (CUmodule)image;
    }
    return ANSWER(out, whole->module);
}

CUresult da_sim_library_kernel(CUkernel *out, CUlibrary library, const char *name)
{
    return find_function((void **)out, library, DA_SIM_LIBRARY, name);
}

CUresult da_sim_kernel_function(CUfunction *out, CUkernel kernel)
{
    TRY(da_sim_function_load((CUfunction)kernel));
    return ANSWER(out, (CUfunction)kernel);
}

CUresult da_sim_function_attribute(int *out, CUfunction_attribute attribute, CUfunction function)
{
    TRY(da_sim_object_check(function, DA_SIM_FUNCTION));
    switch (attribute) {
    case CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK:
        return ANSWER(out, DA_SIM_BLOCK_THREADS);
    case CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES:
        return ANSWER(out, DA_SIM_BLOCK_SHARED_BYTES);
    case CU_FUNC_ATTRIBUTE_NUM_REGS:
        return ANSWER(out, REGISTERS);
    case CU_FUNC_ATTRIBUTE_PTX_VERSION:
    case CU_FUNC_ATTRIBUTE_BINARY_VERSION:
        return ANSWER(out, function->architecture);
    default:
        return attribute < CU_FUNC_ATTRIBUTE_MAX ? ANSWER(out, 0) : CUDA_ERROR_INVALID_VALUE;
    }
}

CUresult da_sim_kernel_attribute(int *out, CUfunction_attribute attribute, CUkernel kernel,
                                 CUdevice device)
{
    TRY(da_sim_device_check(device));
    return da_sim_function_attribute(out, attribute, (CUfunction)kernel);
}

CUresult da_sim_function_set_attribute(CUfunction function, UNUSED CUfunction_attribute attribute,
                                       UNUSED int value)
{
    return da_sim_object_check(function, DA_SIM_FUNCTION);
}

CUresult da_sim_function_occupancy(int *out, CUfunction function, int threads, UNUSED size_t shared)
{
    TRY(da_sim_object_check(function, DA_SIM_FUNCTION));
    return threads > 0 ? ANSWER(out, DA_SIM_MULTIPROCESSOR_THREADS / threads)
                       : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_function_best_shape(int *blocks, int *threads, CUfunction function,
                                    UNUSED CUoccupancyB2DSize shared_for, UNUSED size_t shared,
                                    int limit)
{
    TRY(da_sim_object_check(function, DA_SIM_FUNCTION));
    if (limit < 0)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(ANSWER(threads, limit && limit < DA_SIM_BLOCK_THREADS ? limit : DA_SIM_BLOCK_THREADS));
    return ANSWER(blocks, DA_SIM_MULTIPROCESSORS * (DA_SIM_MULTIPROCESSOR_THREADS / *threads));
}

/* Only the launch calls from before CUDA 4 use this shape. PyCUDA still sets it. */
CUresult da_sim_function_set_shape(CUfunction function, int x, int y, int z)
{
    TRY(da_sim_object_check(function, DA_SIM_FUNCTION));
    return x > 0 && y > 0 && z > 0 && (double)x * y * z <= DA_SIM_BLOCK_THREADS
               ? CUDA_SUCCESS
               : CUDA_ERROR_INVALID_VALUE;
}
