/* The numbers in pprof's profile.proto and in gzip that the writer and the reader agree on. */
#pragma once

enum da_wire_type {
    DA_WIRE_NUMBER = 0,
    DA_WIRE_BYTES = 2
};

// clang-format off
enum { DA_PPROF_SAMPLE_TYPE = 1, DA_PPROF_SAMPLE, DA_PPROF_MAPPING, DA_PPROF_LOCATION,
       DA_PPROF_FUNCTION, DA_PPROF_STRING, DA_PPROF_TIME = 9, DA_PPROF_DEFAULT_TYPE = 14 };
enum { DA_PPROF_ID = 1 }; /* of a mapping, a location or a function */
enum { DA_TYPE_NAME = 1, DA_TYPE_UNIT };
enum { DA_SAMPLE_LOCATIONS = 1, DA_SAMPLE_VALUES, DA_SAMPLE_LABEL };
enum { DA_LABEL_KEY = 1, DA_LABEL_TEXT };
enum { DA_MAPPING_START = 2, DA_MAPPING_END, DA_MAPPING_FILE = 5, DA_MAPPING_BUILD_ID,
       DA_MAPPING_HAS_FUNCTIONS, DA_MAPPING_HAS_FILES, DA_MAPPING_HAS_LINES, DA_MAPPING_HAS_INLINED };
enum { DA_LOCATION_MAPPING = 2, DA_LOCATION_ADDRESS, DA_LOCATION_LINE };
enum { DA_LINE_FUNCTION = 1, DA_LINE_NUMBER };
enum { DA_FUNCTION_NAME = 2, DA_FUNCTION_SYSTEM_NAME, DA_FUNCTION_FILE };
// clang-format on

/*
 * devalloc's own fields, which pprof passes over. Files from before release 0.3.0 have none.
 * A list is packed. The ends of columns are differences from the one before.
 */
enum {
    DA_PPROF_RANK = 100, /* plus one; 0 for none */
    DA_PPROF_IS_RUNNING, /* 0 in the file that is written as the process ends */
    DA_PPROF_COLUMNS,    /* a list: each column's end in microseconds, and its allocations */
    DA_PPROF_FAILURE     /* text: the reason for the last out-of-memory */
};
enum {
    DA_SAMPLE_DRIVER_CALLS = 100,
    DA_SAMPLE_NEVER_FREED,
    /*
     * A list. For each column: the lowest live bytes less those of the column before, in protobuf's
     * zigzag code, and how far above them the stack was at the column's high.
     */
    DA_SAMPLE_LEVELS
};

#define DA_PEAK_TYPE "peak_space"

/* A gzip header with no name and no time. Stored blocks follow, each after five bytes. */
#define DA_GZIP_HEADER "\x1f\x8b\x08\0\0\0\0\0\0\x03"
#define DA_GZIP_HEADER_BYTES (sizeof DA_GZIP_HEADER - 1)
