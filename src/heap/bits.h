/* Arrays of bits, a word at a time. A range is from `from` up to but not including `to`. */
#pragma once

#include <string.h>

#include "base/compiler.h"

DA_INLINE bool da_bit(const uint64_t *words, uint64_t index)
{
    return words[index / 64] >> index % 64 & 1;
}

DA_INLINE void da_bit_flip(uint64_t *words, uint64_t index)
{
    words[index / 64] ^= UINT64_C(1) << index % 64;
}

/* The first bit of the range that has `value`, or `to`. */
DA_INLINE uint64_t da_bits_first(const uint64_t *words, uint64_t from, uint64_t to, bool value)
{
    if (from >= to)
        return to;
    uint64_t invert = value ? 0 : UINT64_MAX;
    uint64_t index = from / 64;
    uint64_t word = (words[index] ^ invert) & UINT64_MAX << from % 64;
    while (!word && index < (to - 1) / 64)
        word = words[++index] ^ invert;
    return word ? da_min(index * 64 + da_lowest_bit(word), to) : to;
}

/*
 * Where the run of ones that ends the range starts; `from` if it has no zero. The range is not
 * empty.
 */
DA_INLINE uint64_t da_bits_trailing_ones(const uint64_t *words, uint64_t from, uint64_t to)
{
    uint64_t index = (to - 1) / 64;
    uint64_t zeros = ~words[index] & UINT64_MAX >> -to % 64;
    while (!zeros && index > from / 64)
        zeros = ~words[--index];
    return zeros ? da_max(index * 64 + da_highest_bit(zeros) + 1, from) : from;
}

/* Gives `value` to a range that is not empty, and in which no bit has it yet. */
DA_INLINE void da_bits_turn(uint64_t *words, uint64_t from, uint64_t to, bool value)
{
    assert(from < to && da_bits_first(words, from, to, value) == to);
    uint64_t first = from / 64;
    uint64_t last = (to - 1) / 64;
    uint64_t head = UINT64_MAX << from % 64;
    uint64_t tail = UINT64_MAX >> -to % 64;
    if (first == last) {
        words[first] ^= head & tail;
        return;
    }
    words[first] ^= head;
    words[last] ^= tail;
    memset(&words[first + 1], value ? 0xff : 0, (last - first - 1) * sizeof *words);
}
