/* The pickle machine: a stack, a memo, and a table of opcodes. */
#include "cli/trace/snapshot/pickle.h"

#include <endian.h>
#include <inttypes.h>

#include "cli/trace/snapshot/array.h"

#define PROTO 0x80
#define OLDEST_PROTOCOL 2
#define NEWEST_PROTOCOL 5

/* An opcode, its argument and any number that follows are in the buffer together. */
#define LOOKAHEAD 128

/* As an opcode's count of values: all since the last MARK. */
#define MARKED UINT8_MAX

struct machine {
    struct da_input *input;
    struct da_objects *objects;
    struct da_trace_status *status;
    uint64_t offset; /* of the opcode in hand */
    bool stopped;

    struct da_value *stack;
    uint32_t height;
    uint32_t stack_capacity;
    uint32_t marks[DA_DEEPEST_PICKLE];
    uint32_t mark_count;

    struct da_value *memo;
    uint32_t memo_count;
    uint32_t memo_capacity;
};

struct opcode {
    bool (*run)(struct machine *machine, const struct opcode *opcode, uint64_t argument);
    uint8_t argument_bytes;
    uint8_t values; /* that it takes off the stack */
    enum da_value_type container;
    const char *name; /* of one that is refused */
};

static const struct da_value other = {.type = DA_VALUE_OTHER};

static bool damaged(const struct machine *machine, const char *cause)
{
    return da_trace_fail(machine->status, "the pickle is damaged at byte %" PRIu64 ": %s",
                         machine->offset, cause);
}

static bool cut_off(const struct machine *machine)
{
    if (machine->input->error)
        return da_trace_fail(machine->status, "%s", strerror(machine->input->error));
    return da_trace_fail(machine->status, "the pickle is cut off after %" PRIu64 " bytes",
                         machine->input->bytes_read);
}

static bool too_large(const struct machine *machine)
{
    return da_trace_fail(machine->status,
                         "the pickle is larger than the limit of 4 GiB, or says that it is; record "
                         "with a smaller max_entries, or with stacks=\"python\"");
}

static size_t buffered(const struct da_input *input)
{
    return input->end - input->start;
}

/*
 * Reads a number of up to eight bytes. It loads all eight, since a loop's end would often be
 * mispredicted.
 */
static uint64_t little_endian(const unsigned char *bytes, size_t count)
{
    uint64_t number;
    memcpy(&number, bytes, sizeof number);
    return le64toh(number) & ((UINT64_C(1) << 4 * count << 4 * count) - 1);
}

DA_INLINE bool skip(struct machine *machine, uint64_t length)
{
    struct da_input *input = machine->input;
    if (length > DA_LARGEST_PICKLE - machine->offset)
        return too_large(machine);
    while (length > buffered(input)) {
        if (input->ended)
            return cut_off(machine);
        length -= buffered(input);
        input->start = input->end;
        da_input_refill(input);
    }
    input->start += length;
    return true;
}

DA_INLINE bool push(struct machine *machine, struct da_value value)
{
    if (machine->height == DA_MOST_WAITING_VALUES)
        return da_trace_fail(machine->status,
                             "more of the pickle's values wait for a list or dict than the limit "
                             "of %" PRIu32,
                             DA_MOST_WAITING_VALUES);
    if (!da_array_reserve(&machine->stack, &machine->stack_capacity, machine->height + 1,
                          sizeof value))
        return da_trace_out_of_memory(machine->status);
    machine->stack[machine->height++] = value;
    return true;
}

/* Whether there are so many values above the last MARK. */
static bool require(const struct machine *machine, uint32_t count)
{
    uint32_t bottom = machine->mark_count ? machine->marks[machine->mark_count - 1] : 0;
    return machine->height - bottom >= count || damaged(machine, "a value is missing");
}

/* Pops an opcode's values, which stay just above the stack until the next push. */
static bool pop(struct machine *machine, const struct opcode *opcode, uint32_t *count)
{
    *count = opcode->values;
    if (opcode->values == MARKED) {
        if (!machine->mark_count)
            return damaged(machine, "a MARK is missing");
        *count = machine->height - machine->marks[--machine->mark_count];
    }
    if (!require(machine, *count))
        return false;
    machine->height -= *count;
    return true;
}

/* Each opcode uses only some of the parameters. */
#define OPERATION(name)                                                                            \
    static bool name(struct machine *machine, __attribute__((unused)) const struct opcode *opcode, \
                     __attribute__((unused)) uint64_t argument)

OPERATION(check_protocol)
{
    return (argument >= OLDEST_PROTOCOL && argument <= NEWEST_PROTOCOL) ||
           da_trace_fail(machine->status,
                         "the pickle is in protocol %" PRIu64 ", and devalloc reads %d to %d",
                         argument, OLDEST_PROTOCOL, NEWEST_PROTOCOL);
}

OPERATION(check_frame)
{
    return argument <= DA_LARGEST_PICKLE || too_large(machine);
}

OPERATION(stop)
{
    machine->stopped = true;
    return (machine->height == 1 && !machine->mark_count) ||
           damaged(machine, "it does not end with one value");
}

OPERATION(refuse)
{
    machine->status->unknown_format = true;
    return da_trace_fail(machine->status,
                         "refused: the pickle names or calls code (%s at byte %" PRIu64
                         "), and a PyTorch memory snapshot holds only data",
                         opcode->name, machine->offset);
}

OPERATION(push_other)
{
    return push(machine, other);
}

OPERATION(push_integer)
{
    return push(machine,
                argument > INT32_MAX ? other : (struct da_value){DA_VALUE_NUMBER, argument});
}

OPERATION(push_long)
{
    const unsigned char *bytes = machine->input->bytes + machine->input->start;
    struct da_value value = other;
    if (argument <= da_min(sizeof(uint64_t), buffered(machine->input)) &&
        (!argument || bytes[argument - 1] <= INT8_MAX)) {
        uint64_t number = little_endian(bytes, argument);
        if (!(number >> DA_VALUE_BITS))
            value = (struct da_value){DA_VALUE_NUMBER, number};
    }
    return skip(machine, argument) && push(machine, value);
}

OPERATION(push_bytes)
{
    return skip(machine, argument) && push(machine, other);
}

static struct da_value string_value(const struct machine *machine, const char *text, size_t length)
{
    const char *const *words = machine->objects->words;
    for (size_t i = 0; length && words[i]; i++)
        if (*words[i] == *text && strlen(words[i]) == length && !memcmp(words[i], text, length))
            return (struct da_value){DA_VALUE_WORD, i};
    struct da_stacks *stacks = machine->status->stacks;
    return stacks ? (struct da_value){DA_VALUE_TEXT, da_stacks_enter(stacks, text, length)} : other;
}

OPERATION(push_string)
{
    struct da_input *input = machine->input;
    if (argument > buffered(input))
        da_input_refill(input);
    struct da_value value = other;
    if (argument <= buffered(input))
        value = string_value(machine, (const char *)input->bytes + input->start, argument);
    return skip(machine, argument) && push(machine, value);
}

OPERATION(mark)
{
    if (machine->mark_count == DA_DEEPEST_PICKLE)
        return da_trace_fail(machine->status, "the pickle is nested deeper than the limit of %d",
                             DA_DEEPEST_PICKLE);
    machine->marks[machine->mark_count++] = machine->height;
    return true;
}

OPERATION(make_container)
{
    uint32_t count;
    struct da_value made;
    return pop(machine, opcode, &count) &&
           da_objects_make(machine->objects, opcode->container, &made) &&
           (!count ||
            da_objects_fill(machine->objects, made, machine->stack + machine->height, count)) &&
           push(machine, made);
}

OPERATION(fill_container)
{
    uint32_t count;
    if (!pop(machine, opcode, &count) || !require(machine, 1))
        return false;
    const struct da_value *values = machine->stack + machine->height;
    if (values[-1].type != opcode->container || (opcode->container == DA_VALUE_DICT && count % 2))
        return damaged(machine, "the values do not suit what they are put in");
    return da_objects_fill(machine->objects, values[-1], values, count);
}

OPERATION(put_in_memo)
{
    uint64_t index = opcode->argument_bytes ? argument : machine->memo_count;
    /* Writers count up from 0, so a small file cannot ask for a large memo. */
    if (index > machine->memo_count)
        return damaged(machine, "a memo's number is out of order");
    if (index >= DA_MOST_PICKLE_OBJECTS)
        return da_trace_fail(machine->status,
                             "the pickle's memo has more entries than the limit of %" PRIu32,
                             DA_MOST_PICKLE_OBJECTS);
    if (!require(machine, 1))
        return false;
    if (!da_array_reserve(&machine->memo, &machine->memo_capacity, index + 1, sizeof other))
        return da_trace_out_of_memory(machine->status);
    machine->memo_count += index == machine->memo_count;
    machine->memo[index] = machine->stack[machine->height - 1];
    return true;
}

OPERATION(get_from_memo)
{
    if (argument >= machine->memo_count)
        return damaged(machine, "it refers to a value that it has not stored");
    return push(machine, machine->memo[argument]);
}

// clang-format off
static const struct opcode opcodes[256] = {
    [PROTO] = {.run = check_protocol, 1},
    [0x95]  = {.run = check_frame, 8},                           /* FRAME */
    ['.']   = {.run = stop},                                     /* STOP */
    ['(']   = {.run = mark},                                     /* MARK */

    ['N']   = {.run = push_other},                               /* NONE */
    [0x88]  = {.run = push_other},                               /* NEWTRUE */
    [0x89]  = {.run = push_other},                               /* NEWFALSE */
    ['G']   = {.run = push_other, 8},                            /* BINFLOAT */
    ['K']   = {.run = push_integer, 1},                          /* BININT1 */
    ['M']   = {.run = push_integer, 2},                          /* BININT2 */
    ['J']   = {.run = push_integer, 4},                          /* BININT */
    [0x8a]  = {.run = push_long, 1},                             /* LONG1 */
    [0x8b]  = {.run = push_long, 4},                             /* LONG4 */
    [0x8c]  = {.run = push_string, 1},                           /* SHORT_BINUNICODE */
    ['X']   = {.run = push_string, 4},                           /* BINUNICODE */
    [0x8d]  = {.run = push_string, 8},                           /* BINUNICODE8 */
    ['C']   = {.run = push_bytes, 1},                            /* SHORT_BINBYTES */
    ['B']   = {.run = push_bytes, 4},                            /* BINBYTES */
    [0x8e]  = {.run = push_bytes, 8},                            /* BINBYTES8 */
    [0x96]  = {.run = push_bytes, 8},                            /* BYTEARRAY8 */

    ['}']   = {.run = make_container, 0, 0, DA_VALUE_DICT},      /* EMPTY_DICT */
    [']']   = {.run = make_container, 0, 0, DA_VALUE_LIST},      /* EMPTY_LIST */
    [')']   = {.run = make_container, 0, 0, DA_VALUE_LIST},      /* EMPTY_TUPLE */
    [0x8f]  = {.run = make_container, 0, 0, DA_VALUE_LIST},      /* EMPTY_SET */
    [0x85]  = {.run = make_container, 0, 1, DA_VALUE_LIST},      /* TUPLE1 */
    [0x86]  = {.run = make_container, 0, 2, DA_VALUE_LIST},      /* TUPLE2 */
    [0x87]  = {.run = make_container, 0, 3, DA_VALUE_LIST},      /* TUPLE3 */
    ['t']   = {.run = make_container, 0, MARKED, DA_VALUE_LIST}, /* TUPLE */
    [0x91]  = {.run = make_container, 0, MARKED, DA_VALUE_LIST}, /* FROZENSET */
    ['a']   = {.run = fill_container, 0, 1, DA_VALUE_LIST},      /* APPEND */
    ['e']   = {.run = fill_container, 0, MARKED, DA_VALUE_LIST}, /* APPENDS */
    [0x90]  = {.run = fill_container, 0, MARKED, DA_VALUE_LIST}, /* ADDITEMS */
    ['s']   = {.run = fill_container, 0, 2, DA_VALUE_DICT},      /* SETITEM */
    ['u']   = {.run = fill_container, 0, MARKED, DA_VALUE_DICT}, /* SETITEMS */

    [0x94]  = {.run = put_in_memo},                              /* MEMOIZE */
    ['q']   = {.run = put_in_memo, 1},                           /* BINPUT */
    ['r']   = {.run = put_in_memo, 4},                           /* LONG_BINPUT */
    ['h']   = {.run = get_from_memo, 1},                         /* BINGET */
    ['j']   = {.run = get_from_memo, 4},                         /* LONG_BINGET */

    ['c']   = {refuse, .name = "GLOBAL"},
    [0x93]  = {refuse, .name = "STACK_GLOBAL"},
    ['R']   = {refuse, .name = "REDUCE"},
    ['b']   = {refuse, .name = "BUILD"},
    ['i']   = {refuse, .name = "INST"},
    ['o']   = {refuse, .name = "OBJ"},
    [0x81]  = {refuse, .name = "NEWOBJ"},
    [0x92]  = {refuse, .name = "NEWOBJ_EX"},
    [0x82]  = {refuse, .name = "EXT1"},
    [0x83]  = {refuse, .name = "EXT2"},
    [0x84]  = {refuse, .name = "EXT4"},
    ['P']   = {refuse, .name = "PERSID"},
    ['Q']   = {refuse, .name = "BINPERSID"},
};
// clang-format on

static bool step(struct machine *machine)
{
    struct da_input *input = machine->input;
    if (DA_UNLIKELY(buffered(input) < LOOKAHEAD))
        da_input_refill(input);
    machine->offset = input->bytes_read - buffered(input);
    if (machine->offset >= DA_LARGEST_PICKLE)
        return too_large(machine);
    const unsigned char *code = input->bytes + input->start;
    if (!buffered(input) || buffered(input) <= opcodes[*code].argument_bytes)
        return cut_off(machine);
    const struct opcode *opcode = &opcodes[*code];
    if (!opcode->run)
        return damaged(machine, "the opcode is not one that PyTorch writes");
    input->start += 1U + opcode->argument_bytes;
    return opcode->run(machine, opcode, little_endian(code + 1, opcode->argument_bytes));
}

bool da_is_pickle(const struct da_input *input)
{
    /* In a code page, the first byte is the euro sign. No text goes on with a protocol's number. */
    return input->end >= 2 && input->bytes[0] == PROTO && input->bytes[1] < '\t';
}

bool da_unpickle(struct da_input *input, struct da_objects *objects, struct da_value *root)
{
    struct machine machine = {.input = input, .objects = objects, .status = objects->status};
    bool sound = input->size <= DA_LARGEST_PICKLE || too_large(&machine);
    while (sound && !machine.stopped)
        sound = step(&machine);
    if (sound)
        *root = machine.stack[0];
    free(machine.stack);
    free(machine.memo);
    return sound;
}
