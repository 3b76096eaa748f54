/*
 * Whether a way gave the program's right results. Those are the --result files, and the lines of
 * stdout that every run without devalloc printed, in whatever order.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/catalog.h"
#include "base/lock.h"
#include "base/message.h"
#include "base/text.h"
#include "cli/common/memory.h"
#include "cli/compare/trial.h"

/* When each result file was last changed before the present run, or zero. */
static struct timespec *marks;

static struct timespec last_change(const char *path)
{
    struct stat file;
    return stat(path, &file) == 0 && S_ISREG(file.st_mode) ? file.st_ctim : (struct timespec){0};
}

/*
 * A result file is never removed, since the name may be a mistake. So this waits until a change
 * would get a later time: for a tick of the kernel's clock, or a second where times are that
 * coarse.
 */
void da_mark_results(const struct da_trial *trial)
{
    uint64_t microseconds = 0;
    marks = marks ? marks : da_zeroed(trial->result_count, sizeof *marks);
    for (size_t i = 0; i < trial->result_count; i++) {
        marks[i] = last_change(trial->result_paths[i]);
        if (marks[i].tv_sec)
            microseconds = da_max(microseconds, marks[i].tv_nsec ? 20000 : 1020000);
    }
    da_sleep((unsigned)microseconds);
}

/* False unless the file has been written since it was marked, and can be read. */
static bool hash_result(const char *path, struct timespec mark, uint64_t *hash)
{
    static char part[1 << 16];
    struct timespec change = last_change(path);
    bool is_new = change.tv_sec && memcmp(&change, &mark, sizeof mark) != 0;
    FILE *file = is_new ? fopen(path, "re") : NULL;
    if (!file)
        return false;
    while (!feof(file) && !ferror(file))
        *hash = da_hash_step(*hash, da_hash(part, fread(part, 1, sizeof part, file)));
    bool is_whole = !ferror(file);
    fclose(file);
    return is_whole;
}

static const char *add_results(struct da_evidence *evidence, const struct da_trial *trial)
{
    const char *missing = NULL;
    if (!evidence->results)
        evidence->results = da_zeroed(trial->result_count, sizeof *evidence->results);
    for (size_t i = 0; i < trial->result_count; i++) {
        uint64_t hash = 0;
        struct da_result *result = &evidence->results[i];
        bool is_written = hash_result(trial->result_paths[i], marks[i], &hash);
        if (!evidence->runs)
            *result = (struct da_result){.hash = hash};
        result->varies |= !is_written || hash != result->hash;
        missing = is_written ? missing : trial->result_paths[i];
    }
    return missing;
}

/* Gives the next piece of output, and its hash. NULL at the end. The next call replaces it. */
typedef char *reader(FILE *output, uint64_t *hash);

static char *next_word(FILE *output, uint64_t *hash)
{
    static char word[256];
    if (fscanf(output, "%255s", word) != 1)
        return NULL;
    *hash = da_hash(word, strlen(word));
    return word;
}

/* Blank lines are passed over. */
static char *next_line(FILE *output, uint64_t *hash)
{
    static char *line;
    static size_t capacity;
    for (ssize_t length; (length = getline(&line, &capacity, output)) > 0;) {
        if (line[length - 1] == '\n')
            line[--length] = '\0';
        *hash = da_hash(line, (size_t)length);
        if (strspn(line, " \t\r") < (size_t)length)
            return line;
    }
    if (!feof(output))
        da_out_of_memory();
    return NULL;
}

static int ascending(const void *one, const void *other)
{
    return (*(const uint64_t *)one > *(const uint64_t *)other) -
           (*(const uint64_t *)one < *(const uint64_t *)other);
}

/* Moves `*next` past one piece with this hash, if there is one. Ask for hashes in order. */
static bool take(const struct da_steady *steady, size_t *next, uint64_t hash)
{
    while (*next < steady->count && steady->hashes[*next] < hash)
        ++*next;
    bool found = *next < steady->count && steady->hashes[*next] == hash;
    *next += found;
    return found;
}

/* Keeps the steady pieces that this output has too, and returns how many pieces it has. */
static size_t narrow(struct da_steady *steady, bool is_first, FILE *output, reader *next_piece)
{
    uint64_t *hashes = NULL;
    size_t capacity = 0;
    size_t count = 0;
    fseek(output, 0, SEEK_SET);
    do
        hashes = da_reach(hashes, &capacity, count, sizeof *hashes);
    while (next_piece(output, &hashes[count]) && ++count);
    qsort(hashes, count, sizeof *hashes, ascending);

    size_t kept = 0;
    for (size_t i = 0, next = 0; i < count; i++)
        if (is_first || take(steady, &next, hashes[i]))
            hashes[kept++] = hashes[i];
    free(steady->hashes);
    *steady = (struct da_steady){hashes, kept};
    return count;
}

const char *da_evidence_add(struct da_evidence *evidence, const struct da_trial *trial,
                            FILE *output)
{
    size_t count = narrow(&evidence->lines, !evidence->runs, output, next_line);
    narrow(&evidence->words, !evidence->runs, output, next_word);
    evidence->least_printed = evidence->runs ? da_min(evidence->least_printed, count) : count;
    evidence->most_printed = evidence->runs ? da_max(evidence->most_printed, count) : count;
    const char *missing = add_results(evidence, trial);
    evidence->runs++;
    return missing;
}

/* Names a piece that is steady without devalloc, and that a run lacked. NULL if there is none. */
static char *describe_missing(const struct da_steady *right, const struct da_steady *found,
                              FILE *sample, reader *next_piece)
{
    size_t i = 0;
    for (size_t next = 0; i < right->count && take(found, &next, right->hashes[i]);)
        i++;
    if (i == right->count)
        return NULL;
    uint64_t hash;
    char *piece;
    fseek(sample, 0, SEEK_SET);
    while ((piece = next_piece(sample, &hash)) && hash != right->hashes[i])
        continue;
    char *text =
        da_format("its output differed: a run did not print \"%.200s\"", piece ? piece : "");
    da_make_printable(text);
    return text;
}

char *da_difference(const struct da_trial *trial, const struct da_way *way)
{
    const struct da_evidence *right = &trial->ways[0].evidence;
    const struct da_evidence *found = &way->evidence;
    if (!found->runs)
        return NULL;
    for (size_t i = 0; i < trial->result_count; i++)
        if (!right->results[i].varies &&
            (found->results[i].varies || found->results[i].hash != right->results[i].hash))
            return da_format("the file %s differed", trial->result_paths[i]);
    char *missing = describe_missing(&right->lines, &found->lines, trial->sample, next_line);
    /* A result may share its line with a time, so a way that can change results must keep words
     * too. */
    if (!missing && way->can_change_results && !trial->result_count)
        missing = describe_missing(&right->words, &found->words, trial->sample, next_word);
    if (missing)
        return missing;
    /* A further line may be a complaint, and a missing one a result whose text varies. */
    size_t usual = right->most_printed;
    size_t odd = found->most_printed > usual ? found->most_printed : found->least_printed;
    if (right->least_printed == usual && odd != usual)
        return da_format("its output differed: a run printed %zu line%s in place of %zu", odd,
                         da_plural(odd), usual);
    return NULL;
}

bool da_can_check(const struct da_trial *trial)
{
    const struct da_evidence *plain = &trial->ways[0].evidence;
    for (size_t i = 0; i < trial->result_count; i++)
        if (plain->results[i].varies)
            return false;
    return trial->result_count || plain->lines.count;
}
