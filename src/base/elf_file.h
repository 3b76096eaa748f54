/* Reading 64-bit ELF files. A damaged one is never read past its end. Uses no malloc. */
#pragma once

#include <elf.h>

#include "base/compiler.h"

/* A file, or part of one. A part that does not lie inside its file is empty. */
struct da_bytes {
    const char *start;
    uint64_t size;
};

/* Maps a regular file that is not empty, and keeps no descriptor. */
bool da_file_map(const char *path, struct da_bytes *file);
void da_file_unmap(struct da_bytes file);

/* Copies entry number `index` of a table. False past its end. */
bool da_bytes_entry(struct da_bytes table, uint64_t index, void *entry, size_t size);
/* The string at `offset`, or "" unless a whole one starts there. */
const char *da_bytes_string(struct da_bytes strings, uint64_t offset);

struct da_elf {
    struct da_bytes file;
    Elf64_Ehdr header;
};

/* False if it is not ELF. It may still be for another architecture. */
bool da_elf_open(struct da_elf *elf, struct da_bytes file);

struct da_elf_section {
    const char *name;
    uint32_t type;
    struct da_bytes contents;
    struct da_bytes linked; /* the strings of a table of symbols or dynamic entries */
};

/* Each is false past the last, and where the file is cut short. */
bool da_elf_section(const struct da_elf *elf, unsigned index, struct da_elf_section *section);
bool da_elf_segment(const struct da_elf *elf, unsigned index, Elf64_Phdr *segment);

/* The contents of the section with this name; empty if there is none. */
struct da_bytes da_elf_named(const struct da_elf *elf, const char *name);
/* The build id in a run of notes; empty if there is none. */
struct da_bytes da_build_id_among(struct da_bytes notes);
