/* Reading and writing sizes and percentages, whatever the locale. */
#include "settings/amount.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"

#define WHOLE_DEVICE 1000000
#define ONE_PERCENT (WHOLE_DEVICE / 100)
#define FINEST_FRACTION UINT64_C(1000000000000000000)

static const char prefixes[] = "KMGTPE";

/* The number whole + part / parts. strtod would follow the program's locale, and lose bits. */
struct decimal {
    uint64_t whole;
    uint64_t part;
    uint64_t parts;
};

static bool is_digit(const char *text, const char *end)
{
    return text < end && *text >= '0' && *text <= '9';
}

/* Returns where the number ends, or NULL if it is too large. No digits at all read as 0. */
static const char *read_decimal(struct decimal *number, const char *text, const char *end)
{
    *number = (struct decimal){.parts = 1};
    for (; is_digit(text, end); text++)
        if (__builtin_mul_overflow(number->whole, 10, &number->whole) ||
            __builtin_add_overflow(number->whole, *text - '0', &number->whole))
            return NULL;
    if (text == end || *text != '.')
        return text;
    for (text++; is_digit(text, end); text++) {
        if (number->parts < FINEST_FRACTION) {
            number->part = number->part * 10 + (uint64_t)(*text - '0');
            number->parts *= 10;
        }
    }
    return text;
}

/* The bytes in a unit such as "M" or "GiB", or 0 if it is not one. */
static uint64_t read_unit(const char *text, size_t length)
{
    static const char *const endings[] = {"", "b", "i", "ib"};
    if (!length || da_name_matches("b", text, length) || da_name_matches("bytes", text, length))
        return 1;
    for (size_t power = 0; prefixes[power]; power++)
        for (size_t i = 0; i < DA_COUNT(endings); i++)
            if ((*text & ~0x20) == prefixes[power] &&
                da_name_matches(endings[i], text + 1, length - 1))
                return DA_KIB << (10 * power);
    return 0;
}

bool da_amount_parse(struct da_amount *amount, const char *text, size_t length)
{
    const char *end = text + length;
    struct decimal number;
    text = read_decimal(&number, text, end);
    if (!text)
        return false;
    while (text < end && (*text == ' ' || *text == '\t'))
        text++;

    bool percent = end - text == 1 && *text == '%';
    unsigned __int128 unit = percent ? ONE_PERCENT : read_unit(text, (size_t)(end - text));
    unsigned __int128 value = number.whole * unit + number.part * unit / number.parts;
    /* "1.5" has lost its unit, and "512.000" may be a thousands separator. */
    if (!value || value > (percent ? WHOLE_DEVICE : UINT64_MAX) || (unit == 1 && number.parts > 1))
        return false;
    *amount = percent ? (struct da_amount){.millionths = (uint64_t)value}
                      : (struct da_amount){.bytes = (uint64_t)value};
    return true;
}

static void show_percent(uint64_t millionths, char *text, size_t size)
{
    int digits = 4;
    uint64_t part = millionths % ONE_PERCENT;
    for (; digits && part % 10 == 0; digits--)
        part /= 10;
    snprintf(text, size, "%" PRIu64 "%s%.*" PRIu64 "%%", millionths / ONE_PERCENT,
             digits ? "." : "", digits, part);
}

void da_amount_show(struct da_amount amount, char *text, size_t size)
{
    if (amount.millionths) {
        show_percent(amount.millionths, text, size);
    } else if (!amount.bytes) {
        snprintf(text, size, "unset");
    } else if (amount.bytes % DA_KIB) {
        snprintf(text, size, "%" PRIu64, amount.bytes);
    } else {
        unsigned power = da_lowest_bit(amount.bytes) / 10;
        snprintf(text, size, "%" PRIu64 "%c", amount.bytes >> (10 * power), prefixes[power - 1]);
    }
}

uint64_t da_amount_bytes(struct da_amount amount, uint64_t device_bytes)
{
    if (!amount.millionths)
        return amount.bytes;
    return da_max(1,
                  (uint64_t)((unsigned __int128)device_bytes * amount.millionths / WHOLE_DEVICE));
}
