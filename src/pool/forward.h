/*
 * The program's calls that the driver serves. Each reserves in the ledger, makes room if it is
 * refused, and then commits or fails. Thread-safe. These call the driver and the loader, so no lock
 * may be held.
 */
#pragma once

#include "ledger/record.h"
#include "pool/devices.h"
#include "pool/owner.h"
#include "stats/shared.h"

/* One such call, as it is being tried. */
struct da_forwarding {
    struct da_record block;
    struct da_request request;
    enum da_outcome reserved; /* the ledger's answer to the last try */
};

/* Describes a request for `size` bytes of a kind. `device` may be -1. */
struct da_record da_request_for(enum da_kind kind, CUdevice device, uint64_t size);

/* Private: the parts of the two macros below. `stream` may be NULL. */
struct da_forwarding da_forwarding_begin(struct da_record block, CUstream stream);
CUresult da_forwarding_reserve(struct da_forwarding *forwarding);
bool da_forwarding_again(struct da_forwarding *forwarding, CUresult result);
CUresult da_forwarding_end(struct da_forwarding *forwarding, CUresult result,
                           const uint64_t *address);
bool da_retry(struct da_request *request, CUdevice device, CUresult result);

/*
 * The result of `call`, which allocates what the struct da_record `*record` describes and on
 * success leaves its address in `*address`. `*record` is then the block as the ledger has it.
 */
#define DA_FORWARDED(record, stream, call, address)                                                \
    ({                                                                                             \
        struct da_forwarding forwarding_ = da_forwarding_begin(*(record), stream);                 \
        CUresult result_;                                                                          \
        do {                                                                                       \
            result_ = da_forwarding_reserve(&forwarding_);                                         \
            result_ = result_ == CUDA_SUCCESS ? DA_IN_DRIVER(call) : result_;                      \
        } while (da_forwarding_again(&forwarding_, result_));                                      \
        result_ = da_forwarding_end(&forwarding_, result_, (const uint64_t *)(address));           \
        *(record) = forwarding_.block;                                                             \
        result_;                                                                                   \
    })

/* In place of a device: the current context's. */
#define DA_CURRENT_DEVICE (-2)

/*
 * The result of `call`, which takes an unknown amount of the device, as loading a module does. It
 * is made again for as long as room can be made, and costs nothing until it has run out of memory.
 */
#define DA_RETRIED(call, device)                                                                   \
    ({                                                                                             \
        CUresult result_ = (call);                                                                 \
        if (DA_UNLIKELY(result_ == CUDA_ERROR_OUT_OF_MEMORY))                                      \
            for (struct da_request request_ = {0}; da_retry(&request_, device, result_);)          \
                result_ = (call);                                                                  \
        result_;                                                                                   \
    })

/* cuMemAlloc and cuMemAllocPitch. */
CUresult da_forward_allocation(CUdeviceptr *pointer, size_t size);
CUresult da_forward_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                            unsigned element);

/* One try at a block that the owner's arena could not serve. A failure is not counted. */
struct da_allocation da_forward_instead(const struct da_owner *owner, size_t size,
                                        enum da_effort effort);

/*
 * These go around any of the driver's frees, of any pointer; `as` is the kind of free. A block that
 * is not known has address 0. The second returns `result`.
 */
struct da_record da_forwarded_free_begin(CUdeviceptr address, enum da_kind as);
CUresult da_forwarded_free_end(CUresult result, const struct da_record *block);
/* Both of those, around one of the driver's variants of cuMemFreeAsync. */
CUresult da_forward_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                               CUstream stream, bool per_thread);
