/*
 * Writing pprof's format. Protocol buffers allow fields in any order, so each string, function,
 * mapping and location is written when a stack first needs it.
 */
#include "base/catalog.h"
#include "profile/formats.h"
#include "profile/names.h"
#include "profile/pprof_fields.h"
#include "profile/sites.h"
#include "profile/walk.h"

#define LONGEST_NUMBER 10

/* A message, or a packed list of numbers. A sample is the longest. */
struct message {
    size_t length;
    unsigned char bytes[(DA_DEEPEST_STACK + 2 * DA_MOST_COLUMNS + 32) * LONGEST_NUMBER];
};

/* Each catalog gives an item's number, from 1 in the order of writing. */
struct encoder {
    struct da_buffer out;
    bool is_final;
    size_t columns; /* 0 until they have been written */
    struct da_catalog strings;
    struct da_catalog functions;
    struct da_catalog mappings;
    struct da_catalog locations;
};

static void put_varint(struct message *message, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        message->bytes[message->length++] = (unsigned char)(value | 0x80);
    message->bytes[message->length++] = (unsigned char)value;
}

static void put_number(struct message *message, unsigned field, uint64_t value)
{
    put_varint(message, field << 3 | DA_WIRE_NUMBER);
    put_varint(message, value);
}

static void put_message(struct message *message, unsigned field, const struct message *inner)
{
    put_varint(message, field << 3 | DA_WIRE_BYTES);
    put_varint(message, inner->length);
    memcpy(message->bytes + message->length, inner->bytes, inner->length);
    message->length += inner->length;
}

/* Makes `message` one of two numbers, as a type, a label and a line are. */
static const struct message *pair(struct message *message, uint64_t first, uint64_t second)
{
    message->length = 0;
    put_number(message, 1, first);
    put_number(message, 2, second);
    return message;
}

static void emit(struct encoder *encoder, unsigned field, const void *data, size_t size)
{
    struct message head;
    head.length = 0;
    put_varint(&head, field << 3 | DA_WIRE_BYTES);
    put_varint(&head, size);
    da_buffer_add(&encoder->out, head.bytes, head.length);
    da_buffer_add(&encoder->out, data, size);
}

/* Gives the key its number, and says whether it is new, in which case the caller writes it. */
static bool is_new(struct encoder *encoder, struct da_catalog *catalog, const void *key,
                   size_t size, uint64_t *id)
{
    const struct da_item *item = da_catalog_enter(catalog, key, size, sizeof *id);
    encoder->out.failed |= !item;
    uint64_t *known = item ? item->value : &(uint64_t){0};
    bool first = !*known;
    *id = *known = first ? catalog->count : *known;
    return first;
}

static uint64_t string_id(struct encoder *encoder, const char *text)
{
    uint64_t id;
    if (is_new(encoder, &encoder->strings, text, strlen(text), &id)) {
        char printable[2 * DA_LONGEST_NAME];
        snprintf(printable, sizeof printable, "%s", text);
        da_make_printable(printable);
        emit(encoder, DA_PPROF_STRING, printable, strlen(printable));
    }
    return id - 1;
}

static uint64_t function_id(struct encoder *encoder, const struct da_frame *frame)
{
    char name[2 * DA_LONGEST_NAME];
    da_put_function(&(struct da_text){name, 0, sizeof name}, frame);
    uint64_t key[] = {string_id(encoder, name), string_id(encoder, frame->file)};
    uint64_t id;
    if (is_new(encoder, &encoder->functions, key, sizeof key, &id)) {
        struct message function;
        pair(&function, id, key[0]);
        /*
         * pprof shortens a name that equals its system name, and would reduce <module> to nothing.
         */
        put_number(&function, DA_FUNCTION_SYSTEM_NAME, da_frame_is_python(frame) ? 0 : key[0]);
        put_number(&function, DA_FUNCTION_FILE, key[1]);
        emit(encoder, DA_PPROF_FUNCTION, function.bytes, function.length);
    }
    return id;
}

static uint64_t mapping_id(struct encoder *encoder, const struct da_module *module)
{
    uint64_t id = 0;
    if (module && is_new(encoder, &encoder->mappings, &module, sizeof(void *), &id)) {
        struct message mapping;
        pair(&mapping, id, module->start);
        put_number(&mapping, DA_MAPPING_END, module->end);
        put_number(&mapping, DA_MAPPING_FILE, string_id(encoder, module->file));
        put_number(&mapping, DA_MAPPING_BUILD_ID, string_id(encoder, module->build_id));
        for (unsigned field = DA_MAPPING_HAS_FUNCTIONS; field <= DA_MAPPING_HAS_INLINED; field++)
            put_number(&mapping, field, field == DA_MAPPING_HAS_FUNCTIONS || module->debug);
        emit(encoder, DA_PPROF_MAPPING, mapping.bytes, mapping.length);
    }
    return id;
}

static uint64_t location_id(struct encoder *encoder, const struct da_frame *frame)
{
    uint64_t id;
    if (is_new(encoder, &encoder->locations, &frame, sizeof(void *), &id)) {
        struct message location;
        struct message line;
        pair(&location, id, mapping_id(encoder, frame->module));
        put_number(&location, DA_LOCATION_ADDRESS,
                   frame->offset + (frame->module ? frame->module->bias : 0));
        for (; frame; frame = frame->outer)
            put_message(&location, DA_LOCATION_LINE,
                        pair(&line, function_id(encoder, frame), frame->line));
        emit(encoder, DA_PPROF_LOCATION, location.bytes, location.length);
    }
    return id;
}

static void put_label(struct encoder *encoder, struct message *sample, struct message *scratch,
                      const char *key, const char *text)
{
    uint64_t key_id = string_id(encoder, key);
    put_message(sample, DA_SAMPLE_LABEL, pair(scratch, key_id, string_id(encoder, text)));
}

static void emit_columns(struct encoder *encoder)
{
    const struct da_interval *columns = da_sites_columns(&encoder->columns);
    struct message list = {0};
    for (size_t i = 0; i < encoder->columns; i++) {
        put_varint(&list, columns[i].end - (i ? columns[i - 1].end : 0));
        put_varint(&list, columns[i].allocations);
    }
    emit(encoder, DA_PPROF_COLUMNS, list.bytes, list.length);
}

static void put_levels(struct message *sample, struct message *list, const struct da_levels *levels,
                       size_t columns)
{
    list->length = 0;
    for (size_t i = 0; i < columns; i++) {
        uint64_t step = levels->lowest[i] - (i ? levels->lowest[i - 1] : 0);
        put_varint(list, step << 1 ^ -(step >> 63));
        put_varint(list, levels->at_high[i] - levels->lowest[i]);
    }
    put_message(sample, DA_SAMPLE_LEVELS, list);
}

/*
 * CUDA's function is a label and not a frame, so that pprof's flat figures go to its callers. In
 * use is what is live, and once the process has ended, all that it never freed.
 */
static void emit_sample(struct da_holder holder, void *user)
{
    static const struct da_frame truncated = {.function = "[truncated]", .file = ""};
    struct encoder *encoder = user;
    const struct da_stack *stack = holder.stack;
    struct message sample;
    struct message part;
    sample.length = part.length = 0;
    /* The columns must be read under the same hold of the lock as the levels. */
    if (!encoder->columns)
        emit_columns(encoder);
    for (size_t i = 0; i < stack->depth + stack->truncated; i++)
        put_varint(&part, location_id(encoder, i < stack->depth ? stack->frames[i] : &truncated));
    put_message(&sample, DA_SAMPLE_LOCATIONS, &part);
    part.length = 0;
    put_varint(&part, holder.totals[DA_EVER_ALLOCATED].blocks);
    put_varint(&part, holder.totals[DA_EVER_ALLOCATED].bytes);
    put_varint(&part, holder.totals[encoder->is_final ? DA_NEVER_FREED : DA_LIVE_NOW].bytes);
    put_varint(&part, holder.totals[DA_LIVE_AT_PEAK].bytes);
    put_message(&sample, DA_SAMPLE_VALUES, &part);
    put_label(encoder, &sample, &part, "call", da_holder_call(holder));
    put_label(encoder, &sample, &part, "kind", da_kind_name(holder.kind));
    put_number(&sample, DA_SAMPLE_DRIVER_CALLS, holder.driver_calls);
    put_number(&sample, DA_SAMPLE_NEVER_FREED, holder.totals[DA_NEVER_FREED].bytes);
    put_levels(&sample, &part, da_holder_levels(holder), encoder->columns);
    emit(encoder, DA_PPROF_SAMPLE, sample.bytes, sample.length);
}

/* pprof takes the first mapping for the program's, so the outermost native frame's goes first. */
static void emit_outermost_mapping(struct da_holder holder, void *user)
{
    struct encoder *encoder = user;
    for (size_t i = holder.stack->depth; i-- && !encoder->mappings.count;)
        mapping_id(encoder, holder.stack->frames[i]->module);
}

static void emit_header(struct encoder *encoder, struct da_identity process, const char *failure)
{
    static const char *const types[] = {"alloc_objects", "alloc_space", "inuse_space",
                                        DA_PEAK_TYPE};
    struct message message;
    string_id(encoder, "");
    for (size_t i = 0; i < DA_COUNT(types); i++) {
        uint64_t name = string_id(encoder, types[i]);
        pair(&message, name, string_id(encoder, i ? "bytes" : "count"));
        emit(encoder, DA_PPROF_SAMPLE_TYPE, message.bytes, message.length);
    }
    if (failure)
        emit(encoder, DA_PPROF_FAILURE, failure, strlen(failure));
    message.length = 0;
    put_number(&message, DA_PPROF_TIME, da_microseconds(CLOCK_REALTIME) * 1000);
    put_number(&message, DA_PPROF_RANK, (uint64_t)(process.rank + 1));
    put_number(&message, DA_PPROF_IS_RUNNING, !encoder->is_final);
    put_number(&message, DA_PPROF_DEFAULT_TYPE, string_id(encoder, DA_PEAK_TYPE));
    da_buffer_add(&encoder->out, message.bytes, message.length);
}

/* The format asks for gzip. Its stored blocks meet that with no compressor. */
static void wrap_in_gzip(struct da_buffer *file, const char *data, size_t size)
{
    uint32_t trailer[] = {da_crc32(data, size), (uint32_t)size};
    da_buffer_add(file, DA_GZIP_HEADER, DA_GZIP_HEADER_BYTES);
    for (size_t piece; size; data += piece, size -= piece) {
        piece = da_min(size, UINT16_MAX);
        bool is_last = piece == size;
        uint16_t lengths[] = {(uint16_t)piece, (uint16_t)~piece};
        da_buffer_add(file, &is_last, 1);
        da_buffer_add(file, lengths, sizeof lengths);
        da_buffer_add(file, data, piece);
    }
    da_buffer_add(file, trailer, sizeof trailer);
}

bool da_profile_encode_pprof(struct da_buffer *file, struct da_identity process,
                             const char *failure, bool is_final)
{
    struct encoder encoder = {.is_final = is_final};
    emit_header(&encoder, process, failure);
    bool whole = da_sites_each(DA_EVER_ALLOCATED, emit_outermost_mapping, &encoder) &&
                 da_sites_each(DA_EVER_ALLOCATED, emit_sample, &encoder) && !encoder.out.failed;
    wrap_in_gzip(file, encoder.out.data, encoder.out.length);
    da_buffer_release(&encoder.out);
    da_catalog_clear(&encoder.strings);
    da_catalog_clear(&encoder.functions);
    da_catalog_clear(&encoder.mappings);
    da_catalog_clear(&encoder.locations);
    return whole && !file->failed;
}
