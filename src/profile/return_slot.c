/* Running call frame instructions (DWARF 5, section 6.4) for the return address alone. */
#include "profile/return_slot.h"

#include "profile/numbers.h"

#define RETURN_COLUMN 16
#define DEEPEST_STATE 8

// clang-format off
enum { NOP, ADVANCE_1 = 2, ADVANCE_2, ADVANCE_4, OFFSET_EXTENDED, RESTORE_EXTENDED, UNDEFINED,
       SAME_VALUE, REGISTER, REMEMBER_STATE, RESTORE_STATE, DEFINE_FRAME, DEFINE_REGISTER,
       DEFINE_OFFSET, DEFINE_EXPRESSION, EXPRESSION, OFFSET_SIGNED, ARGUMENTS_SIZE = 0x2e };
/* These three have an operand in their low six bits. */
enum { ADVANCE = 0x40, OFFSET = 0x80, RESTORE = 0xc0 };
enum { OPERATION_READ = 0x06, OPERATION_REGISTER = 0x70 };
// clang-format on

/* An address: a register plus an offset, or the word that is stored there. */
struct place {
    uint64_t base;
    uint64_t offset;
    bool is_indirect;
};

/* Bases that are no register of the frame's. */
enum {
    FRAME_ADDRESS = 1000,
    UNKNOWN
};

struct state {
    struct place frame; /* the canonical frame address */
    struct place slot;
};

struct machine {
    uint64_t code_factor;
    uint64_t data_factor;
    uintptr_t location;
    size_t depth;
    struct state states[DEEPEST_STATE];
};

/* Reads the only expressions that signal frames and realigned stacks need. */
static struct place read_expression(struct da_cursor code)
{
    struct place place = {.base = da_take_fixed(&code, 1) - OPERATION_REGISTER};
    place.offset = da_take_signed(&code);
    place.is_indirect = code.rest.size == 1 && da_take_fixed(&code, 1) == OPERATION_READ;
    return code.rest.size ? (struct place){.base = UNKNOWN} : place;
}

/* Runs an instruction that says where a register is kept. False if it is some other. */
static bool run_register_rule(struct machine *machine, struct da_cursor *code, uint64_t opcode)
{
    uint64_t column = opcode >= OFFSET ? opcode % ADVANCE : da_take_unsigned(code);
    struct place place = {.base = UNKNOWN};
    if (opcode - OFFSET < ADVANCE || opcode == OFFSET_EXTENDED || opcode == OFFSET_SIGNED)
        place = (struct place){.base = FRAME_ADDRESS,
                               .offset = da_take_groups(code, opcode == OFFSET_SIGNED) *
                                         machine->data_factor};
    else if (opcode == EXPRESSION)
        place = read_expression(da_take_counted(code));
    else if (opcode == REGISTER)
        da_take_unsigned(code);
    else if (opcode < RESTORE && (opcode < RESTORE_EXTENDED || opcode > SAME_VALUE))
        return false;
    if (column == RETURN_COLUMN)
        machine->states[machine->depth].slot = place;
    return true;
}

/* False for an instruction that is not known. */
static bool run_instruction(struct machine *machine, struct da_cursor *code)
{
    struct state *state = &machine->states[machine->depth];
    uint64_t opcode = da_take_fixed(code, 1);
    if (opcode - ADVANCE < ADVANCE) {
        machine->location += (opcode - ADVANCE) * machine->code_factor;
    } else if (opcode >= ADVANCE_1 && opcode <= ADVANCE_4) {
        machine->location += da_take_fixed(code, 1U << (opcode - ADVANCE_1)) * machine->code_factor;
    } else if (opcode == REMEMBER_STATE && machine->depth + 1 < DEEPEST_STATE) {
        machine->states[++machine->depth] = *state;
    } else if (opcode == RESTORE_STATE && machine->depth) {
        machine->depth--;
    } else if (opcode >= DEFINE_FRAME && opcode <= DEFINE_OFFSET) {
        state->frame.base = opcode == DEFINE_OFFSET ? state->frame.base : da_take_unsigned(code);
        state->frame.offset =
            opcode == DEFINE_REGISTER ? state->frame.offset : da_take_unsigned(code);
        state->frame.is_indirect = false;
    } else if (opcode == DEFINE_EXPRESSION) {
        state->frame = read_expression(da_take_counted(code));
    } else if (opcode == ARGUMENTS_SIZE) {
        da_take_unsigned(code);
    } else if (opcode != NOP) {
        return run_register_rule(machine, code, opcode);
    }
    return true;
}

static bool run_until(struct machine *machine, struct da_cursor code, uintptr_t address)
{
    while (code.rest.size && machine->location <= address)
        if (!run_instruction(machine, &code))
            return false;
    return !code.overran;
}

/* An entry's bytes after its length. */
static struct da_cursor open_entry(const char *entry)
{
    uint32_t length;
    memcpy(&length, entry, sizeof length);
    return (struct da_cursor){{entry + sizeof length, length == UINT32_MAX ? 0 : length}, false};
}

/* The bytes of a pointer in one of .eh_frame's encodings, or too many to read if they vary. */
static uint64_t pointer_bytes(uint64_t encoding)
{
    static const uint32_t sizes[] = {8, UINT32_MAX, 2, 4, 8};
    return (encoding & 7) < DA_COUNT(sizes) ? sizes[encoding & 7] : UINT32_MAX;
}

/* Takes the headers off a function's entry and off the common one, which leaves instructions. */
static bool read_headers(struct machine *machine, struct da_cursor *common, struct da_cursor *own)
{
    da_take_bytes(common, 5); /* its mark and its version */
    const char *letters = da_bytes_string(common->rest, 0);
    da_take_bytes(common, strlen(letters) + 1);
    machine->code_factor = da_take_unsigned(common);
    machine->data_factor = da_take_signed(common);
    uint64_t column = da_take_unsigned(common);
    struct da_cursor extras = *letters == 'z' ? da_take_counted(common) : *common;
    uint64_t encoding = 0;
    for (const char *letter = letters; *letter; letter++) {
        uint64_t byte = strchr("LPR", *letter) ? da_take_fixed(&extras, 1) : 0;
        da_take_bytes(&extras, *letter == 'P' ? pointer_bytes(byte) : 0);
        encoding = *letter == 'R' ? byte : encoding;
    }
    da_take_bytes(own, 2 * pointer_bytes(encoding)); /* the function's start and length */
    if (*letters == 'z')
        da_take_counted(own);
    return column == RETURN_COLUMN && !extras.overran && (!*letters || *letters == 'z');
}

/* 0 if the place is not known. It may read another function's frame, which sanitizers forbid. */
__attribute__((no_sanitize("address", "thread"))) static uintptr_t
address_of(struct place place, struct da_frame_registers frame, uintptr_t frame_address)
{
    uintptr_t base = place.base == DA_DWARF_RSP    ? frame.rsp
                     : place.base == DA_DWARF_RBP  ? frame.rbp
                     : place.base == FRAME_ADDRESS ? frame_address
                                                   : 0;
    uintptr_t address = base ? base + place.offset : 0;
    return address && place.is_indirect ? *(const uintptr_t *)address : address;
}

const uintptr_t *da_return_slot(const void *rules, uintptr_t function,
                                struct da_frame_registers frame)
{
    struct machine machine = {.location = function};
    struct da_cursor own = open_entry(rules);
    const char *link = own.rest.start;
    struct da_cursor common = own.rest.size ? open_entry(link - da_take_fixed(&own, 4)) : own;
    if (!read_headers(&machine, &common, &own) || !run_until(&machine, common, frame.address) ||
        !run_until(&machine, own, frame.address))
        return NULL;
    const struct state *state = &machine.states[machine.depth];
    return (const uintptr_t *)address_of(state->slot, frame, address_of(state->frame, frame, 0));
}
