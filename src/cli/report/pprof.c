/* Reading a pprof file that devalloc wrote, and recognising other programs'. */
#include <stdlib.h>
#include <string.h>

#include "base/buffer.h"
#include "base/text.h"
#include "cli/report/profile.h"
#include "profile/numbers.h"
#include "profile/pprof_fields.h"

#define LARGEST_FILE (256 * DA_MIB)
#define BLOCK_HEADER_BYTES 5

/* The messages of each of a profile's fields, in order. devalloc numbers them so, from 1. */
struct lists {
    struct da_bytes *items[DA_PPROF_STRING + 1];
    size_t counts[DA_PPROF_STRING + 1];
    size_t rooms[DA_PPROF_STRING + 1];
};

struct field {
    uint64_t key;
    uint64_t number;
    struct da_bytes bytes;
};

bool da_is_pprof(const struct da_input *input)
{
    /* The first block is a stored one, and starts with a string. */
    const unsigned char *block = input->bytes + DA_GZIP_HEADER_BYTES;
    return input->end > DA_GZIP_HEADER_BYTES + BLOCK_HEADER_BYTES &&
           memcmp(input->bytes, DA_GZIP_HEADER, DA_GZIP_HEADER_BYTES) == 0 && *block <= 1 &&
           block[BLOCK_HEADER_BYTES] == (DA_PPROF_STRING << 3 | DA_WIRE_BYTES);
}

/* Joins gzip's stored blocks. False unless the checksum agrees. */
static bool unwrap(struct da_cursor file, struct da_buffer *data)
{
    da_take_bytes(&file, DA_GZIP_HEADER_BYTES);
    for (bool is_last = false; !is_last && !file.overran;) {
        is_last = da_take_fixed(&file, 1);
        struct da_bytes block = da_take_bytes(&file, (uint16_t)da_take_fixed(&file, 4));
        da_buffer_add(data, block.start, block.size);
    }
    return da_take_fixed(&file, 4) == da_crc32(data->data, data->length) && !file.overran;
}

/* False at the end, and where the message is cut short. */
static bool take_field(struct da_cursor *message, struct field *field)
{
    if (!message->rest.size)
        return false;
    uint64_t key = da_take_unsigned(message);
    uint64_t number = da_take_unsigned(message);
    *field = (struct field){key >> 3, number,
                            da_take_bytes(message, (key & 7) == DA_WIRE_NUMBER ? 0 : number)};
    return !message->overran;
}

/* The first field with this key; 0 and empty if there is none. */
static struct field find(struct da_bytes message, unsigned key)
{
    struct da_cursor rest = {.rest = message};
    for (struct field field; take_field(&rest, &field);)
        if (field.key == key)
            return field;
    return (struct field){.bytes = {"", 0}};
}

/*
 * A packed file is known by its name, or by the header that Go's library gives it. An unpacked one
 * has a sample type, which is the numbers of two strings.
 */
bool da_is_foreign_pprof(const struct da_file *file)
{
    const struct da_input *input = &file->input;
    const char *name = da_base_name(file->name);
    if (strstr(name, ".csv") || strstr(name, ".pickle"))
        return false;
    if (input->compressed)
        return strstr(name, ".pprof") || strstr(name, ".prof") || strstr(name, ".pb.") ||
               (input->end > DA_GZIP_HEADER_BYTES && memcmp(input->bytes, DA_GZIP_HEADER, 8) == 0 &&
                input->bytes[DA_GZIP_HEADER_BYTES - 1] == UINT8_MAX);
    struct da_bytes type =
        find((struct da_bytes){(const char *)input->bytes, input->end}, DA_PPROF_SAMPLE_TYPE).bytes;
    return type.size >= 4 && type.size <= 8 && *type.start == DA_TYPE_NAME << 3 &&
           find(type, DA_TYPE_UNIT).number;
}

static struct da_bytes item(const struct lists *lists, unsigned list, uint64_t id)
{
    return id - 1 < lists->counts[list] ? lists->items[list][id - 1] : (struct da_bytes){"", 0};
}

/* The string that a message names by its position. The caller frees it. */
static char *text(const struct lists *lists, struct da_bytes message, unsigned key)
{
    struct da_bytes string = item(lists, DA_PPROF_STRING, find(message, key).number + 1);
    return da_format("%.*s", (int)string.size, string.start);
}

/* Adds its functions, innermost first. One with no source file is named with its library. */
static void add_location(struct da_profile *profile, struct da_profile_stack *stack,
                         const struct lists *lists, uint64_t id)
{
    struct da_cursor location = {.rest = item(lists, DA_PPROF_LOCATION, id)};
    struct da_bytes mapping =
        item(lists, DA_PPROF_MAPPING, find(location.rest, DA_LOCATION_MAPPING).number);
    char *module = text(lists, mapping, DA_MAPPING_FILE);
    for (struct field line;
         stack->depth < DA_DEEPEST_SHOWN_STACK && take_field(&location, &line);) {
        if (line.key != DA_LOCATION_LINE)
            continue;
        struct da_bytes function =
            item(lists, DA_PPROF_FUNCTION, find(line.bytes, DA_LINE_FUNCTION).number);
        uint64_t number = find(line.bytes, DA_LINE_NUMBER).number;
        char *name = text(lists, function, DA_FUNCTION_NAME);
        char *file = text(lists, function, DA_FUNCTION_FILE);
        stack->frames[stack->depth++] =
            da_frame_enter(profile->table, name, number ? file : module, number, module);
        free(name);
        free(file);
    }
    free(module);
}

/* A sample's first label is CUDA's function, and its second the kind of memory. */
static void read_labels(struct da_profile *profile, struct da_profile_stack *stack,
                        const struct lists *lists, struct da_cursor sample)
{
    for (struct field label; take_field(&sample, &label);) {
        if (label.key != DA_SAMPLE_LABEL)
            continue;
        char *value = text(lists, label.bytes, DA_LABEL_TEXT);
        for (enum da_kind kind = 0; stack->depth && kind < DA_KINDS; kind++)
            stack->kind = strcmp(value, da_kind_name(kind)) == 0 ? kind : stack->kind;
        if (!stack->depth)
            stack->frames[stack->depth++] = da_frame_enter(profile->table, value, "", 0, "");
        free(value);
    }
}

static struct da_levels *read_levels(struct da_cursor list, size_t columns)
{
    struct da_levels *levels = da_zeroed(1, sizeof *levels);
    uint64_t lowest = 0;
    for (size_t i = 0; i < columns; i++) {
        uint64_t step = da_take_unsigned(&list);
        levels->lowest[i] = lowest += step >> 1 ^ -(step & 1);
        levels->at_high[i] = lowest + da_take_unsigned(&list);
    }
    return levels;
}

static void add_sample(struct da_profile *profile, const struct lists *lists,
                       struct da_bytes sample)
{
    static const struct da_named_frame *frames[DA_DEEPEST_SHOWN_STACK];
    struct da_profile_stack stack = {.frames = frames};
    struct da_cursor values = {.rest = find(sample, DA_SAMPLE_VALUES).bytes};
    stack.figures[DA_CALLS] = da_take_unsigned(&values);
    da_take_unsigned(&values); /* the bytes ever allocated */
    stack.figures[DA_UNFREED_BYTES] = da_take_unsigned(&values);
    stack.figures[DA_PEAK_BYTES] = da_take_unsigned(&values);
    if (profile->column_count) {
        stack.figures[DA_UNFREED_BYTES] = find(sample, DA_SAMPLE_NEVER_FREED).number;
        stack.figures[DA_DRIVER_CALLS] = find(sample, DA_SAMPLE_DRIVER_CALLS).number;
        stack.levels = read_levels((struct da_cursor){.rest = find(sample, DA_SAMPLE_LEVELS).bytes},
                                   profile->column_count);
    }
    read_labels(profile, &stack, lists, (struct da_cursor){.rest = sample});
    struct da_cursor locations = {.rest = find(sample, DA_SAMPLE_LOCATIONS).bytes};
    while (locations.rest.size)
        add_location(profile, &stack, lists, da_take_unsigned(&locations));
    da_profile_add(profile, stack);
}

static void read_process(struct da_profile *profile, struct da_bytes message)
{
    struct da_cursor list = {.rest = find(message, DA_PPROF_COLUMNS).bytes};
    for (uint64_t end = 0; list.rest.size && profile->column_count < DA_MOST_COLUMNS;) {
        end = da_add_figures(end, da_take_unsigned(&list));
        profile->columns[profile->column_count++] =
            (struct da_interval){end, da_take_unsigned(&list)};
    }
    profile->source = DA_FROM_PPROF;
    profile->has[DA_PEAK_BYTES] = profile->has[DA_UNFREED_BYTES] = profile->has[DA_CALLS] = true;
    profile->written = find(message, DA_PPROF_TIME).number / 1000000000;
    profile->has_rank = find(message, DA_PPROF_RANK).number;
    profile->rank = find(message, DA_PPROF_RANK).number - 1;
    profile->is_unfinished = find(message, DA_PPROF_IS_RUNNING).number;
    struct da_bytes failure = find(message, DA_PPROF_FAILURE).bytes;
    if (failure.size)
        profile->last_failure = da_format("%.*s", (int)failure.size, failure.start);
}

static bool read_message(struct da_profile *profile, struct da_bytes message)
{
    struct lists lists = {0};
    struct da_cursor rest = {.rest = message};
    for (struct field field; take_field(&rest, &field);) {
        uint64_t list = field.key;
        if (list > DA_PPROF_STRING)
            continue;
        lists.items[list] =
            da_reach(lists.items[list], &lists.rooms[list], lists.counts[list], sizeof message);
        lists.items[list][lists.counts[list]++] = field.bytes;
    }
    read_process(profile, message);
    for (size_t id = 1; !rest.overran && id <= lists.counts[DA_PPROF_SAMPLE]; id++)
        add_sample(profile, &lists, item(&lists, DA_PPROF_SAMPLE, id));
    for (size_t list = 0; list < DA_COUNT(lists.items); list++)
        free(lists.items[list]);
    profile->saw_nothing = !profile->stack_count;
    profile->has[DA_DRIVER_CALLS] = profile->column_count || profile->saw_nothing;
    return !rest.overran;
}

bool da_profile_read_pprof(struct da_profile *profile, struct da_file *file)
{
    struct da_input *input = &file->input;
    struct da_buffer wrapped = {0};
    struct da_buffer data = {0};
    for (; input->end && wrapped.length <= LARGEST_FILE; da_input_refill(input)) {
        da_buffer_add(&wrapped, input->bytes, input->end);
        input->start = input->end = 0;
    }
    bool sound = unwrap((struct da_cursor){.rest = {wrapped.data, wrapped.length}}, &data) &&
                 read_message(profile, (struct da_bytes){data.data, data.length});
    da_buffer_release(&wrapped);
    da_buffer_release(&data);
    return sound || da_file_message(file, 0, "the profile is damaged, cut off, or over 256 MiB");
}
