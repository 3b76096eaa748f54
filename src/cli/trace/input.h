/*
 * A file or a pipe, read once through a buffer, so that its first bytes can choose its reader.
 * Text comes out as UTF-8, whether it was saved so or as UTF-16 or UTF-32.
 */
#pragma once

#include <stdio.h>

#include "base/compiler.h"

#define DA_INPUT_BYTES (64 * DA_KIB)

/* Room for a buffer's text and a terminator. */
#define DA_INPUT_TEXT_BYTES (DA_INPUT_BYTES / 2 * 3 + 1)

struct da_input {
    FILE *file;
    uint64_t size; /* 0 if it is not known, as for a pipe */
    uint64_t bytes_read;
    int error;  /* the errno of a read that failed */
    bool ended; /* the file has nothing beyond the buffer */
    bool compressed;
    unsigned unit; /* bytes in a code unit of text */
    bool big_endian;
    size_t start; /* of what is not yet used; readers advance it */
    size_t end;
    unsigned char bytes[DA_INPUT_BYTES + sizeof(uint64_t)]; /* a word may be read at `end` */
};

/* Fills the buffer, and passes over a byte-order mark. The file stays the caller's. */
void da_input_start(struct da_input *input, FILE *file);

/* Moves what is not yet used to the front of the buffer, and reads more behind it. */
void da_input_refill(struct da_input *input);

/* The buffer as terminated text, which is still to be taken. Returns its length. */
size_t da_input_peek_text(const struct da_input *input, char text[DA_INPUT_TEXT_BYTES]);

/* The next part of the file as terminated text. Returns its length, which is 0 only at the end. */
size_t da_input_take_text(struct da_input *input, char text[DA_INPUT_TEXT_BYTES]);
