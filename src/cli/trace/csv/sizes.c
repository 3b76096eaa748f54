/* Reading sizes that are grouped in thousands. */
#include "cli/trace/csv/sizes.h"

#include <string.h>

#include "cli/trace/csv/values.h"

#define GROUP 3

/* The first two are also decimal marks. Then spaces that do not break, in UTF-8 and Latin-1. */
static const char *const marks[] = {".",    ",", " ", "\xc2\xa0",    "\xe2\x80\xaf", "\xe2\x80\x89",
                                    "\xa0", "_", "'", "\xe2\x80\x99"};

struct grouped {
    uint64_t value;
    const char *mark;
    unsigned marks_seen;
    bool has_decimals;
};

static bool take_mark(struct da_slice *text, const char *mark)
{
    bool found = da_slice_length(*text) >= strlen(mark) && !memcmp(text->start, mark, strlen(mark));
    text->start += found ? strlen(mark) : 0;
    return found;
}

static const char *mark_at(struct da_slice text)
{
    for (size_t i = 0; i < DA_COUNT(marks); i++)
        if (take_mark(&text, marks[i]))
            return marks[i];
    return NULL;
}

/* Groups before the last may have two digits, as in India. Decimals may follow, if they are 0. */
static bool read_grouped(struct da_slice text, struct grouped *number)
{
    *number = (struct grouped){0};
    if (da_slice_take(&text, "0"))
        return false;
    int digits = da_slice_take_digits(&text, &number->value);
    if (!digits || digits > GROUP || !(number->mark = mark_at(text)))
        return false;
    for (; take_mark(&text, number->mark); number->marks_seen++) {
        digits = da_slice_take_digits(&text, &number->value);
        if (digits != GROUP && digits != GROUP - 1)
            return false;
    }
    number->has_decimals = da_slice_take(&text, ".,");
    while (number->has_decimals && da_slice_take(&text, "0"))
        ;
    return digits == GROUP && text.start == text.end;
}

/* What is known of a mark, or NULL for one that can only group. */
static struct da_mark_use *use_of(struct da_sizes *sizes, const char *mark)
{
    if (*mark == '.')
        return &sizes->point;
    return *mark == ',' && sizes->separator != ',' ? &sizes->comma : NULL;
}

bool da_sizes_read(struct da_sizes *sizes, struct da_slice text, uint64_t line, uint64_t *size)
{
    if (DA_LIKELY(da_read_count(text, size)))
        return true;
    struct grouped number;
    if (!read_grouped(text, &number))
        return false;
    struct da_mark_use *use = use_of(sizes, number.mark);
    if (use && (number.marks_seen > 1 || number.has_decimals)) {
        use->groups = true;
    } else if (use && line && !use->doubtful_line) {
        use->doubtful_line = line;
        memcpy(use->doubtful_size, text.start, da_slice_length(text));
    }
    *size = number.value;
    return true;
}

const struct da_mark_use *da_sizes_doubt(const struct da_sizes *sizes)
{
    if (sizes->point.doubtful_line && !sizes->point.groups)
        return &sizes->point;
    return sizes->comma.doubtful_line && !sizes->comma.groups ? &sizes->comma : NULL;
}
