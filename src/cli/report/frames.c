/* Telling a frame's role from its names, which are all that a file has. */
#include "cli/report/frames.h"

#include <inttypes.h>
#include <regex.h>
#include <stdlib.h>

#include "cli/common/memory.h"
#include "profile/short_function.h"

enum pattern {
    PYTHON_FILE,
    LIBRARY_FILE,
    LIBRARY_FUNCTION,
    ALLOCATOR_FUNCTION,
    OPERATOR_FUNCTION,
    BACKWARD_FUNCTION,
    PATTERNS
};

/* In the last two, the second group is the name that people know. */
static const char *const patterns[PATTERNS] = {
    [PYTHON_FILE] = "\\.py$|^<",
    [LIBRARY_FILE] =
        "^(<frozen |/usr/(include|lib|local/cuda)|/lib(64)?/)|"
        "-packages/|/lib(64)?/python3|^[A-Za-z]:.*/Lib/|/include/(c\\+\\+|cccl|cuda_runtime)|"
        "(^|/)(torch|torchvision|transformers|accelerate|lightning|triton|numpy|cupy|numba|jax|"
        "tensorflow|pycuda|thrust|cub|asyncio|concurrent|ctypes|importlib|multiprocessing)/|"
        "^(threading|runpy|contextlib|functools)\\.py$",
    [LIBRARY_FUNCTION] = "^([[:alnum:]_:*& ]+ )?(std|__gnu_cxx|thrust|cub|rmm|c10|at|torch)::",
    [ALLOCATOR_FUNCTION] = "^cu(da|Mem)[A-Z]|^torch::(unwind::|CapturedTraceback|cuda::.*gather)|"
                           "^(c10|at)::[^(<]*Caching(Host)?Allocator|"
                           "^at::(detail|native|_ops)::empty",
    [OPERATOR_FUNCTION] = "^(at::_ops::)([[:alnum:]_]+)::call",
    [BACKWARD_FUNCTION] = "^torch::autograd::(generated::)?([^(]+)::apply(\\(|$)",
};

/* `groups` has room for three. */
static bool matches(enum pattern pattern, const char *text, regmatch_t *groups)
{
    static regex_t compiled[PATTERNS];
    static bool is_compiled[PATTERNS];
    if (!is_compiled[pattern] && regcomp(&compiled[pattern], patterns[pattern], REG_EXTENDED) != 0)
        da_out_of_memory();
    is_compiled[pattern] = true;
    return regexec(&compiled[pattern], text, groups ? 3 : 0, groups, 0) == 0;
}

static enum da_role role_of(const struct da_named_frame *frame, const char *module)
{
    if (frame->is_python)
        return matches(LIBRARY_FILE, frame->file, NULL) ? DA_PYTHON_LIBRARY : DA_PROGRAM;
    bool is_library =
        matches(LIBRARY_FILE, module, NULL) || matches(LIBRARY_FILE, frame->file, NULL);
    if (!is_library && frame->line)
        return DA_PROGRAM;
    if (matches(ALLOCATOR_FUNCTION, frame->function, NULL))
        return DA_ALLOCATOR;
    if (matches(BACKWARD_FUNCTION, frame->function, NULL))
        return DA_BACKWARD_STEP;
    if (matches(OPERATOR_FUNCTION, frame->function, NULL))
        return DA_OPERATOR;
    return is_library || matches(LIBRARY_FUNCTION, frame->function, NULL) ? DA_LIBRARY : DA_PROGRAM;
}

static struct da_item *enter(struct da_catalog *catalog, const char *text, size_t value_size)
{
    return da_enter(catalog, text, strlen(text), value_size);
}

/* The ending of `file` that has one more part than `ending`, or NULL if that is the whole path. */
static const char *longer_ending(const char *file, const char *ending)
{
    const char *slash = ending > file ? memrchr(file, '/', (size_t)(ending - file) - 1) : NULL;
    return slash && slash > file ? slash + 1 : ending > file ? file : NULL;
}

static const char *enter_file(struct da_frame_table *table, const char *file)
{
    char *plain = da_format("%s", file);
    for (char *slash = plain; (slash = strchr(slash, '\\'));)
        *slash = '/';
    struct da_item *item = enter(&table->texts, plain, sizeof(bool));
    free(plain);
    bool *is_counted = item->value;
    const char *kept = item->key;
    for (const char *end = da_base_name(kept); end && !*is_counted; end = longer_ending(kept, end))
        ++*(size_t *)enter(&table->endings, end, sizeof(size_t))->value;
    *is_counted = true;
    return kept;
}

const struct da_named_frame *da_frame_enter(struct da_frame_table *table, const char *function,
                                            const char *file, uint64_t line, const char *module)
{
    char *name = line    ? da_format("%s (%s:%" PRIu64 ")", function, file, line)
                 : *file ? da_format("%s (%s)", function, file)
                         : da_format("%s", function);
    struct da_item *item = enter(&table->frames, name, sizeof(struct da_named_frame));
    struct da_named_frame *frame = item->value;
    free(name);
    if (frame->name)
        return frame;
    *frame = (struct da_named_frame){item->key, enter(&table->texts, function, sizeof(bool))->key,
                                     enter_file(table, file), line,
                                     .is_python = matches(PYTHON_FILE, file, NULL)};
    frame->role = role_of(frame, module);
    return frame;
}

void da_frame_table_clear(struct da_frame_table *table)
{
    da_catalog_clear(&table->frames);
    da_catalog_clear(&table->texts);
    da_catalog_clear(&table->endings);
}

/* A library's file also gets its folder. */
static const char *short_file(const struct da_frame_table *table,
                              const struct da_named_frame *frame)
{
    const char *ending = da_base_name(frame->file);
    bool needs_more = frame->role != DA_PROGRAM;
    for (const char *longer; (longer = longer_ending(frame->file, ending)); ending = longer) {
        size_t files = *(size_t *)da_catalog_find(&table->endings, ending, strlen(ending))->value;
        if (files == 1 && !needs_more)
            break;
        needs_more = false;
    }
    return ending;
}

char *da_frame_short_name(const struct da_frame_table *table, const struct da_named_frame *frame)
{
    regmatch_t groups[3];
    bool is_operator = frame->role == DA_OPERATOR;
    if ((is_operator || frame->role == DA_BACKWARD_STEP) &&
        matches(is_operator ? OPERATOR_FUNCTION : BACKWARD_FUNCTION, frame->function, groups))
        return da_format("%s%.*s", is_operator ? "aten::" : "",
                         (int)(groups[2].rm_eo - groups[2].rm_so),
                         frame->function + groups[2].rm_so);
    char function[2 * DA_LONGEST_SHORT_FUNCTION];
    da_put_short_function(&(struct da_text){function, 0, sizeof function}, frame->function);
    return frame->line
               ? da_format("%s (%s:%" PRIu64 ")", function, short_file(table, frame), frame->line)
               : da_format("%s", function);
}

size_t da_own_frames(const struct da_named_frame *const *frames, size_t depth,
                     const struct da_named_frame **own)
{
    /* Under Python or PyTorch, native code with no lines is taken to be a library's. */
    bool is_hosted = false;
    for (size_t i = 0; i < depth; i++)
        is_hosted |= frames[i]->is_python || frames[i]->role == DA_OPERATOR ||
                     frames[i]->role == DA_BACKWARD_STEP;
    enum da_role best = DA_ALLOCATOR;
    size_t count = 0;
    for (size_t i = 0; i < depth; i++) {
        bool is_doubtful =
            is_hosted && frames[i]->role == DA_PROGRAM && !frames[i]->line && !frames[i]->is_python;
        enum da_role role = is_doubtful ? DA_LIBRARY : frames[i]->role;
        /* Of operators that call each other, the outermost is the one that the program used. */
        if (role > best || (role == best && role == DA_OPERATOR))
            count = 0;
        best = role > best ? role : best;
        if (role == best)
            own[count++] = frames[i];
    }
    return count;
}

void da_reverse_frames(const struct da_named_frame **frames, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        const struct da_named_frame *frame = frames[i];
        frames[i] = frames[count - 1 - i];
        frames[count - 1 - i] = frame;
    }
}
