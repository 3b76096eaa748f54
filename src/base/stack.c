#include "base/stack.h"

#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <execinfo.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/loader.h"
#include "base/message.h"

/* Room for our frames and the runtime's. */
#define INNER_FRAMES 24

void da_stack_capture(struct da_stack *stack)
{
    int saved = errno;
    void *frames[INNER_FRAMES + DA_STACK_DEPTH];
    size_t count = (size_t)backtrace(frames, DA_COUNT(frames));
    struct da_object self = {0};
    da_object_at((const void *)da_stack_capture, &self);
    size_t first = 0;
    for (size_t i = 0; i < count; i++)
        if ((uintptr_t)frames[i] >= self.start && (uintptr_t)frames[i] < self.end)
            first = i + 1;
    /* Or one call site would be two: the fast path has no runtime above it, and the slow path has.
     */
    struct da_object object;
    while (first < count && da_object_at(frames[first], &object) &&
           da_object_is_named(&object, "libcudart"))
        first++;
    *stack = (struct da_stack){.depth = da_min(count - first, DA_STACK_DEPTH)};
    memcpy(stack->frames, frames + first, stack->depth * sizeof *frames);
    errno = saved;
}

struct image {
    const char *bytes;
    size_t size;
};

/* NULL unless `count` items of `size` at `offset` lie inside the file, aligned. */
static const void *part(const struct image *image, uint64_t offset, uint64_t count, size_t size)
{
    if (offset > image->size || count > (image->size - offset) / size || (size > 1 && offset % 8))
        return NULL;
    return image->bytes + offset;
}

static bool name_from_table(const struct image *image, const Elf64_Shdr *table,
                            const Elf64_Shdr *strings, uintptr_t offset, char *name, size_t size)
{
    size_t count = table->sh_size / sizeof(Elf64_Sym);
    const Elf64_Sym *symbols = part(image, table->sh_offset, count, sizeof *symbols);
    const char *names = part(image, strings->sh_offset, strings->sh_size, 1);
    for (size_t i = 0; symbols && names && i < count; i++) {
        const Elf64_Sym *symbol = &symbols[i];
        if (ELF64_ST_TYPE(symbol->st_info) == STT_FUNC &&
            offset - symbol->st_value < symbol->st_size && symbol->st_name < strings->sh_size) {
            int longest = (int)da_min(strings->sh_size - symbol->st_name, size);
            snprintf(name, size, "%.*s", longest, names + symbol->st_name);
            return true;
        }
    }
    return false;
}

static void name_from_image(const struct image *image, uintptr_t offset, char *name, size_t size)
{
    const Elf64_Ehdr *header = part(image, 0, 1, sizeof *header);
    if (!header || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0)
        return;
    const Elf64_Shdr *sections = part(image, header->e_shoff, header->e_shnum, sizeof *sections);
    for (size_t i = 0; sections && i < header->e_shnum; i++) {
        const Elf64_Shdr *table = &sections[i];
        if ((table->sh_type == SHT_SYMTAB || table->sh_type == SHT_DYNSYM) &&
            table->sh_link < header->e_shnum &&
            name_from_table(image, table, &sections[table->sh_link], offset, name, size))
            return;
    }
}

/* dladdr knows only exported functions, which a program's own seldom are. */
static void name_from_file(const char *path, uintptr_t offset, char *name, size_t size)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return;
    struct stat file;
    void *bytes = fstat(descriptor, &file)
                      ? MAP_FAILED
                      : mmap(NULL, (size_t)file.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    close(descriptor);
    if (bytes == MAP_FAILED)
        return;
    name_from_image(&(struct image){bytes, (size_t)file.st_size}, offset, name, size);
    munmap(bytes, (size_t)file.st_size);
}

/* With the program's own C++ library, if it has one. */
static void demangle(char *name, size_t size)
{
    char *(*demangler)(const char *, char *, size_t *, int *) =
        strncmp(name, "_Z", 2) ? NULL : da_symbol(RTLD_DEFAULT, "__cxa_demangle");
    int status;
    char *plain = demangler ? demangler(name, NULL, NULL, &status) : NULL;
    if (plain)
        snprintf(name, size, "%s", plain);
    free(plain);
}

static void show_frame(size_t number, const char *frame)
{
    /* A return address may be the first byte of the next function. */
    struct da_object object;
    if (!da_object_at(frame - 1, &object)) {
        da_message("    #%zu %p", number, (const void *)frame);
        return;
    }
    uintptr_t offset = (uintptr_t)frame - 1 - object.bias;
    char name[512] = "??";
    name_from_file(*object.path ? object.path : "/proc/self/exe", offset, name, sizeof name);
    demangle(name, sizeof name);
    da_message("    #%zu %s (%s+0x%" PRIxPTR ")", number, name,
               *object.path ? object.path : program_invocation_name, offset);
}

void da_stack_show(const struct da_stack *stack)
{
    int saved = errno;
    for (size_t i = 0; i < stack->depth; i++)
        show_frame(i, stack->frames[i]);
    errno = saved;
}
