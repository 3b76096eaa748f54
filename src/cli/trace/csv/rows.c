/* Finding the ends of rows and fields. */
#include "cli/trace/csv/rows.h"

#include <string.h>

static bool refill(struct da_csv *csv)
{
    memmove(csv->text, csv->text + csv->start, csv->end - csv->start);
    csv->end -= csv->start;
    csv->start = 0;
    size_t length = da_input_take_text(csv->input, csv->text + csv->end);
    csv->end += length;
    csv->ended = !length;
    return !csv->input->error;
}

static bool is_padding(char letter, char separator)
{
    return (letter == ' ' || letter == '\t') && letter != separator;
}

static bool starts_field(const char *row, const char *quote, char separator)
{
    while (quote > row && is_padding(quote[-1], separator))
        quote--;
    return quote == row || quote[-1] == separator;
}

/* The quote that closes a field, or `end`. */
static const char *closing_quote(const char *opening, const char *end)
{
    for (const char *at = opening + 1; at < end; at++)
        if (*at == '"' && (++at == end || *at != '"'))
            return at - 1;
    return end;
}

struct quotes {
    uint64_t line_ends; /* inside them */
    bool open;
};

/* The line end that finishes a row, or `end`. */
static const char *find_row_end(const char *row, const char *end, char separator,
                                struct quotes *quotes)
{
    for (const char *at = row; at < end; at++) {
        at += strcspn(at, "\"\r\n");
        if (*at == '\n' || *at == '\r')
            return at;
        if (*at != '"' || !separator || !starts_field(row, at, separator))
            continue;
        for (const char *closing = closing_quote(at, end); at < closing; at++)
            quotes->line_ends += *at == '\n' || (*at == '\r' && at[1] != '\n');
        quotes->open = at == end;
    }
    return end;
}

enum da_csv_status da_csv_next(struct da_csv *csv, struct da_slice *row)
{
    csv->line = csv->lines_passed + 1;
    for (;;) {
        if (csv->after_return && csv->start < csv->end) {
            csv->start += csv->text[csv->start] == '\n';
            csv->after_return = false;
        }
        const char *end = csv->text + csv->end;
        struct quotes quotes = {0};
        row->start = csv->text + csv->start;
        row->end = find_row_end(row->start, end, csv->separator, &quotes);
        if ((size_t)(row->end - row->start) > DA_LONGEST_LINE)
            return DA_CSV_TOO_LONG;
        if (csv->ended && quotes.open && quotes.line_ends)
            return DA_CSV_OPEN_QUOTE;
        if (row->end < end || csv->ended) {
            csv->unterminated = row->end == end;
            csv->after_return = *row->end == '\r';
            csv->start = (size_t)(row->end - csv->text) + (row->end < end);
            csv->lines_passed += 1 + quotes.line_ends;
            return row->start == end ? DA_CSV_END : DA_CSV_ROW;
        }
        if (!refill(csv))
            return DA_CSV_FAILED;
    }
}

static struct da_slice trim(struct da_slice text)
{
    while (text.start < text.end && is_padding(*text.start, 0))
        text.start++;
    while (text.start < text.end && is_padding(text.end[-1], 0))
        text.end--;
    return text;
}

bool da_csv_field(struct da_slice *row, char separator, struct da_slice *field)
{
    const char *start = row->start;
    if (!start)
        return false;
    while (start < row->end && is_padding(*start, separator))
        start++;
    bool quoted = start < row->end && *start == '"';
    const char *rest = quoted ? closing_quote(start, row->end) : start;
    const char *next = memchr(rest, separator, (size_t)(row->end - rest));
    *field = trim((struct da_slice){start, next ? next : row->end});
    if (quoted && field->end == rest + 1)
        *field = trim((struct da_slice){start + 1, rest});
    row->start = next ? next + 1 : NULL;
    return true;
}
