/* Finding the long brackets in a name. */
#include "profile/short_function.h"

#define LONGEST_ARGUMENTS 28

/* The bracket that closes the one at `open`, or NULL, as after `operator<`. */
static const char *closing(const char *open)
{
    char close = *open == '<' ? '>' : ')';
    int depth = 0;
    for (const char *at = open; *at; at++) {
        depth += (*at == *open) - (*at == close);
        if (!depth)
            return at;
    }
    return NULL;
}

void da_put_short_function(struct da_text *text, const char *name)
{
    size_t limit = text->length + DA_LONGEST_SHORT_FUNCTION;
    for (size_t length; *name && text->length < limit; name += length) {
        const char *end = *name == '<' || *name == '(' ? closing(name) : NULL;
        bool is_long = end && end - name > LONGEST_ARGUMENTS;
        length = is_long ? (size_t)(end - name) : da_max(da_utf8_length(name), 1);
        da_put(text, "%.*s%s", is_long ? 1 : (int)length, name, is_long ? "..." : "");
    }
    da_put(text, "%s", *name ? "..." : "");
}
