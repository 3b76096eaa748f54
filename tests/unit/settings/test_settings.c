#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "settings/path.h"
#include "settings/settings.h"
#include "support/suite.h"

static struct da_settings settings;
static char said[4096];

/* Reads one variable, with stderr going to `said`. Returns the number of complaints. */
static unsigned read_one(const char *entry)
{
    int ends[2];
    int kept = dup(STDERR_FILENO);
    ck_assert_int_eq(pipe(ends), 0);
    dup2(ends[1], STDERR_FILENO);
    unsigned complaints = da_settings_read(&settings, (char *const[]){(char *)entry, NULL});
    dup2(kept, STDERR_FILENO);
    close(kept);
    close(ends[1]);
    memset(said, 0, sizeof said);
    ck_assert_int_ge(read(ends[0], said, sizeof said - 1), 0);
    close(ends[0]);
    return complaints;
}

static const char *shown(const char *entry)
{
    static char text[PATH_MAX];
    const struct da_setting *setting;
    for (size_t i = 0; (setting = da_setting_at(i)); i++)
        if (!strncasecmp(entry, setting->variable, strcspn(entry, "=")))
            break;
    ck_assert_ptr_nonnull(setting);
    da_setting_text(setting, &settings, text, sizeof text);
    return text;
}

struct example {
    const char *entry;
    const char *result;
};

static const struct example good[] = {
    {"DEVALLOC_STRATEGY=", "tlsf"},
    {"DEVALLOC_STRATEGY= Best_Fit\r", "best-fit"},
    {"DEVALLOC_STRATEGY=\"NATIVE\"", "native"},
    {"devalloc_strategy=buddy", "buddy"},
    {"DEVALLOC_ARENA_SIZE=1048576", "1M"},
    {"DEVALLOC_ARENA_SIZE=1000", "1000"},
    {"DEVALLOC_ARENA_SIZE=512MB", "512M"},
    {"DEVALLOC_ARENA_SIZE=2 GiB", "2G"},
    {"DEVALLOC_ARENA_SIZE=1.5g", "1536M"},
    {"DEVALLOC_ARENA_SIZE=.5Ti", "512G"},
    {"DEVALLOC_ARENA_SIZE=18446744073709551615", "18446744073709551615"},
    {"DEVALLOC_LIMIT=25%", "25%"},
    {"DEVALLOC_OVERHEAD=0", "0"},
    {"DEVALLOC_OVERHEAD=0%", "0"},
    {"DEVALLOC_OVERHEAD=100%", "100%"},
    {"DEVALLOC_LIMIT=0.05 %", "0.05%"},
    {"DEVALLOC_LIMIT=  ", "unset"},
    {"DEVALLOC_ARENA_GROW=No", "off"},
    {"DEVALLOC_ARENA_GROW=0", "off"},
    {"DEVALLOC_ARENA_GROW=TRUE", "on"},
    {"DEVALLOC_BACKING=VMM", "vmm"},
    {"DEVALLOC_FREE=Deferred ", "deferred"},
    {"DEVALLOC_STATS=false", "off"},
    {"DEVALLOC_STATS=1", "stderr"},
    {"DEVALLOC_STATS= My_Run.%p.json\r", "My_Run.%p.json"},
    {"DEVALLOC_TRACE=off", "unset"},
    {"DEVALLOC_CHECK=Guard, leaks", "leaks,guard"},
};

START_TEST(values_are_read_as_people_type_them)
{
    ck_assert_uint_eq(read_one(good[_i].entry), 0);
    ck_assert_str_eq(said, "");
    ck_assert_str_eq(shown(good[_i].entry), good[_i].result);
}
END_TEST

static const struct example bad[] = {
    {"DEVALLOC_STRATEGY=best", "tlsf"},
    {"DEVALLOC_ARENA_SIZE=0", "unset"},
    {"DEVALLOC_ARENA_SIZE=-1G", "unset"},
    {"DEVALLOC_ARENA_SIZE=1.5", "unset"},
    {"DEVALLOC_ARENA_SIZE=1,5G", "unset"},
    {"DEVALLOC_ARENA_SIZE=G", "unset"},
    {"DEVALLOC_ARENA_SIZE=2 GiBs", "unset"},
    {"DEVALLOC_ARENA_SIZE=16E", "unset"},
    {"DEVALLOC_ARENA_SIZE=18446744073709551616", "unset"},
    {"DEVALLOC_LIMIT=101%", "unset"},
    {"DEVALLOC_OVERHEAD=101%", "6.25%"},
    {"DEVALLOC_OVERHEAD=-1", "6.25%"},
    {"DEVALLOC_ARENA_GROW=maybe", "on"},
    {"DEVALLOC_BACKING=pool", "regions"},
    {"DEVALLOC_FREE=later", "wait"},
    {"DEVALLOC_STATS=stdout", "stderr"},
    {"DEVALLOC_STATS=run%", "stderr"},
    {"DEVALLOC_TRACE=run%d.csv", "unset"},
    {"DEVALLOC_TRACE=1", "unset"},
    {"DEVALLOC_CHECK=leaks,races", "unset"},
};

START_TEST(a_bad_value_gets_one_line_and_the_default)
{
    ck_assert_uint_eq(read_one(bad[_i].entry), 1);
    ck_assert_ptr_nonnull(strstr(said, bad[_i].entry));
    ck_assert_str_eq(strchr(said, '\n'), "\n");
    ck_assert_str_eq(shown(bad[_i].entry), bad[_i].result);
}
END_TEST

START_TEST(only_unknown_names_of_ours_are_complained_of)
{
    ck_assert_uint_eq(read_one("DEVALLOC_SIM_DEVICES=2") + read_one("DEVALLOCATOR=1"), 0);
    ck_assert_uint_eq(read_one("DEVALLOC_STRATGY=a\nb"), 1);
    ck_assert(strstr(said, "DEVALLOC_STRATGY=a?b") && strstr(said, "DEVALLOC_STRATEGY"));
}
END_TEST

START_TEST(any_amount_shows_as_text_that_reads_back)
{
    struct random random = random_start("amounts");
    for (int i = 0; i < 2000; i++) {
        struct da_amount amount = {0};
        struct da_amount again;
        char text[32];
        if (i % 2)
            amount.bytes = random_size(&random, 30) * (UINT64_C(1) << i % 33);
        else
            amount.millionths = random_size(&random, 19);
        da_amount_show(amount, text, sizeof text);
        ck_assert(da_amount_parse(&again, text, strlen(text)));
        ck_assert(again.bytes == amount.bytes && again.millionths == amount.millionths);
    }
    ck_assert_uint_eq(da_amount_bytes((struct da_amount){.millionths = 250000}, 80 * DA_GIB),
                      20 * DA_GIB);
}
END_TEST

START_TEST(paths_expand)
{
    char host[256] = "";
    char expected[512];
    char path[512];
    gethostname(host, sizeof host - 1);
    clearenv();
    setenv("SLURM_PROCID", "1", 1);
    setenv("OMPI_COMM_WORLD_RANK", "7", 1);
    setenv("RANK", "captain", 1);
    snprintf(expected, sizeof expected, "%s/%d.7.%%p", host, getpid());
    ck_assert(da_path_expand("%h/%p.%r.%%p", path, sizeof path));
    ck_assert_str_eq(path, expected);
    ck_assert(da_path_expand("ab%r", path, 4));
    ck_assert(!da_path_expand("abc%r", path, 4) && !da_path_expand("abcd", path, 4));
}
END_TEST

START_TEST(sizes_are_written_for_people)
{
    ck_assert_str_eq(da_size_text(1023).text, "1023 B");
    ck_assert_str_eq(da_size_text(1536).text, "1.50 KiB");
    ck_assert_str_eq(da_size_text(UINT64_MAX).text, "16.00 EiB");
}
END_TEST

START_TEST(a_closed_pipe_is_an_error_and_no_signal)
{
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    close(ends[0]);
    ck_assert_int_ne(da_write_all(ends[1], "x", 1), 0);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("settings");
    tcase_add_loop_test(tests, values_are_read_as_people_type_them, 0, DA_COUNT(good));
    tcase_add_loop_test(tests, a_bad_value_gets_one_line_and_the_default, 0, DA_COUNT(bad));
    tcase_add_test(tests, only_unknown_names_of_ours_are_complained_of);
    tcase_add_test(tests, any_amount_shows_as_text_that_reads_back);
    tcase_add_test(tests, paths_expand);
    tcase_add_test(tests, sizes_are_written_for_people);
    tcase_add_test(tests, a_closed_pipe_is_an_error_and_no_signal);
    Suite *suite = suite_create("settings and messages");
    suite_add_tcase(suite, tests);
    return suite;
}
