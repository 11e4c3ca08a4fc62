/*
 * Watches the columns that are not read. One whose cells look as if they change the values earns a
 * warning, whatever the language of its header, until the options map it or ignore it by name.
 */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define REFERENCE_STEP 10000
#define NUMBERS_IN_A_CELL 8
#define WORDS_IN_A_RANGE 5 /* "-40 to 85 deg C"; more is prose */

/* What one cell says about a suspicion. It holds after one PROOF, or if few cells are AGAINST. */
enum cell_vote {
    VOTE_AGAINST,
    VOTE_NEUTRAL,
    VOTE_FOR,
    VOTE_PROOF,
};

/* 0.1, "0,01°C", x10, 1/100 or 1000. */
static enum cell_vote as_step(const struct sheet *sheet, const char *text)
{
    (void)sheet;
    size_t sign = strncmp(text, "1/", 2) == 0 ? 2 : strspn(text, "xX*/ \u00D7\u00F7");
    char number[32];
    char *unit;
    text_copy(number, sizeof number, text + sign);
    if (strchr(number, ','))
        *strchr(number, ',') = '.';
    double step = strtod(number, &unit);
    unit += *unit == ' ';
    if (unit == number || step < 0 || !isfinite(step) || strcasestr(number, "0x") ||
        strpbrk(unit, " 01456789~:=-"))
        return VOTE_AGAINST;
    if (step == 0 || step == 1)
        return VOTE_NEUTRAL;
    if (fabs(log10(step) - round(log10(step))) > 1e-9)
        return step < 1 ? VOTE_FOR : VOTE_AGAINST;
    return step < 1 ? VOTE_PROOF : VOTE_FOR;
}

/* Exponents and numbers of decimals are small, and differ from ids by their zeros. */
static enum cell_vote as_power(const struct sheet *sheet, const char *text)
{
    double power;
    if (!sheet_parse_decimal(sheet, text, &power) || fabs(power) > 4 || power != round(power))
        return VOTE_AGAINST;
    return power == 0 || power == 1 ? VOTE_NEUTRAL : VOTE_FOR;
}

static struct type_form row_type(const struct sheet *sheet)
{
    struct type_form type;
    const char *written = sheet_cell(sheet, COLUMN_TYPE);
    parse_type(written[0] || !sheet->options->type ? written : sheet->options->type, &type);
    return type;
}

static bool is_unscaled(const struct sheet *sheet)
{
    return is_neutral(sheet_cell(sheet, COLUMN_SCALE), '1') &&
           is_neutral(sheet_cell(sheet, COLUMN_DIVISOR), '1') &&
           is_neutral(sheet_cell(sheet, COLUMN_EXPONENT), '0') &&
           !sheet_cell(sheet, COLUMN_FORMULA)[0] &&
           !isdigit((unsigned char)sheet_cell(sheet, COLUMN_UNITS)[0]);
}

/* A flag may be 1 beside any row. A decimal belongs to a whole number that has units. */
static enum cell_vote as_one_decimal(const struct sheet *sheet, const char *text)
{
    enum type type = row_type(sheet).raw;
    if (is_neutral(text, '0'))
        return VOTE_NEUTRAL;
    bool could_have_decimals = sheet_cell(sheet, COLUMN_UNITS)[0] && is_unscaled(sheet) &&
                               !type_is_float(type) && type != TYPE_BOOL && type != TYPE_TEXT;
    return is_neutral(text, '1') && could_have_decimals ? VOTE_FOR : VOTE_AGAINST;
}

/* "50~350 (5,0~35,0 °C)": the same digits stand once as a whole number and once with decimals. */
static enum cell_vote as_scaled_example(const struct sheet *sheet, const char *text)
{
    struct {
        double digits;
        bool has_decimals;
    } numbers[NUMBERS_IN_A_CELL];
    size_t count = 0;
    for (; count < NUMBERS_IN_A_CELL && (text = strpbrk(text, DIGITS)) != NULL; count++) {
        size_t whole = strspn(text, DIGITS);
        size_t mark = strncmp(text + whole, "\u2019", 3) == 0 ? 3 : strspn(text + whole, ".,'");
        size_t decimals = strspn(text + whole + mark, DIGITS);
        numbers[count].has_decimals = decimals > 0;
        numbers[count].digits = 0;
        for (const char *end = text + whole + mark + decimals; text < end; text++)
            if (isdigit((unsigned char)*text))
                numbers[count].digits = 10 * numbers[count].digits + (*text - '0');
        for (size_t i = 0; i < count; i++)
            if (numbers[i].digits == numbers[count].digits && numbers[i].digits >= 10 &&
                numbers[i].has_decimals != numbers[count].has_decimals && is_unscaled(sheet))
                return VOTE_PROOF;
    }
    return VOTE_AGAINST;
}

/* Beside a measurement, and not as the end of a range, these patterns say that there is none. */
static enum cell_vote as_no_value(const struct sheet *sheet, const char *text)
{
    bool names_code = text_contains_any(text, "0x8000 0x7fff 0xffff 8000h 7fffh ffffh") &&
                      !strchr(text, '~') && !strstr(text, "..") && !strstr(text, "-0x") &&
                      !strstr(text, "- 0x") && !strstr(text, "to 0x");
    return names_code && sheet_cell(sheet, COLUMN_UNITS)[0] &&
                   !sheet_cell(sheet, COLUMN_NO_VALUE)[0]
               ? VOTE_PROOF
               : VOTE_AGAINST;
}

static enum cell_vote as_bcd(const struct sheet *sheet, const char *text)
{
    return word_listed(text, "bcd") && !row_type(sheet).bcd ? VOTE_PROOF : VOTE_AGAINST;
}

/* "-50~80", "(-)40 to 248" or "±10", beside a type without a sign. */
static enum cell_vote as_negative_bound(const struct sheet *sheet, const char *text)
{
    struct type_form type = row_type(sheet);
    if ((type.raw != TYPE_U16 && type.raw != TYPE_U32 && type.raw != TYPE_U64) ||
        (sheet->kind->is_map && !type.stated))
        return VOTE_AGAINST;
    text += strspn(text, "[( ");
    size_t sign = strncmp(text, "\u00B1", 2) == 0 ? 2 : strspn(text, "+/-)");
    size_t words = 0;
    for (const char *at = text; at && *at; at = strchr(at + 1, ' '))
        words++;
    char digit = text[sign + strspn(text + sign, "0.,")];
    bool negative = sign && text[sign - 1] != '+' && isdigit((unsigned char)digit);
    return negative && words <= WORDS_IN_A_RANGE ? VOTE_PROOF : VOTE_AGAINST;
}

/* The last register of the value, or its address counted from 1 or from 0. */
static enum cell_vote as_second_address(const struct sheet *sheet, const char *text)
{
    struct address_text own;
    struct address_text other;
    if (!parse_address(sheet, sheet_cell(sheet, COLUMN_ADDRESS), &own) ||
        !address_text_parse(text, false, &other) || other.bit > 0)
        return VOTE_AGAINST;
    int distance = abs((int)other.number - (int)own.number) % REFERENCE_STEP;
    if (distance == 0 || other.number <= 1)
        return VOTE_NEUTRAL;
    return distance <= 3 || distance == REFERENCE_STEP - 1 ? VOTE_FOR : VOTE_AGAINST;
}

static enum cell_vote as_table(const struct sheet *sheet, const char *text)
{
    bool is_table = sheet_keyword_columns(text) & 1U << COLUMN_TABLE;
    return is_table && sheet->cell_of[COLUMN_TABLE] == NO_CELL ? VOTE_FOR : VOTE_AGAINST;
}

static enum cell_vote as_order(const struct sheet *sheet, const char *text)
{
    (void)sheet;
    struct byte_order order = {true};
    if (!sheet_parse_order(text, &order) && !text_among(text, "little littleendian"))
        return VOTE_AGAINST;
    return order.swap_words || order.swap_bytes ? VOTE_FOR : VOTE_NEUTRAL;
}

static const struct suspicion {
    enum cell_vote (*vote)(const struct sheet *sheet, const char *text);
    const char *looks_like, *choices;
    bool needs_zero; /* or a negative number, which ids do not have */
    bool in_prose;   /* a description is searched for it too */
} suspicions[] = {
    {as_step, "looks like a step, so the value may need a scale", "scale, divisor or units"},
    {as_scaled_example, "gives a number with and without decimals, so the value may need a scale",
     "scale, with synonyms for its cells", .in_prose = true},
    {as_no_value, "names a code that may mean \"no value\", but would be served as a number",
     "no_value, with synonyms for its cells", .in_prose = true},
    {as_bcd, "speaks of BCD, but the row is read as binary", "type, with synonyms for its cells",
     .in_prose = true},
    {as_negative_bound, "looks like a bound with a sign, but the row is read as unsigned",
     "nothing, but see that the type is signed"},
    {as_second_address, "looks like a second address: perhaps the row spans two registers or more",
     "end_address or address"},
    {as_table, "looks like a table", "table"},
    {as_order, "looks like a word order", "word_order or byte_order"},
    {as_power, "looks like an exponent or a number of decimals",
     "exponent, or divisor with synonyms", .needs_zero = true},
    {as_one_decimal, "is 1 only beside units, so it may be a number of decimals",
     "divisor with synonyms", .needs_zero = true},
};

/* The first row that speaks for the suspicion, if it holds for the column. */
static const struct grid_row *find_evidence(struct sheet *sheet, size_t cell,
                                            const struct suspicion *suspicion)
{
    const struct grid_row *first = NULL;
    size_t votes[VOTE_PROOF] = {0};
    bool has_zero = false;
    for (sheet->row = sheet->picked; sheet->row < sheet->picked + sheet->picked_count;
         sheet->row++) {
        const char *text = row_cell(sheet->row, cell);
        if (is_blank(text))
            continue;
        enum cell_vote vote = suspicion->vote(sheet, text);
        if (vote == VOTE_PROOF)
            return sheet->row;
        votes[vote]++;
        has_zero |= text[0] == '0' || text[0] == '-';
        first = !first && vote == VOTE_FOR ? sheet->row : first;
    }
    bool holds = 3 * votes[VOTE_AGAINST] <= votes[VOTE_FOR] + votes[VOTE_NEUTRAL];
    return holds && (has_zero || !suspicion->needs_zero) ? first : NULL;
}

/* 1, 2, 3 and so on, which may run beside the addresses by chance. */
static bool numbers_the_rows(const struct sheet *sheet, size_t cell)
{
    size_t first = strcmp(row_cell(sheet->points, cell), "1") == 0;
    for (size_t i = 0; i < sheet->point_count; i++) {
        double number;
        if (!sheet_parse_decimal(sheet, row_cell(&sheet->points[i], cell), &number) ||
            number != (double)(first + i))
            return false;
    }
    return true;
}

static void say_about(const struct sheet *sheet, unsigned flags, const struct grid_row *row,
                      size_t cell, const char *suspicion, const char *choices)
{
    const char *title = sheet->header.cells[cell];
    sheet_say(sheet,
              ABOUT(SHEET_COLUMNS, flags, title[0] ? choices : NULL, row->number,
                    title[0] ? title : "without a header (options.header can name it)"),
              "\"%.60s\" %s", row_cell(row, cell), suspicion);
}

/* It says all that holds, since one answer settles the whole column. */
static void doubt_column(struct sheet *sheet, size_t cell)
{
    if (cell == sheet->cell_of[COLUMN_SLAVE] || !sheet->picked_count ||
        numbers_the_rows(sheet, cell))
        return;
    for (const struct suspicion *it = suspicions; it < suspicions + COUNT_OF(suspicions); it++) {
        const struct grid_row *row =
            !sheet->taken[cell] || it->in_prose ? find_evidence(sheet, cell, it) : NULL;
        if (row)
            say_about(sheet, SAY_WARNING | SAY_STANDING, row, cell, it->looks_like, it->choices);
    }
}

/* The number that changes nothing, '0' or '1', under a header that promises a conversion; or 0. */
static char neutral_digit(const char *title)
{
    if (text_among(title, "sf signed sign bits") ||
        text_contains_any(title, "formula formel expression equation transform conversion decimals "
                                 "decimalp precision exponent mask shift swap endian wordorder "
                                 "byteorder offset"))
        return '0';
    bool is_factor = text_among(title, "ratio") ||
                     text_contains_any(title, "scal skal factor faktor multipl divis divid gain "
                                              "resolution coeff slope");
    return is_factor && !text_among(title, "isscale scaleddatatype") ? '1' : 0;
}

/* Where it is more than a suspicion, the list is refused. True if it was. */
static bool refuse_column(struct sheet *sheet, size_t cell)
{
    const char *title = sheet->header.cells[cell];
    char neutral = neutral_digit(title);
    for (const struct grid_row *row = sheet->picked; row < sheet->picked + sheet->picked_count;
         row++) {
        const char *text = row_cell(row, cell);
        struct type_form type;
        if (neutral && !is_neutral(text, neutral)) {
            say_about(sheet, SAY_ONCE, row, cell, "may change the value",
                      "scale, divisor, exponent, offset or word_order");
            return true;
        }
        if (sheet->cell_of[COLUMN_TYPE] == NO_CELL && parse_type(text, &type) &&
            type.raw != TYPE_U16 && !type.is_byte && !type.bcd && !type.hex && !type.characters) {
            say_about(sheet, SAY_ONCE, row, cell,
                      "looks like a type; map the column or ignore it in options.columns", NULL);
            propose_column(sheet, COLUMN_TYPE, cell);
            return true;
        }
    }
    return false;
}

/* A header such as "type" often stands over tables or access. */
static void check_type_column(struct sheet *sheet)
{
    const struct grid_row *first = NULL;
    uint32_t suit_all = UINT32_MAX;
    for (sheet->row = sheet->picked; sheet->row < sheet->picked + sheet->picked_count;
         sheet->row++) {
        uint32_t columns = sheet_keyword_columns(sheet_cell(sheet, COLUMN_TYPE));
        suit_all &= columns ? columns : UINT32_MAX;
        if (!first && !(suit_all & 1U << COLUMN_TYPE))
            first = sheet->row;
    }
    unsigned column = suit_all ? (unsigned)__builtin_ctz(suit_all) : COLUMN_TYPE;
    const char *key = sheet_key(sheet, column);
    if (!first || !suit_all || !key)
        return;
    sheet->row = first;
    sheet_say(sheet, ABOUT(COLUMN_TYPE, SAY_ONCE | SAY_CELL),
              "is %s %s, not a type; map the column in options.columns", key[0] == 'a' ? "an" : "a",
              key);
    propose_column(sheet, column, sheet->cell_of[COLUMN_TYPE]);
    sheet->cell_of[COLUMN_TYPE] = NO_CELL;
}

void check_unread_columns(struct sheet *sheet)
{
    char titles[800] = "";
    check_type_column(sheet);
    if (sheet->cell_of[COLUMN_DESCRIPTION] != NO_CELL &&
        !sheet_is_mapped(sheet, COLUMN_DESCRIPTION))
        doubt_column(sheet, sheet->cell_of[COLUMN_DESCRIPTION]);
    /* Slave ids that pick no rows are named in the note too. */
    if (sheet->cell_of[COLUMN_SLAVE] != NO_CELL && !sheet_is_mapped(sheet, COLUMN_SLAVE))
        sheet->taken[sheet->cell_of[COLUMN_SLAVE]] = sheet->options->picks_slave;
    for (size_t cell = 0; cell < sheet->width; cell++)
        sheet->taken[cell] = sheet->taken[cell] || refuse_column(sheet, cell);
    for (size_t cell = 0; cell < sheet->width; cell++) {
        if (sheet->taken[cell])
            continue;
        doubt_column(sheet, cell);
        if (sheet->header.cells[cell][0])
            text_append(titles, sizeof titles, "%s\"%.40s\"", titles[0] ? ", " : "",
                        sheet->header.cells[cell]);
    }
    if (titles[0])
        report_add(sheet->report, SEVERITY_NOTE, sheet->path, sheet->header.number,
                   "ignoring the columns %s; options.columns can give them a meaning", titles);
}
