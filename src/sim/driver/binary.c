/* Reads GCC's offload tables, and the first values of variables, from a loaded binary's file. */
#include <fcntl.h>
#include <link.h>
#include <string.h>
#include <unistd.h>

#include "sim/driver/memory.h"
#include "sim/driver/offload.h"

struct file {
    int descriptor;
    ElfW(Ehdr) header; /* all zeros if the file cannot be read */
};

static bool read_at(const struct file *file, uint64_t offset, void *bytes, size_t count)
{
    return pread(file->descriptor, bytes, count, (off_t)offset) == (ssize_t)count;
}

static struct file open_file(const char *path)
{
    struct file file = {.descriptor = open(path, O_RDONLY | O_CLOEXEC)};
    if (!read_at(&file, 0, &file.header, sizeof(file.header)) ||
        memcmp(file.header.e_ident, ELFMAG, SELFMAG) != 0)
        memset(&file.header, 0, sizeof(file.header));
    return file;
}

/* False past the last section. */
static bool read_section(const struct file *file, unsigned index, ElfW(Shdr) * section)
{
    return index < file->header.e_shnum &&
           read_at(file, file->header.e_shoff + index * sizeof(*section), section,
                   sizeof(*section));
}

/* All zeros if the file has no such section. */
static ElfW(Shdr) section_named(const struct file *file, const char *wanted)
{
    ElfW(Shdr) names;
    ElfW(Shdr) section;
    char name[32];
    size_t size = strlen(wanted) + 1;
    if (size <= sizeof(name) && read_section(file, file->header.e_shstrndx, &names))
        for (unsigned i = 0; read_section(file, i, &section); i++)
            if (read_at(file, names.sh_offset + section.sh_name, name, size) &&
                memcmp(name, wanted, size) == 0)
                return section;
    return (ElfW(Shdr)){0};
}

struct search {
    uint64_t address;
    struct da_sim_binary found;
};

static int holds_address(struct dl_phdr_info *loaded, UNUSED size_t size, void *data)
{
    struct search *search = data;
    for (unsigned i = 0; i < loaded->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &loaded->dlpi_phdr[i];
        if (segment->p_type != PT_LOAD ||
            search->address - loaded->dlpi_addr - segment->p_vaddr >= segment->p_memsz)
            continue;
        search->found.path = *loaded->dlpi_name ? loaded->dlpi_name : "/proc/self/exe";
        search->found.base = loaded->dlpi_addr;
        return true;
    }
    return false;
}

struct da_sim_binary da_sim_binary_at(const void *address)
{
    struct search search = {.address = (uintptr_t)address};
    if (!dl_iterate_phdr(holds_address, &search))
        return search.found;
    struct da_sim_binary binary = search.found;
    struct file file = open_file(binary.path);
    ElfW(Shdr) copies = section_named(&file, ".gnu.offload_funcs");
    ElfW(Shdr) variables = section_named(&file, ".gnu.offload_vars");
    close(file.descriptor);
    binary.copies = da_sim_pointer(binary.base + copies.sh_addr);
    binary.copy_count = copies.sh_size / sizeof(*binary.copies);
    binary.variables = da_sim_pointer(binary.base + variables.sh_addr);
    binary.variable_count = variables.sh_size / sizeof(*binary.variables);
    return binary;
}

/*
 * The file lacks the addresses that the loader fills in, so those are taken from the host's copy.
 */
static void copy_addresses(const struct file *file, uint64_t address,
                           const struct da_sim_variable_row *variable, unsigned char *bytes)
{
    ElfW(Shdr) table = section_named(file, ".rela.dyn");
    ElfW(Rela) row;
    for (uint64_t at = 0;
         at < table.sh_size && read_at(file, table.sh_offset + at, &row, sizeof(row));
         at += sizeof(row)) {
        uint64_t offset = row.r_offset - address;
        if (offset < variable->size && variable->size - offset >= sizeof(void *))
            memcpy(bytes + offset, variable->host + offset, sizeof(void *));
    }
}

void da_sim_binary_initial_value(const struct da_sim_binary *binary,
                                 const struct da_sim_variable_row *variable, unsigned char *bytes)
{
    struct file file = open_file(binary->path);
    uint64_t address = (uintptr_t)variable->host - binary->base;
    ElfW(Shdr) section;
    for (unsigned i = 0; read_section(&file, i, &section); i++)
        if (section.sh_type == SHT_PROGBITS && section.sh_flags & SHF_ALLOC &&
            address - section.sh_addr < section.sh_size &&
            read_at(&file, section.sh_offset + (address - section.sh_addr), bytes, variable->size))
            copy_addresses(&file, address, variable, bytes);
    close(file.descriptor);
}
