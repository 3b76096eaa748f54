/* The trace reader, whose own header is not C++. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Visits each allocation and free. On failure it returns false, with the reason in `problem`. */
bool read_trace(const char *path, void (*visit)(void *, uint64_t size, uint32_t slot, bool is_free),
                void *user, char *problem, size_t room);

#ifdef __cplusplus
}
#endif
