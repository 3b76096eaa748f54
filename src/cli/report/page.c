/* Writing the page, with a report's data inside it. */
#include <errno.h>
#include <string.h>

#include "base/message.h"
#include "cli/report/sections.h"

#define DATA_MARK "@DATA@"

/* page/report.html with its style and scripts, from page/embed.py. */
extern const char da_page[];

/* In JSON a '<' can only be inside a string, and escaped it cannot end the script element. */
static int write_json_text(const char *text, size_t size, void *file)
{
    for (size_t i = 0; i < size; i++) {
        if (text[i] == '<')
            fputs("\\u003c", file);
        else
            fputc(text[i], file);
    }
    return 0;
}

static void write_page(FILE *file, const json_t *data)
{
    const char *mark = strstr(da_page, DATA_MARK);
    fwrite(da_page, 1, (size_t)(mark - da_page), file);
    json_dump_callback(data, write_json_text, file, JSON_COMPACT);
    fputs(mark + strlen(DATA_MARK), file);
}

bool da_save_page(const char *path, const json_t *data)
{
    if (strcmp(path, "-") == 0) {
        write_page(stdout, data);
        return true;
    }
    FILE *file = fopen(path, "w");
    if (file) {
        write_page(file, data);
        bool failed = ferror(file);
        if (fclose(file) == 0 && !failed) {
            da_message("wrote %.900s", path);
            return true;
        }
    }
    da_message("cannot write %.600s: %s", path, strerror(errno));
    return false;
}
