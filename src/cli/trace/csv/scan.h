/* Searches through short text, many bytes at a step. Each may read DA_SCAN_BYTES past its end. */
#pragma once

#include <string.h>

#include "base/compiler.h"

#define DA_SCAN_BYTES 64

typedef unsigned char da_byte_vector __attribute__((vector_size(16)));
typedef char da_matches __attribute__((vector_size(16)));

DA_INLINE da_byte_vector da_load_bytes(const char *text)
{
    da_byte_vector bytes;
    memcpy(&bytes, text, sizeof bytes);
    return bytes;
}

/* One bit for each byte of a comparison's result. */
DA_INLINE uint64_t da_match_bits(da_matches matches)
{
#ifdef __SSE2__
    return (unsigned)__builtin_ia32_pmovmskb128(matches);
#else
    uint64_t bits = 0;
    for (unsigned i = 0; i < sizeof matches; i++)
        bits |= (uint64_t)(matches[i] & 1) << i;
    return bits;
#endif
}

/* Bit i says whether byte i is `letter`. */
DA_INLINE uint64_t da_find_all(const char *text, char letter)
{
    uint64_t bits = 0;
    for (unsigned i = 0; i < DA_SCAN_BYTES; i += sizeof(da_byte_vector))
        bits |= da_match_bits((da_matches)(da_load_bytes(text + i) == (unsigned char)letter)) << i;
    return bits;
}

/* The first byte up to `highest`, which may be the terminator. */
DA_INLINE const char *da_find_low(const char *text, unsigned char highest)
{
    for (;; text += DA_SCAN_BYTES) {
        uint64_t bits = 0;
        for (unsigned i = 0; i < DA_SCAN_BYTES; i += sizeof(da_byte_vector))
            bits |= da_match_bits((da_matches)(da_load_bytes(text + i) <= highest)) << i;
        if (bits)
            return text + da_lowest_bit(bits);
    }
}
