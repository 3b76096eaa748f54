/* Reading actions, counts, pointers and kinds. */
#include "cli/trace/csv/values.h"

#include <endian.h>
#include <string.h>

#include "stats/trace_format.h"

/* From here up, a spreadsheet saves a number as it shows it: rounded to six digits. */
#define SPREADSHEET_ROUNDS UINT64_C(100000000000)
#define RMM_GUIDE_FREE "deallocate"
#define MOST_DIGITS 20
#define EACH_BYTE UINT64_C(0x0101010101010101)

bool da_read_action(struct da_slice text, enum da_action *action)
{
    for (size_t i = 0; i < DA_COUNT(da_action_names); i++) {
        const char *name = da_action_names[i];
        if (da_slice_length(text) == strlen(name) &&
            (memcmp(text.start, name, strlen(name)) == 0 || da_slice_spells(text, name))) {
            *action = (enum da_action)i;
            return true;
        }
    }
    *action = da_slice_spells(text, RMM_GUIDE_FREE) ? DA_FREE : DA_ALLOCATE_FAILURE;
    return *action == DA_FREE || da_slice_spells(text, "allocate-failure");
}

DA_INLINE bool read_hexadecimal(struct da_slice text, uint64_t *result)
{
    /* A table, since digits and letters alternate too freely for a branch. Each is 1 too high. */
    static const unsigned char digits[256] = {
        ['0'] = 1,  2,  3,  4,  5,  6,  7, 8, 9, 10, //
        ['a'] = 11, 12, 13, 14, 15, 16,              //
        ['A'] = 11, 12, 13, 14, 15, 16,
    };
    while (da_slice_length(text) > 16 && *text.start == '0')
        text.start++;
    uint64_t value = 0;
    unsigned seen = 0;
    for (const char *at = text.start; at < text.end; at++) {
        unsigned digit = digits[(unsigned char)*at] - 1U;
        seen |= digit;
        value = value << 4 | digit;
    }
    *result = value;
    return seen < 16 && da_slice_length(text) >= 1 && da_slice_length(text) <= 16;
}

DA_INLINE bool take_hexadecimal_prefix(struct da_slice *text)
{
    bool prefixed =
        da_slice_length(*text) > 2 && text->start[0] == '0' && (text->start[1] | ' ') == 'x';
    text->start += prefixed ? 2 : 0;
    return prefixed;
}

/* False unless the result is whole and fits. */
static bool scale(uint64_t *value, int exponent)
{
    for (; exponent < 0; exponent++, *value /= 10)
        if (*value % 10)
            return false;
    for (; exponent > 0; exponent--)
        if (__builtin_mul_overflow(*value, 10, value) || *value >= SPREADSHEET_ROUNDS)
            return false;
    return true;
}

/* One to eight digits at once: a loop's end would be mispredicted in nearly every row. */
DA_INLINE bool read_short_number(struct da_slice text, uint64_t *number)
{
    uint64_t digits;
    if (da_slice_length(text) - 1 >= sizeof digits)
        return false;
    memcpy(&digits, text.start, sizeof digits);
    digits = (le64toh(digits) ^ EACH_BYTE * '0') << 8 * (sizeof digits - da_slice_length(text));
    if ((digits | (digits + EACH_BYTE * 6)) & EACH_BYTE * 0xf0)
        return false;
    uint64_t pairs = (digits * 10 + (digits >> 8)) & UINT64_C(0x00ff00ff00ff00ff);
    uint64_t fours = (pairs * 100 + (pairs >> 16)) & UINT64_C(0x0000ffff0000ffff);
    *number = (uint32_t)(fours * 10000 + (fours >> 32));
    return true;
}

static DA_NOINLINE bool read_any_number(struct da_slice text, uint64_t *count)
{
    if (take_hexadecimal_prefix(&text))
        return read_hexadecimal(text, count);
    uint64_t value = 0;
    uint64_t exponent = 0;
    int digits = da_slice_take_digits(&text, &value);
    if (!digits)
        return false;
    int decimals = da_slice_take(&text, ".,") ? da_slice_take_digits(&text, &value) : 0;
    if (da_slice_take(&text, "eE")) {
        da_slice_take(&text, "+");
        if (!da_slice_take_digits(&text, &exponent) || exponent > MOST_DIGITS)
            return false;
    } else if (decimals == 3 && digits <= 3) {
        return false; /* 4.000 is four thousand in much of the world */
    }
    *count = value;
    return text.start == text.end && scale(count, (int)exponent - decimals);
}

bool da_read_count(struct da_slice text, uint64_t *count)
{
    return read_short_number(text, count) || read_any_number(text, count);
}

bool da_read_pointer(struct da_slice text, uint64_t *pointer)
{
    if (take_hexadecimal_prefix(&text))
        return read_hexadecimal(text, pointer);
    struct da_slice rest = text;
    *pointer = 0;
    if (da_slice_take_digits(&rest, pointer) && rest.start == rest.end)
        return true;
    *pointer = 0;
    return da_slice_spells(text, "(nil)") || read_hexadecimal(text, pointer) ||
           da_read_count(text, pointer);
}

bool da_read_kind(struct da_slice text, enum da_kind *kind)
{
    for (*kind = DA_KIND_DEVICE; *kind < DA_POOLED_KINDS; (*kind)++)
        if (da_slice_spells(text, da_kind_name(*kind)))
            return true;
    return false;
}

bool da_starts_value(struct da_slice text)
{
    const char *const starts[] = {"0x",
                                  "(nil)",
                                  RMM_GUIDE_FREE,
                                  da_kind_name(DA_KIND_DEVICE),
                                  da_kind_name(DA_KIND_PINNED),
                                  da_kind_name(DA_KIND_MANAGED),
                                  da_action_names[DA_FREE],
                                  da_action_names[DA_ALLOCATE_FAILURE]};
    /* An open quote, or the zeros that a crashed host leaves at the end of a file. */
    if (text.start == text.end || *text.start == '"' || !text.end[-1])
        return true;
    for (size_t i = 0; i < DA_COUNT(starts); i++)
        if (da_slice_length(text) <= strlen(starts[i]) &&
            strncasecmp(starts[i], text.start, da_slice_length(text)) == 0)
            return true;
    return false;
}
