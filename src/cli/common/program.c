#include "cli/common/program.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/compiler.h"

/* The linker's name for this command's own ELF header. */
extern const Elf64_Ehdr __ehdr_start DA_HIDDEN;

struct image {
    const char *bytes;
    uint64_t size;
};

/* Empty when the file is too short, so that a damaged one is never read past its end. */
static struct image part_of(struct image image, uint64_t offset, uint64_t size)
{
    bool inside = offset <= image.size && size <= image.size - offset;
    return (struct image){image.bytes + (inside ? offset : 0), inside ? size : 0};
}

static bool read_entry(struct image image, uint64_t table, uint64_t index, void *entry, size_t size)
{
    struct image part = part_of(image, table + index * size, size);
    memcpy(entry, part.bytes, part.size);
    return part.size == size;
}

static const char *string_at(struct image strings, uint64_t offset)
{
    bool ended = offset < strings.size && memchr(strings.bytes + offset, 0, strings.size - offset);
    return ended ? strings.bytes + offset : "";
}

static struct image section_at(struct image image, const Elf64_Ehdr *header, uint64_t index)
{
    Elf64_Shdr section;
    if (!read_entry(image, header->e_shoff, index, &section, sizeof section))
        return part_of(image, 0, 0);
    return part_of(image, section.sh_offset, section.sh_size);
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static void read_needs(struct da_program *program, struct image dynamic, struct image strings)
{
    Elf64_Dyn entry;
    for (uint64_t i = 0; read_entry(dynamic, 0, i, &entry, sizeof entry); i++) {
        const char *name = entry.d_tag == DT_NEEDED ? string_at(strings, entry.d_un.d_val) : "";
        if (starts_with(name, "libcudart"))
            snprintf(program->shared_runtime, sizeof program->shared_runtime, "%s", name);
        program->links_driver |= starts_with(name, "libcuda.so");
        program->address_sanitizer |= starts_with(name, "libasan.so");
        program->has_rpath |= entry.d_tag == DT_RPATH;
    }
}

/* Looks for more of the string than `start`, since this command's own file has that much. */
static bool has_string(struct image data, const char *start)
{
    const char *found = memmem(data.bytes, data.size, start, strlen(start));
    return found && found + strlen(start) < data.bytes + data.size && found[strlen(start)];
}

/* The runtime's error names and the driver's name, which both outlast stripping. */
static bool holds_runtime(struct image constants)
{
    return has_string(constants, "cudaErrorInsufficientDr") &&
           has_string(constants, "cuGetExportTa") && has_string(constants, "libcuda.so");
}

static void read_sections(struct da_program *program, struct image image, const Elf64_Ehdr *header)
{
    struct image names = section_at(image, header, header->e_shstrndx);
    Elf64_Shdr section;
    for (unsigned i = 0; i < header->e_shnum; i++) {
        if (!read_entry(image, header->e_shoff, i, &section, sizeof section))
            return;
        struct image contents = section_at(image, header, i);
        if (section.sh_type == SHT_DYNAMIC)
            read_needs(program, contents, section_at(image, header, section.sh_link));
        else if (strcmp(string_at(names, section.sh_name), ".rodata") == 0)
            program->static_runtime = holds_runtime(contents);
    }
    program->static_runtime &= !*program->shared_runtime;
}

static enum da_program_kind read_linking(struct image image, const Elf64_Ehdr *header)
{
    Elf64_Phdr segment;
    for (unsigned i = 0; i < header->e_phnum; i++) {
        if (!read_entry(image, header->e_phoff, i, &segment, sizeof segment))
            return DA_PROGRAM_UNKNOWN;
        if (segment.p_type == PT_INTERP)
            return DA_PROGRAM_DYNAMIC;
    }
    return header->e_phnum && header->e_entry ? DA_PROGRAM_STATIC : DA_PROGRAM_UNKNOWN;
}

static enum da_program_kind read_script(struct da_program *program, struct image image)
{
    char line[sizeof program->interpreter] = "";
    memcpy(line, image.bytes + 2, da_min(image.size - 2, sizeof line - 1));
    line[strcspn(line, "\r\n")] = '\0';
    snprintf(program->interpreter, sizeof program->interpreter, "%s", line + strspn(line, " \t"));
    return DA_PROGRAM_SCRIPT;
}

static enum da_program_kind read_image(struct da_program *program, struct image image)
{
    if (image.size >= 2 && memcmp(image.bytes, "#!", 2) == 0)
        return read_script(program, image);
    Elf64_Ehdr header;
    if (!read_entry(image, 0, 0, &header, sizeof header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return DA_PROGRAM_UNKNOWN;
    if (memcmp(header.e_ident, __ehdr_start.e_ident, EI_VERSION) != 0 ||
        header.e_machine != __ehdr_start.e_machine)
        return DA_PROGRAM_FOREIGN;
    read_sections(program, image, &header);
    return read_linking(image, &header);
}

static enum da_program_kind read_file(struct da_program *program, const struct stat *file)
{
    if (!S_ISREG(file->st_mode) || !file->st_size)
        return DA_PROGRAM_UNKNOWN;
    int descriptor = open(program->path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return DA_PROGRAM_UNREADABLE;
    size_t size = (size_t)file->st_size;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    close(descriptor);
    if (bytes == MAP_FAILED)
        return DA_PROGRAM_UNREADABLE;
    enum da_program_kind kind = read_image(program, (struct image){bytes, size});
    munmap(bytes, size);
    return kind;
}

static bool search(char path[PATH_MAX], const char *name, struct stat *file)
{
    if (strchr(name, '/'))
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX && stat(path, file) == 0;
    const char *folders = getenv("PATH");
    for (folders = folders ? folders : "/bin:/usr/bin";; folders++) {
        int length = (int)strcspn(folders, ":");
        snprintf(path, PATH_MAX, "%.*s%s/%s", length, folders, length ? "" : ".", name);
        if (stat(path, file) == 0 && S_ISREG(file->st_mode) && access(path, X_OK) == 0)
            return true;
        folders += length;
        if (!*folders)
            return false;
    }
}

bool da_program_inspect(struct da_program *program, const char *name)
{
    struct stat file;
    *program = (struct da_program){0};
    if (!search(program->path, name, &file))
        return false;
    program->kind = read_file(program, &file);
    program->executable = S_ISREG(file.st_mode) && access(program->path, X_OK) == 0;
    /* The kernel ignores both on a script, and setgid without the group's x means locking. */
    if (program->kind != DA_PROGRAM_SCRIPT) {
        program->set_id =
            (file.st_mode & S_ISUID) || (file.st_mode & (S_ISGID | S_IXGRP)) == (S_ISGID | S_IXGRP);
        program->capabilities = getxattr(program->path, "security.capability", NULL, 0) > 0;
    }
    return true;
}
