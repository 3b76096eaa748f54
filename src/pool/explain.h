/* Saying why an allocation failed. */
#pragma once

#include "pool/pool.h"

/* With the pool's context current. At most one line in ten seconds. */
void da_explain_failure(struct da_pool *pool, uint64_t size, enum da_outcome outcome);
