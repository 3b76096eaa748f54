/* Reading the bytes at the peak from a pprof file that devalloc wrote. */
#include <stdlib.h>
#include <string.h>

#include "base/buffer.h"
#include "base/elf_file.h"
#include "cli/common/memory.h"
#include "cli/report/profile.h"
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

static bool take(struct da_bytes *rest, uint64_t size, struct da_bytes *taken)
{
    if (size > rest->size)
        return false;
    *taken = (struct da_bytes){rest->start, size};
    *rest = (struct da_bytes){rest->start + size, rest->size - size};
    return true;
}

/* Joins gzip's stored blocks. False unless the checksum agrees. */
static bool unwrap(struct da_bytes rest, struct da_buffer *data)
{
    struct da_bytes head;
    struct da_bytes block;
    take(&rest, DA_GZIP_HEADER_BYTES, &head);
    do {
        if (!take(&rest, BLOCK_HEADER_BYTES, &head) ||
            !take(&rest, (uint8_t)head.start[1] | (unsigned)(uint8_t)head.start[2] << 8, &block))
            return false;
        da_buffer_add(data, block.start, block.size);
    } while (!*head.start);
    uint32_t checksum;
    return da_bytes_entry(rest, 0, &checksum, sizeof checksum) &&
           checksum == da_crc32(data->data, data->length);
}

static bool take_number(struct da_bytes *rest, uint64_t *number)
{
    struct da_bytes byte;
    *number = 0;
    for (unsigned shift = 0; shift < 64 && take(rest, 1, &byte); shift += 7) {
        *number |= (uint64_t)(*byte.start & 0x7f) << shift;
        if (!(*byte.start & 0x80))
            return true;
    }
    return false;
}

static bool take_field(struct da_bytes *rest, struct field *field)
{
    *field = (struct field){.bytes = {"", 0}};
    bool sound = take_number(rest, &field->key) && take_number(rest, &field->number) &&
                 ((field->key & 7) == DA_WIRE_NUMBER || take(rest, field->number, &field->bytes));
    field->key >>= 3;
    return sound;
}

/* The first field with this key; 0 and empty if there is none. */
static struct field find(struct da_bytes message, unsigned key)
{
    for (struct field field; take_field(&message, &field);)
        if (field.key == key)
            return field;
    return (struct field){.bytes = {"", 0}};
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
static void add_location(json_t *profile, json_t *stack, const struct lists *lists, uint64_t id)
{
    struct da_bytes rest = item(lists, DA_PPROF_LOCATION, id);
    struct da_bytes mapping = item(lists, DA_PPROF_MAPPING, find(rest, DA_LOCATION_MAPPING).number);
    for (struct field line;
         json_array_size(stack) <= DA_DEEPEST_SHOWN_STACK && take_field(&rest, &line);) {
        if (line.key != DA_LOCATION_LINE)
            continue;
        struct da_bytes function =
            item(lists, DA_PPROF_FUNCTION, find(line.bytes, DA_LINE_FUNCTION).number);
        uint64_t number = find(line.bytes, DA_LINE_NUMBER).number;
        char *name = text(lists, function, DA_FUNCTION_NAME);
        char *file = number ? text(lists, function, DA_FUNCTION_FILE)
                            : text(lists, mapping, DA_MAPPING_FILE);
        da_profile_add_frame(profile, stack, name, file, number);
        free(name);
        free(file);
    }
}

static void add_sample(json_t *profile, const struct lists *lists, struct da_bytes sample)
{
    /* The bytes at the peak are a sample's fourth value, and CUDA's function is its first label. */
    struct da_bytes values = find(sample, DA_SAMPLE_VALUES).bytes;
    uint64_t bytes = 0;
    for (int i = 0; i < 4; i++)
        take_number(&values, &bytes);
    if (!bytes)
        return;
    json_t *inward = json_array();
    char *call = text(lists, find(sample, DA_SAMPLE_LABEL).bytes, DA_LABEL_TEXT);
    da_profile_add_frame(profile, inward, call, "", 0);
    struct da_bytes locations = find(sample, DA_SAMPLE_LOCATIONS).bytes;
    for (uint64_t id; take_number(&locations, &id);)
        add_location(profile, inward, lists, id);
    json_t *stack = da_profile_add_stack(profile, bytes);
    for (size_t i = json_array_size(inward); i--;)
        json_array_append(stack, json_array_get(inward, i));
    json_decref(inward);
    free(call);
}

static bool add_samples(json_t *profile, struct da_bytes rest)
{
    struct lists lists = {0};
    bool sound = true;
    for (struct field field; rest.size && (sound = take_field(&rest, &field));) {
        uint64_t list = field.key;
        if (list > DA_PPROF_STRING)
            continue;
        lists.items[list] =
            da_reach(lists.items[list], &lists.rooms[list], lists.counts[list], sizeof rest);
        lists.items[list][lists.counts[list]++] = field.bytes;
    }
    for (size_t id = 1; sound && id <= lists.counts[DA_PPROF_SAMPLE]; id++)
        add_sample(profile, &lists, item(&lists, DA_PPROF_SAMPLE, id));
    for (size_t list = 0; list < DA_COUNT(lists.items); list++)
        free(lists.items[list]);
    return sound;
}

bool da_profile_add_pprof(json_t *profile, struct da_file *file)
{
    struct da_input *input = &file->input;
    struct da_buffer wrapped = {0};
    struct da_buffer data = {0};
    for (; input->end && wrapped.length <= LARGEST_FILE; da_input_refill(input)) {
        da_buffer_add(&wrapped, input->bytes, input->end);
        input->start = input->end = 0;
    }
    bool sound = unwrap((struct da_bytes){wrapped.data, wrapped.length}, &data) &&
                 add_samples(profile, (struct da_bytes){data.data, data.length});
    da_buffer_release(&wrapped);
    da_buffer_release(&data);
    return sound || da_file_message(file, 0, "the profile is damaged, cut off, or over 256 MiB");
}
