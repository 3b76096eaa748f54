#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/trace/csv/rows.h"
#include "cli/trace/trace_reader.h"
#include "support/suite.h"

#define HEADER "Action,Pointer,Size\n"
#define SHOWN 4096

struct reading {
    char events[SHOWN]; /* the first few, as "a0:1000 f0:1000" by slot and size */
    uint64_t count;
    struct da_trace_event last;
    struct da_trace_status status;
};

static struct da_trace_reader *open_reader(FILE *file, struct da_trace_status *status)
{
    static struct da_input input;
    da_input_start(&input, file);
    return da_trace_reader_create(&input, status, NULL);
}

static struct reading read_bytes(const char *bytes, size_t size)
{
    struct reading reading = {0};
    FILE *file = size ? fmemopen((void *)bytes, size, "r") : fopen("/dev/null", "r");
    struct da_trace_reader *reader = open_reader(file, &reading.status);
    size_t length = 0;
    for (struct da_trace_event event; reader && da_trace_reader_next(reader, &event);
         reading.count++) {
        if (length < SHOWN - 64)
            length +=
                (size_t)sprintf(reading.events + length, "%s%c%" PRIu32 ":%" PRIu64,
                                length ? " " : "", "afx"[event.action], event.slot, event.size);
        reading.last = event;
    }
    da_trace_reader_destroy(reader);
    fclose(file);
    return reading;
}

static struct reading read_text(const char *text)
{
    return read_bytes(text, strlen(text));
}

static void expect_clean(struct reading reading, const char *events)
{
    ck_assert_str_eq(reading.status.error, "");
    ck_assert_str_eq(reading.events, events);
    ck_assert_uint_eq(reading.status.unmatched_frees + reading.status.cut_off_line, 0);
}

#define SAME "a0:1000 a1:24 f0:1000"

static const char *const spellings[] = {
    HEADER "allocate,0xa0,1000\nallocate,0xb0,24\nfree,0xa0,1000\n",
    "\xef\xbb\xbf" HEADER "allocate,0xa0,1000\nallocate,0xb0,24\nfree,0xa0,1000",
    "Action,Pointer,Size\r\nallocate,0xa0,1000\r\nallocate,0xb0,24\rfree,0xa0,1000\r\n",
    "sep=;\nAction;Pointer;Size;\nallocate;0xa0;1000;\nallocate;0xb0;24;\nfree;0xa0;;\n;;;\n",
    "Action\tNote\tPointer\tSize\nallocate\t\t0xa0\t1000\nallocate\ta,b\t0xb0\t24\nfree\t\t160\n",
    "\"Action\", \"Pointer\" ,\"Size\"\n\"allocate\", \"0xa0\",\" 1000\"\nallocate , 0xb0 , 24\n"
    "free,A0,0\n",
    "SIZE,note,pointer,ACTION\n1000,\"two\nlines, "
    "\"\"so\"\"\",0XA0,Allocate\n24,5\",0xb0,ALLOCATE\n"
    "1000,,0x000000000000000000a0,Free\n",
    "My \"run, Size\n\n" HEADER "\nallocate,0xa0,1e3\n  \nallocate,0xb0,24.0\nfree,0xa0,0x3e8\n\n",
    HEADER "allocate,0xa0,\"1,000\"\nallocate,0xb0,24\ndeallocate,0xa0,\"1,000\"\n",
    HEADER ",,bytes\nallocate,0xa0,1 000\nallocate,0xb0,24\nDeallocate,0xa0,1.000\n",
    "Time;Action;Pointer;Size\n\n[s];[-];hex;(B)\n;allocate;0xa0;1000,000\n;allocate;0xb0;24,0\n"
    ";free;0xa0;\n",
    "Thread,Time,Action,Pointer,Size,Stream\n7,10:00:00.000001,allocate,(nil),0,0\n"
    "7,10:00:00:000002,allocate,0xa0,1000,0x2\n8,soon,allocate,0xb0,24,0\n7,,free,(nil),0,0\n"
    "7,,allocate,0xc0,0,0\n7,,free,0xc0,0,0\n7,,free,0xa0,1000,0\n",
};

START_TEST(every_spelling_gives_the_same_events)
{
    expect_clean(read_text(spellings[_i]), SAME);
}
END_TEST

START_TEST(wide_encodings_give_the_same_events)
{
    size_t unit = _i & 1 ? 4 : 2;
    bool big_endian = _i & 2;
    bool marked = _i < 4 || unit == 4;
    char bytes[1024] = {0};
    size_t size = 0;
    for (long i = marked ? -1 : 0; i < (long)strlen(spellings[2]); i++) {
        uint32_t code = i < 0 ? 0xfeff : (uint32_t)spellings[2][i];
        for (size_t byte = 0; byte < unit; byte++)
            bytes[size++] = (char)(code >> 8 * (big_endian ? unit - 1 - byte : byte));
    }
    expect_clean(read_bytes(bytes, size), SAME);
}
END_TEST

static const struct {
    const char *text;
    uint64_t line;
    const char *cause;
} errors[] = {
    {"", 0, "empty"},
    {"\x1f\x8b\x08", 0, "compressed"},
    {"allocate,0x1,5\n", 1, "no header"},
    {"title\nAction,Pointer,Bytes\n", 2, "no Size column"},
    {"Action,Pointer,Size,size\n", 1, "two columns"},
    {HEADER "\r\nresize,0x1,5\n", 3, "Action is \"resize\""},
    {HEADER "allocate,0xg,5\n", 2, "Pointer is \"0xg\""},
    {HEADER "allocate,0x10000000000000000,5\n", 2, "Pointer"},
    {HEADER "allocate,0x1\nfree,0x1,5\n", 2, "Size is missing"},
    {HEADER "allocate,0x1,-5\n", 2, "Size is \"-5\""},
    {HEADER "allocate,0x1,5x", 2, "Size is \"5x\""},
    {HEADER "allocate,0x1,1:\n", 2, "Size"},
    {HEADER "allocate,0x1,1.5\n", 2, "Size"},
    {HEADER "allocate,0x1,4.000\n", 2, "Size"},
    {HEADER "allocate,0x1,1.23457E+11\n", 2, "Size"},
    {HEADER "allocate,0x1,18446744073709551616\n", 2, "Size"},
    {HEADER "allocate,0x1,5\nallocate,0x2,8.148\nallocate,0x3,8 148 186\n", 3, "\"8.148\", and"},
    {"Action;Pointer;Size\nallocate;0x1;8,148\nallocate;0x2;8.148.186\n", 2, "or decimals"},
    {HEADER "allocate,0x1,0.512\nallocate,0x2,8.148.186\n", 2, "Size"},
    {HEADER "allocate,0x1,8.148.18\n", 2, "Size"},
    {HEADER "allocate,0x1,8148.186\n", 2, "Size"},
    {HEADER "allocate,0x1,8 148.186\n", 2, "Size"},
    {HEADER "allocate,0x1,18 446 744 073 709 551 616\n", 2, "Size"},
    {HEADER ",,MiB\nallocate,0x1,5\n", 2, "\"MiB\"; expected bytes"},
    {HEADER "allocate,0x1,5\n,,bytes\n", 3, "Action is missing"},
    {"Action,Pointer,Size,Kind\nallocate,0x1,5,mapped\n", 2, "Kind is \"mapped\""},
    {HEADER "allocate,0x1,1,024\n", 2, "4 fields"},
    {HEADER "allocate,0x1,\"5\nfree,0x1,5\n", 2, "quote"},
    {HEADER "allocate,(nil),5\n", 2, "null pointer"},
    {HEADER "allocate,0x1,5\nallocate,0x1,5\n", 3, "still live"},
    {"Action,Pointer,Size,Device\nallocate,0x1,5,1024\n", 2, "Device"},
    {"Action,Pointer,Size,Note\nallocate,0x1,5,\"a\r\nb\"\nfree,x,5,\n", 4, "Pointer"},
    {"Action,Pointer,Size,Note\nallocate,0x1,5,\"open\nfree,0x1,5,\n", 2, "quote"},
};

START_TEST(an_error_has_its_line_and_cause)
{
    struct da_trace_status status = read_text(errors[_i].text).status;
    ck_assert_msg(strstr(status.error, errors[_i].cause), "got \"%s\"", status.error);
    ck_assert_uint_eq(status.error_line, errors[_i].line);
}
END_TEST

START_TEST(a_cut_anywhere_in_the_last_line_is_a_warning)
{
    const char *text = "Thread,Time,Action,Pointer,Size,Stream,Device\n"
                       "1,10:00:00.000001,allocate,0xa0,1000,0x0,0\n"
                       "1,10:00:00.000002,allocate,0xb0,2400,0x0,0";
    for (size_t size = (size_t)(strrchr(text, '\n') - text) + 2; size < strlen(text); size++) {
        struct reading reading = read_bytes(text, size);
        ck_assert_str_eq(reading.status.error, "");
        ck_assert_str_eq(reading.events, "a0:1000");
        ck_assert_uint_eq(reading.status.cut_off_line, 3);
    }
    ck_assert_uint_eq(read_text("Size,Pointer,Action\n5,0x1,alloc").status.cut_off_line, 2);
}
END_TEST

START_TEST(frees_from_before_the_recording_are_counted)
{
    struct reading reading = read_text(HEADER "allocate,0x1,5\nfree,0x2,5\nfree,0x3,5\n");
    ck_assert_str_eq(reading.events, "a0:5");
    ck_assert_uint_eq(reading.status.unmatched_frees, 2);
    ck_assert_uint_eq(reading.status.first_unmatched_line, 3);
}
END_TEST

START_TEST(devices_have_their_own_pointers)
{
    expect_clean(read_text("Action,Pointer,Size,Device\nallocate,0x1,5,0\nallocate,0x1,6,1\n"
                           "free,0x1,,1\nallocate failure,(nil),18446744073709551615,0\n"),
                 "a0:5 a1:6 f1:6 x0:18446744073709551615");
}
END_TEST

START_TEST(time_runs_on_past_midnight_and_never_back)
{
    struct reading reading = read_text("Time,Action,Pointer,Size\n23:59:59.5,allocate,1,5\n"
                                       "23:59:59.4,allocate,2,5\n00:00:01.000001,allocate,3,5\n");
    ck_assert_uint_eq(reading.last.microseconds, 1500001);
}
END_TEST

static const char *const groupings[] = {
    "8,148,186", "8.148.186", "8 148 186",    "8\u00a0148\u00a0186", "8\u202f148\u202f186",
    "8'148'186", "81,48,186", "8,148,186.00", "8.148.186,0",
};

START_TEST(sizes_may_be_grouped)
{
    char text[128];
    sprintf(text, HEADER "allocate,0x1,\"%s\"\n", groupings[_i]);
    expect_clean(read_text(text), "a0:8148186");
}
END_TEST

START_TEST(any_row_can_show_that_a_mark_groups)
{
    expect_clean(read_text(HEADER "allocate,0x1,4.000\nallocate,0x2,8.148.186\nallocate,3,1.024\n"),
                 "a0:4000 a1:8148186 a2:1024");
}
END_TEST

START_TEST(kinds_have_their_own_pointers)
{
    struct reading reading = read_text("Kind,Action,Pointer,Size,Device\ndevice,allocate,0x1,5,2\n"
                                       "Pinned,allocate,0x1,6,2\npinned,free,0x1,,2\n");
    expect_clean(reading, "a0:5 a1:6 f1:6");
    ck_assert_uint_eq(reading.last.arena, da_arena_number(2, DA_KIND_PINNED));
}
END_TEST

/* A unit, and two times that are two and a half seconds apart. */
static const char *const times[][3] = {
    {"", "1634567890.123456", "1634567892.623456"},
    {"", "1634567890000", "1634567892500"},
    {"", "1634567890000000", "1634567892500000"},
    {"", "1634567890000000000", "1634567892500000000"},
    {"", "2026-01-31T23:59:59Z", "2026-02-01 00:00:01.5"},
    {"s", "0", "2.5"},
    {"[ms]", "0.25", "2500.25"},
};

START_TEST(times_come_in_many_forms)
{
    char text[256];
    sprintf(text, "Time," HEADER "%s,,,B\n%s,allocate,1,5\n%s,allocate,2,5\n%s,free,1,5\n",
            times[_i][0], times[_i][1], times[_i][2], times[_i][1]);
    ck_assert_uint_eq(read_text(text).last.microseconds, 2500000);
}
END_TEST

START_TEST(a_character_may_straddle_the_buffer)
{
    static const uint16_t ending[] = {0xd83d, 0xde00, 0xe9, 0xdc00};
    static uint16_t units[DA_INPUT_BYTES / 2 - 1 + DA_COUNT(ending)];
    static char text[2 * DA_INPUT_TEXT_BYTES];
    static struct da_input input;
    for (size_t i = 0; i < DA_COUNT(units); i++)
        units[i] = 'a';
    memcpy(units + DA_COUNT(units) - DA_COUNT(ending), ending, sizeof ending);
    FILE *file = fmemopen(units, sizeof units, "r");
    da_input_start(&input, file);
    for (size_t length = 0, part = 1; part; length += part)
        part = da_input_take_text(&input, text + length);
    ck_assert_str_eq(text + DA_COUNT(units) - DA_COUNT(ending), "\U0001f600\u00e9\ufffd");
    fclose(file);
}
END_TEST

START_TEST(a_line_may_be_as_long_as_the_limit)
{
    const char *start = "Action,Pointer,Size,Note\nallocate,0x1,5,";
    size_t size = (size_t)(strchr(start, '\n') + 1 - start) + DA_LONGEST_LINE;
    char *text = memset(malloc(size + 1), 'x', size + 1);
    for (size_t i = 0; start[i]; i++)
        text[i] = start[i];
    expect_clean(read_bytes(text, size), "a0:5");
    struct da_trace_status status = read_bytes(text, size + 1).status;
    ck_assert_ptr_nonnull(strstr(status.error, "limit"));
    ck_assert_uint_eq(status.error_line, 2);
    free(text);
}
END_TEST

/* Long enough that rows and their CRLFs straddle the reader's refills. */
START_TEST(a_long_trace_matches_a_model)
{
    enum {
        BLOCKS = 3000,
        ROWS = 60000
    };
    static uint64_t sizes[BLOCKS];
    static struct da_trace_event expected[ROWS];
    struct random random = random_start("reader");
    FILE *file = tmpfile();
    fputs("Device,Action,Pointer,Size\r\n", file);
    for (size_t i = 0; i < ROWS; i++) {
        uint64_t block = random_below(&random, BLOCKS);
        uint64_t size = sizes[block] ? sizes[block] : random_size(&random, 50);
        expected[i] = (struct da_trace_event){sizes[block] ? DA_FREE : DA_ALLOCATE,
                                              da_arena_number((uint32_t)block % 3, DA_KIND_DEVICE),
                                              .pointer = (block / 3 + 1) << 21, .size = size};
        fprintf(file, "%" PRIu32 ",%s,%#" PRIx64 ",%" PRIu64 "\r\n",
                da_device_of(expected[i].arena), sizes[block] ? "free" : "allocate",
                expected[i].pointer, size);
        sizes[block] = sizes[block] ? 0 : size;
    }
    fputs("bad,,,\r\n", file);
    fseek(file, 0, SEEK_SET);

    static uint64_t by_slot[BLOCKS];
    struct da_trace_status status;
    struct da_trace_reader *reader = open_reader(file, &status);
    size_t count = 0;
    for (struct da_trace_event event; count <= ROWS && da_trace_reader_next(reader, &event);
         count++) {
        const struct da_trace_event *want = &expected[count % ROWS];
        if (event.action != want->action || event.arena != want->arena ||
            event.pointer != want->pointer || event.size != want->size || event.slot >= BLOCKS ||
            by_slot[event.slot] != (event.action == DA_FREE ? event.size : 0))
            ck_abort_msg("event %zu is wrong", count);
        by_slot[event.slot] = event.action == DA_FREE ? 0 : event.size;
    }
    ck_assert_uint_eq(count, ROWS);
    ck_assert_uint_eq(status.error_line, ROWS + 2);
    da_trace_reader_destroy(reader);
    fclose(file);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("trace reader");
    TCase *cases = tcase_create("all");
    tcase_add_loop_test(cases, every_spelling_gives_the_same_events, 0, DA_COUNT(spellings));
    tcase_add_loop_test(cases, wide_encodings_give_the_same_events, 0, 7);
    tcase_add_loop_test(cases, an_error_has_its_line_and_cause, 0, DA_COUNT(errors));
    tcase_add_test(cases, a_cut_anywhere_in_the_last_line_is_a_warning);
    tcase_add_test(cases, frees_from_before_the_recording_are_counted);
    tcase_add_test(cases, devices_have_their_own_pointers);
    tcase_add_test(cases, time_runs_on_past_midnight_and_never_back);
    tcase_add_loop_test(cases, sizes_may_be_grouped, 0, DA_COUNT(groupings));
    tcase_add_test(cases, any_row_can_show_that_a_mark_groups);
    tcase_add_test(cases, kinds_have_their_own_pointers);
    tcase_add_loop_test(cases, times_come_in_many_forms, 0, DA_COUNT(times));
    tcase_add_test(cases, a_character_may_straddle_the_buffer);
    tcase_add_test(cases, a_line_may_be_as_long_as_the_limit);
    tcase_add_test(cases, a_long_trace_matches_a_model);
    suite_add_tcase(suite, cases);
    return suite;
}
