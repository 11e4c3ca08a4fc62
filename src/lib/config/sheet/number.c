/* Numbers with a decimal point or comma, and perhaps with their thousands grouped. */
#include "reading.h"

#include <mbgate/base/text.h>

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PLAIN_SIZE 64
#define SPREADSHEET_DIGITS 15

/* The ways in which a text is a number, as strtod() wants them. */
struct number_text {
    unsigned count;
    char plain[2][PLAIN_SIZE];
};

static bool is_hex(const char *text)
{
    return strncasecmp(text, "0x", 2) == 0 && text[2] && !text[2 + strspn(text + 2, HEX_DIGITS)];
}

/* Copies the digits before the decimal mark, and returns what follows them. */
static const char *copy_whole_part(const char *text, char mark, char **out)
{
    size_t length = strspn(text, DIGITS);
    char separator = text[length];
    bool grouped = length >= 1 && length <= 3 && text[0] != '0' && separator && separator != mark &&
                   strchr(".,' ", separator);
    *out = mempcpy(*out, text, length);
    for (text += length; grouped && *text == separator && strspn(text + 1, DIGITS) == 3; text += 4)
        *out = mempcpy(*out, text + 1, 3);
    return text;
}

/* False unless `text` is a number where `mark` is the decimal mark. */
static bool make_plain(const char *text, char mark, char plain[PLAIN_SIZE])
{
    char *out = memset(plain, 0, PLAIN_SIZE);
    text += *text == '\''; /* a spreadsheet's sign for "keep this as text" */
    if (strlen(text) >= PLAIN_SIZE)
        return false;
    if (is_hex(text)) {
        text_copy(out, PLAIN_SIZE, text);
        return true;
    }
    if (*text == '-' || *text == '+')
        *out++ = *text++;
    text = copy_whole_part(text, mark, &out);
    if (*text == mark) {
        *out++ = '.';
        text++;
    }
    size_t length = strspn(text, DIGITS "eE+-");
    memcpy(out, text, length);
    char *end;
    double number = strtod(plain, &end);
    return !text[length] && end != plain && !*end && isfinite(number);
}

void survey_numbers(struct sheet *sheet)
{
    const char *scale = sheet_cell(sheet, COLUMN_SCALE);
    sheet->has_fractions |= (scale[0] == '0' && strpbrk(scale, "123456789")) || scale[0] == '.' ||
                            scale[0] == ',' || strpbrk(scale, "/(") || strcasestr(scale, "e-");
    for (unsigned column = 0; column < SHEET_COLUMNS; column++) {
        if (!sheet_column(sheet->kind, column)->decimal || sheet->cell_of[column] == NO_CELL)
            continue;
        char plain[PLAIN_SIZE];
        bool with_point = make_plain(sheet_cell(sheet, column), '.', plain);
        bool with_comma = make_plain(sheet_cell(sheet, column), ',', plain);
        sheet->has_decimal_points |= with_point && !with_comma;
        sheet->has_decimal_commas |= with_comma && !with_point;
    }
}

static struct number_text readings_of(const struct sheet *sheet, const char *text)
{
    struct number_text number = {0};
    char mark = sheet->options->decimal_mark;
    number.count += mark != ',' && make_plain(text, '.', number.plain[0]);
    number.count += mark != '.' && make_plain(text, ',', number.plain[number.count]);
    /* Lists with decimal commas are not saved with commas between their cells. */
    bool uses_points = !strchr(text, ',') && !sheet->has_decimal_commas &&
                       (sheet->has_decimal_points || sheet->grid.separator == ',');
    if (number.count == 2 && (uses_points || strcmp(number.plain[0], number.plain[1]) == 0))
        number.count = 1;
    return number;
}

static bool refuse_number(const struct sheet *sheet, unsigned column, const char *text)
{
    static const char *const forms[2][2] = {{"one like -12.5", "one like -12.5 or 0x8000"},
                                            {"one like -12,5", "one like -12,5 or 0x8000"}};
    struct number_text number = readings_of(sheet, text);
    if (number.count == 0)
        return sheet_say(
            sheet,
            ABOUT(column, ASK_MEANING,
                  forms[sheet->options->decimal_mark == ','][column == COLUMN_NO_VALUE]),
            "\"%.60s\" is not a number", text);
    sheet_ask(sheet, "decimal", NULL, NULL, "point or comma");
    return sheet_say(sheet, ABOUT(column, SAY_ONCE | SAY_CELL),
                     "may be %s or %s; set decimal = \"point\"; or \"comma\" in options",
                     number.plain[0], number.plain[1]);
}

bool sheet_parse_decimal(const struct sheet *sheet, const char *text, double *number)
{
    struct number_text written = readings_of(sheet, text);
    if (written.count != 1)
        return false;
    *number = strtod(written.plain[0], NULL) + 0.0;
    return true;
}

bool sheet_read_decimal(const struct sheet *sheet, unsigned column, double *number)
{
    const char *text = sheet_cell(sheet, column);
    return !text[0] || sheet_parse_decimal(sheet, text, number) ||
           refuse_number(sheet, column, text);
}

bool sheet_read_count(const struct sheet *sheet, unsigned column, int least, int most, int *count)
{
    double number = NAN;
    if (!sheet_read_decimal(sheet, column, &number))
        return false;
    if (isnan(number))
        return true;
    if (number < least || number > most || number != floor(number))
        return sheet_refuse_cell(sheet, column, "must be a whole number from %d to %d", least,
                                 most);
    *count = (int)number;
    return true;
}

/* Manuals give a code in either sign: 32768 and -32768 are the same 16 bits. */
static bool parse_bits(const char *text, unsigned words, value_t *pattern)
{
    value_t all = UINT64_MAX >> (64 - 16 * words);
    bool negative = text[0] == '-';
    char *end;
    errno = 0;
    value_t size = strtoull(text + negative, &end, is_hex(text) ? 16 : 10);
    if (*end == '.')
        end += 1 + strspn(end + 1, "0");
    *pattern = (negative ? 0 - size : size) & all;
    return !*end && errno == 0 && size <= (negative ? all / 2 + 1 : all);
}

static bool was_rounded(const char *text)
{
    text += *text == '-';
    size_t digits = strspn(text, DIGITS);
    return digits > SPREADSHEET_DIGITS &&
           strspn(text + SPREADSHEET_DIGITS, "0") == digits - SPREADSHEET_DIGITS;
}

bool sheet_read_code(const struct sheet *sheet, const char *text, enum type type, unsigned bits,
                     value_t *pattern)
{
    unsigned column = COLUMN_NO_VALUE;
    struct number_text number = readings_of(sheet, text);
    const char *plain = number.plain[0];
    if (number.count != 1)
        return refuse_number(sheet, column, text);
    bool fits;
    if (type_is_float(type) && !is_hex(plain))
        fits = value_from_number(type, strtod(plain, NULL), pattern) &&
               isfinite(value_to_number(type, *pattern));
    else if (strcasestr(plain, "e+") || was_rounded(plain))
        return sheet_refuse(
            sheet, column,
            "a spreadsheet may have rounded \"%.60s\"; write it in hexadecimal: 0x...", text);
    else
        fits = parse_bits(plain, type_words(type), pattern);
    if (!fits)
        return sheet_refuse(
            sheet, column,
            "\"%.60s\" is not a value of %s; give the code as it is sent, before scaling", text,
            type_name(type));
    value_t all = bits ? (1U << bits) - 1 : UINT64_MAX;
    fits = *pattern <= all || (*pattern | all >> 1) == UINT16_MAX;
    *pattern &= all;
    return fits || sheet_refuse(sheet, column, "\"%.60s\" does not fit the %s's %u bits", text,
                                sheet->kind->is_map ? "row" : "field", bits);
}
