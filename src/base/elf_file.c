/* Mapping files, and reading ELF headers with every offset checked. */
#include "base/elf_file.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

bool da_file_map(const char *path, struct da_bytes *file)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (descriptor < 0)
        return false;
    struct stat status;
    void *start = MAP_FAILED;
    if (fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode))
        start = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    close(descriptor);
    if (start == MAP_FAILED)
        return false;
    *file = (struct da_bytes){start, (uint64_t)status.st_size};
    return true;
}

void da_file_unmap(struct da_bytes file)
{
    munmap((void *)file.start, file.size);
}

static struct da_bytes part_of(struct da_bytes whole, uint64_t offset, uint64_t size)
{
    bool inside = offset <= whole.size && size <= whole.size - offset;
    return (struct da_bytes){whole.start + (inside ? offset : 0), inside ? size : 0};
}

static struct da_bytes rest_of(struct da_bytes whole, uint64_t offset)
{
    return part_of(whole, offset, whole.size - offset);
}

bool da_bytes_entry(struct da_bytes table, uint64_t index, void *entry, size_t size)
{
    if (index >= table.size / size)
        return false;
    memcpy(entry, table.start + index * size, size);
    return true;
}

const char *da_bytes_string(struct da_bytes strings, uint64_t offset)
{
    struct da_bytes rest = rest_of(strings, offset);
    return rest.size && memchr(rest.start, 0, rest.size) ? rest.start : "";
}

bool da_elf_open(struct da_elf *elf, struct da_bytes file)
{
    elf->file = file;
    return da_bytes_entry(file, 0, &elf->header, sizeof elf->header) &&
           memcmp(elf->header.e_ident, ELFMAG, SELFMAG) == 0;
}

static bool read_section_header(const struct da_elf *elf, unsigned index, Elf64_Shdr *header)
{
    return index < elf->header.e_shnum &&
           da_bytes_entry(rest_of(elf->file, elf->header.e_shoff), index, header, sizeof *header);
}

static struct da_bytes contents_of(const struct da_elf *elf, unsigned index)
{
    Elf64_Shdr header;
    if (!read_section_header(elf, index, &header))
        return part_of(elf->file, 0, 0);
    return part_of(elf->file, header.sh_offset, header.sh_size);
}

bool da_elf_section(const struct da_elf *elf, unsigned index, struct da_elf_section *section)
{
    Elf64_Shdr header;
    if (!read_section_header(elf, index, &header))
        return false;
    *section = (struct da_elf_section){
        .name = da_bytes_string(contents_of(elf, elf->header.e_shstrndx), header.sh_name),
        .type = header.sh_type,
        .contents = contents_of(elf, index),
        .linked = contents_of(elf, header.sh_link),
    };
    return true;
}

bool da_elf_segment(const struct da_elf *elf, unsigned index, Elf64_Phdr *segment)
{
    return index < elf->header.e_phnum &&
           da_bytes_entry(rest_of(elf->file, elf->header.e_phoff), index, segment, sizeof *segment);
}

struct da_bytes da_elf_named(const struct da_elf *elf, const char *name)
{
    struct da_elf_section section;
    for (unsigned i = 0; da_elf_section(elf, i, &section); i++)
        if (section.type != SHT_NOBITS && strcmp(section.name, name) == 0)
            return section.contents;
    return part_of(elf->file, 0, 0);
}

struct da_bytes da_build_id_among(struct da_bytes notes)
{
    Elf64_Nhdr note;
    while (da_bytes_entry(notes, 0, &note, sizeof note)) {
        uint64_t start = sizeof note + da_round_up(note.n_namesz, 4);
        if (note.n_type == NT_GNU_BUILD_ID && !strcmp(da_bytes_string(notes, sizeof note), "GNU"))
            return part_of(notes, start, note.n_descsz);
        notes = rest_of(notes, start + da_round_up(note.n_descsz, 4));
    }
    return part_of(notes, 0, 0);
}
