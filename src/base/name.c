/* Comparing names as people type them. */
#include "base/text.h"

static int fold(char letter)
{
    if (letter >= 'A' && letter <= 'Z')
        return letter - 'A' + 'a';
    return letter == '_' ? '-' : letter;
}

bool da_name_matches(const char *name, const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++)
        if (!name[i] || fold(name[i]) != fold(text[i]))
            return false;
    return !name[length];
}
