/* Describing a pool's blocks to src/checks, with a stream on which to fill and read them. */
#pragma once

#include "checks/checks.h"
#include "pool/pool.h"

/* `check` is da_checks_allocated or da_checks_inspect. */
void da_run_check(void (*check)(const struct da_checked_block *), struct da_pool *pool,
                  CUdeviceptr pointer, uint64_t size);
