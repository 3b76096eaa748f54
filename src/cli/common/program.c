/* Reading a program's ELF headers, or its #! line. */
#include "cli/common/program.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/elf_file.h"
#include "base/text.h"

/* The linker's name for this command's own ELF header. */
extern const Elf64_Ehdr __ehdr_start DA_HIDDEN;

static void read_needs(struct da_program *program, const struct da_elf_section *dynamic)
{
    Elf64_Dyn entry;
    for (uint64_t i = 0; da_bytes_entry(dynamic->contents, i, &entry, sizeof entry); i++) {
        const char *name =
            entry.d_tag == DT_NEEDED ? da_bytes_string(dynamic->linked, entry.d_un.d_val) : "";
        program->has_soname |= entry.d_tag == DT_SONAME;
        if (da_starts_with(name, "libcudart"))
            snprintf(program->shared_runtime, sizeof program->shared_runtime, "%s", name);
        if (da_starts_with(name, "libasan.so"))
            snprintf(program->sanitizer_library, sizeof program->sanitizer_library, "%s", name);
        program->links_driver |= da_starts_with(name, "libcuda.so");
    }
}

/*
 * Whether `data` has a longer string that starts with `prefix`. Only a part is sought, or this
 * command's own file would match.
 */
static bool has_string(struct da_bytes data, const char *prefix)
{
    const char *found = memmem(data.start, data.size, prefix, strlen(prefix));
    return found && found + strlen(prefix) < data.start + data.size && found[strlen(prefix)];
}

/*
 * Recognises NVIDIA's static runtime by its error names and the driver's name, which outlast
 * stripping.
 */
static bool holds_runtime(struct da_bytes constants)
{
    return has_string(constants, "cudaErrorInsufficientDr") &&
           has_string(constants, "cuGetExportTa") && has_string(constants, "libcuda.so");
}

static void read_sections(struct da_program *program, const struct da_elf *elf)
{
    struct da_elf_section section;
    for (unsigned i = 0; da_elf_section(elf, i, &section); i++) {
        if (section.type == SHT_DYNAMIC)
            read_needs(program, &section);
        else if (strcmp(section.name, ".rodata") == 0)
            program->static_runtime = holds_runtime(section.contents);
    }
    program->static_runtime &= !*program->shared_runtime;
}

static enum da_program_kind read_linking(const struct da_elf *elf)
{
    Elf64_Phdr segment;
    for (unsigned i = 0; i < elf->header.e_phnum; i++) {
        if (!da_elf_segment(elf, i, &segment))
            return DA_PROGRAM_UNKNOWN;
        if (segment.p_type == PT_INTERP)
            return DA_PROGRAM_DYNAMIC;
    }
    return elf->header.e_phnum && elf->header.e_entry ? DA_PROGRAM_STATIC : DA_PROGRAM_UNKNOWN;
}

static enum da_program_kind read_script(struct da_program *program, struct da_bytes image)
{
    char line[sizeof program->interpreter] = "";
    memcpy(line, image.start + 2, da_min(image.size - 2, sizeof line - 1));
    line[strcspn(line, "\r\n")] = '\0';
    snprintf(program->interpreter, sizeof program->interpreter, "%s", line + strspn(line, " \t"));
    return DA_PROGRAM_SCRIPT;
}

static enum da_program_kind read_image(struct da_program *program, struct da_bytes image)
{
    if (image.size >= 2 && memcmp(image.start, "#!", 2) == 0)
        return read_script(program, image);
    struct da_elf elf;
    if (!da_elf_open(&elf, image))
        return DA_PROGRAM_UNKNOWN;
    if (memcmp(elf.header.e_ident, __ehdr_start.e_ident, EI_VERSION) != 0 ||
        elf.header.e_machine != __ehdr_start.e_machine)
        return DA_PROGRAM_FOREIGN;
    read_sections(program, &elf);
    enum da_program_kind kind = read_linking(&elf);
    return kind == DA_PROGRAM_STATIC && program->has_soname ? DA_PROGRAM_LOADER : kind;
}

static enum da_program_kind read_file(struct da_program *program, const struct stat *file)
{
    if (!S_ISREG(file->st_mode) || !file->st_size)
        return DA_PROGRAM_UNKNOWN;
    struct da_bytes image;
    if (!da_file_map(program->path, &image))
        return DA_PROGRAM_UNREADABLE;
    enum da_program_kind kind = read_image(program, image);
    da_file_unmap(image);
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
