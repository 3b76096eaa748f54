/* Running a line number program, as section 6.2 of DWARF 5 describes it. */
#include "profile/line_table.h"

#include "profile/numbers.h"

enum {
    EXTENDED,
    COPY,
    ADVANCE_PC,
    ADVANCE_LINE,
    SET_FILE,
    CONST_ADD_PC = 8,
    FIXED_ADVANCE_PC
};

enum {
    END_SEQUENCE = 1,
    SET_ADDRESS
};

struct program {
    struct da_cursor code;
    uint64_t instruction_bytes;
    int8_t line_base;
    uint64_t line_range;
    uint64_t first_special;
    struct da_bytes operand_counts; /* of the opcodes from 1 */
};

enum outcome {
    NO_ROW,
    ROW,
    LAST_ROW
};

static bool read_header(struct da_cursor table, struct program *program)
{
    uint64_t length = da_take_fixed(&table, 4);
    unsigned offset_bytes = length == UINT32_MAX ? 8 : 4;
    table.rest = da_take_bytes(&table, offset_bytes == 8 ? da_take_fixed(&table, 8) : length);
    uint64_t version = da_take_fixed(&table, 2);
    da_take_bytes(&table, version >= 5 ? 2 : 0); /* the sizes of an address and a segment */
    struct da_cursor header = {.rest = da_take_bytes(&table, da_take_fixed(&table, offset_bytes))};
    program->code = table;
    program->instruction_bytes = da_take_fixed(&header, 1);
    da_take_bytes(&header, version >= 4 ? 2 : 1); /* what only VLIW and breakpoints need */
    program->line_base = (int8_t)da_take_fixed(&header, 1);
    program->line_range = da_take_fixed(&header, 1);
    program->first_special = da_take_fixed(&header, 1);
    program->operand_counts = da_take_bytes(&header, program->first_special - 1);
    return version >= 2 && version <= 5 && !header.overran && program->line_range;
}

static enum outcome run_extended(struct da_cursor instruction, struct da_line_row *row)
{
    uint64_t opcode = da_take_fixed(&instruction, 1);
    if (opcode == SET_ADDRESS)
        row->address = da_take_fixed(&instruction, instruction.rest.size);
    return opcode == END_SEQUENCE ? LAST_ROW : NO_ROW;
}

static uint64_t address_step(const struct program *program, uint64_t special)
{
    return (special - program->first_special) / program->line_range * program->instruction_bytes;
}

static enum outcome run_instruction(struct program *program, struct da_line_row *row)
{
    struct da_cursor *code = &program->code;
    uint64_t opcode = da_take_fixed(code, 1);
    if (opcode >= program->first_special) {
        row->address += address_step(program, opcode);
        row->line +=
            (opcode - program->first_special) % program->line_range + (uint64_t)program->line_base;
        return ROW;
    }
    if (opcode == EXTENDED)
        return run_extended(da_take_counted(code), row);
    if (opcode == ADVANCE_PC)
        row->address += da_take_unsigned(code) * program->instruction_bytes;
    else if (opcode == ADVANCE_LINE)
        row->line += da_take_signed(code);
    else if (opcode == SET_FILE)
        row->file = da_take_unsigned(code);
    else if (opcode == CONST_ADD_PC)
        row->address += address_step(program, UINT8_MAX);
    else if (opcode == FIXED_ADVANCE_PC)
        row->address += da_take_fixed(code, 2);
    else
        for (int operands = (uint8_t)program->operand_counts.start[opcode - 1]; operands--;)
            da_take_unsigned(code);
    return opcode == COPY ? ROW : NO_ROW;
}

/* Runs one sequence, which is the rows of one piece of code in the order of their addresses. */
static bool search_sequence(struct program *program, uint64_t address, struct da_line_row *found)
{
    struct da_line_row row = {.file = 1, .line = 1};
    uint64_t start = 0;
    bool has_row = false;
    for (enum outcome outcome = NO_ROW; outcome != LAST_ROW && program->code.rest.size;) {
        outcome = run_instruction(program, &row);
        if (outcome == NO_ROW)
            continue;
        if (has_row && !da_is_discarded(start) && start <= address && address < row.address)
            return true;
        start = has_row ? start : row.address;
        has_row = true;
        *found = row;
    }
    return false;
}

bool da_line_table_find(struct da_bytes tables, uint64_t offset, uint64_t address,
                        struct da_line_row *found)
{
    struct da_cursor table = {.rest = tables};
    struct program program;
    da_take_bytes(&table, offset);
    if (!read_header(table, &program))
        return false;
    while (program.code.rest.size)
        if (search_sequence(&program, address, found))
            return true;
    return false;
}
