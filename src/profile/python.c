/* The layouts of CPython 3.10 to 3.14, and their line tables. */
#include "profile/python.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/loader.h"
#include "base/message.h"
#include "base/text.h"

#define OLDEST 10
#define NEWEST 14
#define PAGE 4096
#define MOST_HIDDEN_FRAMES 64

/* Offsets that every version shares. */
enum {
    OBJECT_TYPE = 8,
    OBJECT_LENGTH = 16,
    BYTES_START = 32,
    TEXT_STATE = 32,
    FREE_THREADED = 16 /* in the table of offsets */
};

/* Frames with this owner or a higher one only mark an entry to the evaluator, from 3.12. */
#define OWNED_BY_EVALUATOR 3

enum field {
    THREAD_FRAME, /* in 3.11 and 3.12 it leads to a _PyCFrame */
    PREVIOUS,
    CODE,
    INSTRUCTION,
    OWNER, /* in 3.11 it is `is_entry` */
    FILE_NAME,
    NAME,
    LINE_TABLE,
    FIRST_LINE,
    BYTECODE,
    FIELDS
};

/* Byte offsets. From 3.13 they are places in the table of offsets that starts _PyRuntime. */
static const uint16_t layouts[][FIELDS] = {
    {24, 24, 32, 96, 0, 104, 112, 120, 40, 0},
    {56, 48, 32, 56, 68, 112, 120, 136, 72, 184},
    {56, 8, 0, 56, 70, 112, 120, 136, 68, 192},
    {184, 232, 240, 248, 264, 280, 288, 304, 312, 344},
    {208, 256, 264, 272, 288, 320, 328, 344, 352, 384},
};

/* A forked child keeps its parent's interpreter. */
static struct {
    atomic_bool ready; /* the rest is filled in */
    int minor;
    uintptr_t (*thread_state)(void);
    int (*is_finalizing)(void);
    uintptr_t code_type;
    uintptr_t at[FIELDS];
} python;

static bool has_interpreter(const struct da_object *object, void *unused)
{
    (void)unused;
    return da_object_defines(object, DA_PYTHON_SYMBOL);
}

static bool learn_layout(void *handle, const char *version)
{
    python.minor = da_starts_with(version, "3.") ? (int)strtol(version + 2, NULL, 10) : 0;
    if (python.minor < OLDEST || python.minor > NEWEST)
        return false;
    bool has_table = python.minor >= 13;
    const uintptr_t *table = da_symbol(handle, "_PyRuntime");
    if (has_table && (!table || memcmp(table, "xdebugpy", sizeof *table) != 0 ||
                      table[FREE_THREADED / sizeof *table]))
        return false;
    for (int field = 0; field < FIELDS; field++) {
        unsigned offset = layouts[python.minor - OLDEST][field];
        python.at[field] = has_table ? table[offset / sizeof *table] : offset;
    }
    python.thread_state = da_symbol(handle, DA_PYTHON_SYMBOL);
    python.is_finalizing = da_symbol(handle, has_table ? "Py_IsFinalizing" : "_Py_IsFinalizing");
    python.code_type = (uintptr_t)da_symbol(handle, "PyCode_Type");
    return python.thread_state && python.is_finalizing && python.code_type;
}

/* The handle is kept, so that the interpreter is never unloaded. */
static void attach(void)
{
    struct da_object object;
    if (!da_object_after(NULL, has_interpreter, NULL, &object))
        return;
    void *handle = dlopen(*object.path ? object.path : NULL, RTLD_LAZY | RTLD_NOLOAD);
    const char *(*get_version)(void) = da_symbol(handle, "Py_GetVersion");
    const char *version = get_version ? get_version() : "";
    python.ready = learn_layout(handle, version);
    if (!python.ready)
        da_message("cannot read the frames of this Python %.*s, so call stacks have native frames "
                   "only; devalloc knows CPython 3.%d to 3.%d with a GIL",
                   (int)strcspn(version, " "), version, OLDEST, NEWEST);
}

void da_python_find(void)
{
    static struct da_loader_once once DA_PER_PROCESS;
    struct da_object object;
    if (!python.ready && !once.done && da_object_after(NULL, has_interpreter, NULL, &object))
        da_loader_once(&once, attach);
}

/*
 * The pages that have been found readable, since asking costs a system call. Each set holds two, so
 * that two pages of one stack do not keep evicting each other.
 */
static _Atomic uintptr_t readable[4096][2];

DA_INLINE _Atomic uintptr_t *set_of(uintptr_t page)
{
    return readable[page % DA_COUNT(readable)];
}

/* The kernel reads a signal mask before it rejects the call, so its error tells without a fault. */
static DA_NOINLINE bool probe(uintptr_t page)
{
    int saved = errno;
    bool faults = syscall(SYS_rt_sigprocmask, -1, page * PAGE, NULL, 8) && errno == EFAULT;
    errno = saved;
    if (!faults)
        set_of(page)[1] = atomic_exchange(set_of(page), page);
    return !faults;
}

DA_INLINE bool is_readable(uintptr_t start, size_t size)
{
    if (start < PAGE || start + size < start)
        return false;
    for (uintptr_t page = start / PAGE; page <= (start + size - 1) / PAGE; page++)
        if (set_of(page)[0] != page && set_of(page)[1] != page && !probe(page))
            return false;
    return true;
}

/* The little-endian number of `size` bytes at `address`, or 0 if it cannot be read. */
DA_INLINE uintptr_t peek(uintptr_t address, size_t size)
{
    uintptr_t value = 0;
    if (address && is_readable(address, size))
        memcpy(&value, (const void *)address, size);
    return value;
}

DA_INLINE uintptr_t word_at(uintptr_t address)
{
    return peek(address, sizeof(uintptr_t));
}

uintptr_t da_python_innermost(void)
{
    uintptr_t thread = python.ready && !python.is_finalizing() ? python.thread_state() : 0;
    if (!thread)
        return 0;
    uintptr_t frame = word_at(thread + python.at[THREAD_FRAME]);
    if (python.minor == 11 || python.minor == 12)
        frame = word_at(frame + (python.minor == 11 ? sizeof frame : 0));
    /* Shutdown frees a daemon thread's state, so the read counts only if it came before that. */
    return python.is_finalizing() ? 0 : frame;
}

static bool read_bytes(struct da_bytes *bytes, uintptr_t start, uintptr_t size)
{
    *bytes = (struct da_bytes){(const char *)start, size};
    return is_readable(start, size);
}

static bool read_text(struct da_python_text *text, uintptr_t object)
{
    uintptr_t state = peek(object + TEXT_STATE, 1);
    bool is_compact = state & 0x20;
    bool is_ascii = state & 0x40;
    uintptr_t ascii_header = python.minor < 12 ? 48 : 40;
    uintptr_t header = python.minor < 12 ? 72 : 56;
    uintptr_t start =
        !is_compact ? word_at(object + header) : object + (is_ascii ? ascii_header : header);
    text->width = state >> 2 & 7;
    return da_is_power_of_two(text->width) &&
           read_bytes(&text->characters, start, word_at(object + OBJECT_LENGTH) * text->width);
}

static bool is_marker(uintptr_t frame)
{
    return python.minor >= 12 && peek(frame + python.at[OWNER], 1) >= OWNED_BY_EVALUATOR;
}

static bool read_frame(struct da_python_frame *frame, uintptr_t at)
{
    /* From 3.14 the pointer has a tag in its low bits. */
    uintptr_t code = frame->code = word_at(at + python.at[CODE]) & ~(uintptr_t)3;
    if (word_at(code + OBJECT_TYPE) != python.code_type)
        return false;
    uintptr_t place = at + python.at[INSTRUCTION];
    frame->instruction = python.minor == 10
                             ? 2 * (intptr_t)(int32_t)peek(place, sizeof(int32_t))
                             : (intptr_t)(word_at(place) - code - python.at[BYTECODE]);
    frame->first_line = (int)peek(code + python.at[FIRST_LINE], sizeof(int));
    uintptr_t table = word_at(code + python.at[LINE_TABLE]);
    return read_text(&frame->function, word_at(code + python.at[NAME])) &&
           read_text(&frame->file, word_at(code + python.at[FILE_NAME])) &&
           read_bytes(&frame->line_table, table + BYTES_START, word_at(table + OBJECT_LENGTH));
}

bool da_python_next(uintptr_t *cursor, struct da_python_frame *frame)
{
    for (int hidden = 0; *cursor && hidden < MOST_HIDDEN_FRAMES; hidden++) {
        uintptr_t at = *cursor;
        *cursor = word_at(at + python.at[PREVIOUS]);
        if (is_marker(at))
            continue;
        if (!read_frame(frame, at))
            return false;
        /*
         * From 3.13 there may be a frame of the interpreter's under __init__, with no first line.
         */
        if (python.minor >= 13 && !frame->first_line)
            continue;
        frame->is_entry = python.minor == 10   ? true
                          : python.minor == 11 ? peek(at + python.at[OWNER], 1)
                                               : is_marker(*cursor);
        return true;
    }
    return false;
}

/* In 3.10 an entry is two bytes: a length of bytecode, and a step in lines. */
static int line_in_pairs(const struct da_python_frame *frame)
{
    int line = frame->first_line;
    intptr_t end = 0;
    for (size_t i = 0; i + 1 < frame->line_table.size && end <= frame->instruction; i += 2) {
        int8_t step = (int8_t)frame->line_table.start[i + 1];
        end += (uint8_t)frame->line_table.start[i];
        line += step == INT8_MIN ? 0 : step;
    }
    return line;
}

/* Six bits a byte, lowest first, with the sign in the lowest bit of all. */
static int signed_number(const uint8_t *at, const uint8_t *end)
{
    unsigned value = 0;
    for (unsigned shift = 0; at < end && shift < 30; shift += 6) {
        value |= (*at & 63U) << shift;
        if (!(*at++ & 64))
            break;
    }
    return value & 1 ? -(int)(value >> 1) : (int)(value >> 1);
}

/* From 3.11 an entry starts with the only byte whose top bit is set: a form, and a length. */
static int line_in_entries(const struct da_python_frame *frame)
{
    const uint8_t *at = (const uint8_t *)frame->line_table.start;
    const uint8_t *end = at + frame->line_table.size;
    int line = frame->first_line;
    for (intptr_t passed = 0; at < end && passed <= frame->instruction; at++) {
        if (!(*at & 0x80))
            continue;
        int form = *at >> 3 & 15;
        passed += 2L * ((*at & 7) + 1);
        if (form == 11 || form == 12)
            line += form - 10;
        else if (form == 13 || form == 14)
            line += signed_number(at + 1, end);
    }
    return line;
}

unsigned da_python_line(const struct da_python_frame *frame)
{
    return (unsigned)(python.minor == 10 ? line_in_pairs(frame) : line_in_entries(frame));
}
