/* Recognising a file's encoding, and decoding it. */
#include "cli/trace/input.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/text.h"

#define LONGEST_CHARACTER 4
#define HIGH_SURROGATES 0xd800
#define LOW_SURROGATES 0xdc00
#define SURROGATES_EACH 0x400
#define REPLACEMENT_CHARACTER 0xfffd

static const struct signature {
    const char *bytes;
    size_t length;
    unsigned unit; /* 0 for a compressed file */
    bool big_endian;
} signatures[] = {
    {"\xef\xbb\xbf", 3, 1, false},     {"\xff\xfe\0\0", 4, 4, false}, {"\0\0\xfe\xff", 4, 4, true},
    {"\xff\xfe", 2, 2, false},         {"\xfe\xff", 2, 2, true},      {"\x1f\x8b", 2, 0, false},
    {"\x28\xb5\x2f\xfd", 4, 0, false}, {"\xfd\x37zXZ", 5, 0, false},  {"PK\3\4", 4, 0, false},
};

static struct signature detect(const unsigned char *raw, size_t size)
{
    for (const struct signature *known = signatures; known < signatures + DA_COUNT(signatures);
         known++)
        if (size >= known->length && memcmp(raw, known->bytes, known->length) == 0)
            return *known;
    /* UTF-16 with no mark, by the zero halves of its first letters. */
    bool wide = size >= 4 && !raw[0] != !raw[1] && !raw[0] == !raw[2] && !raw[1] == !raw[3];
    return (struct signature){.unit = wide ? 2 : 1, .big_endian = wide && !raw[0]};
}

void da_input_refill(struct da_input *input)
{
    if (input->ended)
        return;
    input->end -= input->start;
    memmove(input->bytes, input->bytes + input->start, input->end);
    input->start = 0;
    size_t size = fread(input->bytes + input->end, 1, DA_INPUT_BYTES - input->end, input->file);
    input->error = ferror(input->file) ? errno : 0;
    input->bytes_read += size;
    input->end += size;
    input->ended = input->end < DA_INPUT_BYTES;
}

void da_input_start(struct da_input *input, FILE *file)
{
    struct stat about;
    bool sized = fstat(fileno(file), &about) == 0 && S_ISREG(about.st_mode);
    *input = (struct da_input){.file = file, .size = sized ? (uint64_t)about.st_size : 0};
    da_input_refill(input);
    struct signature signature = detect(input->bytes, input->end);
    input->compressed = !signature.unit;
    input->unit = input->compressed ? 1 : signature.unit;
    input->big_endian = signature.big_endian;
    input->start = signature.length;
}

static uint32_t unit_at(const struct da_input *input, size_t at)
{
    uint32_t code = 0;
    for (unsigned i = 0; i < input->unit; i++)
        code = code << 8 | input->bytes[at + (input->big_endian ? i : input->unit - 1 - i)];
    return code;
}

static bool is_among(uint32_t surrogates, uint32_t code)
{
    return code - surrogates < SURROGATES_EACH;
}

static uint32_t take_character(const struct da_input *input, size_t *at)
{
    uint32_t code = unit_at(input, *at);
    *at += input->unit;
    uint32_t next = *at + input->unit <= input->end ? unit_at(input, *at) : 0;
    if (is_among(HIGH_SURROGATES, code) && is_among(LOW_SURROGATES, next)) {
        *at += input->unit;
        return 0x10000 + (code - HIGH_SURROGATES) * SURROGATES_EACH + (next - LOW_SURROGATES);
    }
    bool valid =
        code <= 0x10ffff && !is_among(HIGH_SURROGATES, code) && !is_among(LOW_SURROGATES, code);
    return valid ? code : REPLACEMENT_CHARACTER;
}

/* Advances `at`, but not into a character that the buffer's end may have split. */
static size_t decode(const struct da_input *input, size_t *at, char *text)
{
    size_t length = 0;
    if (input->unit == 1) {
        length = input->end - *at;
        memcpy(text, input->bytes + *at, length);
        *at = input->end;
    }
    while (*at + (input->ended ? input->unit : LONGEST_CHARACTER) <= input->end)
        length += da_utf8_put(text + length, take_character(input, at));
    text[length] = '\0';
    return length;
}

size_t da_input_peek_text(const struct da_input *input, char text[DA_INPUT_TEXT_BYTES])
{
    size_t at = input->start;
    return decode(input, &at, text);
}

size_t da_input_take_text(struct da_input *input, char text[DA_INPUT_TEXT_BYTES])
{
    da_input_refill(input);
    return decode(input, &input->start, text);
}
