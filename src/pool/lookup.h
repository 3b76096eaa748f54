/* Finding a pool by an address, whichever context is current. */
#pragma once

#include "pool/pool.h"

/* The pool with a live block that starts at `pointer`, or with memory there; NULL if foreign. */
struct da_pool *da_find_block(CUdeviceptr pointer, enum da_standing *standing, uint64_t *size);
/* The same for the live block that holds `pointer`. */
struct da_pool *da_describe_block(CUdeviceptr pointer, enum da_standing *standing,
                                  struct da_description *description);
