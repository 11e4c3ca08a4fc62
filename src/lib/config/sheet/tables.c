/* The words and function codes that name a device's four tables. */
#include "reading.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

#define CODE(function) (1U << (function))

static const struct {
    const char *names;
    uint32_t own_codes;
    uint32_t
        other_codes; /* may stand beside its read function: some devices answer 3 and 4 alike */
} tables[] = {
    [SPACE_COIL] = {"coil coils coilstatus co 0x fc1 fc01 readcoils discreteoutput discreteoutputs "
                    "discreteoutputcoil discreteoutputcoils",
                    CODE(1) | CODE(5) | CODE(15)},
    [SPACE_DISCRETE] = {"discrete discreteinput discreteinputs inputstatus di 1x fc2 fc02 "
                        "readdiscreteinputs discreteinputcontact discreteinputcontacts",
                        CODE(2)},
    [SPACE_HOLDING] = {"holding holdingregister holdingregisters hr 4x fc3 fc03 holdingreg "
                       "readholdingregisters analogoutputholdingregister "
                       "analogoutputholdingregisters",
                       CODE(3) | CODE(6) | CODE(16) | CODE(22) | CODE(23), CODE(4)},
    [SPACE_INPUT] = {"input inputregister inputregisters ir 3x fc4 fc04 inputreg "
                     "readinputregisters analoginputregister analoginputregisters",
                     CODE(4)},
};

/* "FC=03,06,16" or "0x03/0x10" as bits; 0 for other text. Bare numbers count only if `expected`. */
static uint32_t parse_codes(const char *text, bool expected)
{
    uint32_t codes = 0;
    while (*text) {
        if (strncasecmp(text, "fc", 2) == 0) {
            text += 2 + strspn(text + 2, " =:");
            expected = true;
        }
        bool hex = strncasecmp(text, "0x", 2) == 0;
        text += 2 * hex;
        size_t digits = strspn(text, hex ? HEX_DIGITS : DIGITS);
        unsigned long code = strtoul(text, NULL, hex ? 16 : 10);
        if (digits == 0 || digits > 2 || code > 31 || !(expected || (hex && digits == 2)))
            return 0;
        codes |= CODE(code);
        text += digits + strspn(text + digits, " ,;/|&+");
    }
    return codes;
}

static enum space find_table(const char *text, bool codes_expected)
{
    struct word word = word_of(text);
    if (strncmp(word.text, "modbus", strlen("modbus")) == 0)
        word = word_of(word.text + strlen("modbus"));
    uint32_t codes = parse_codes(text, codes_expected);
    for (enum space space = SPACE_COIL; space < COUNT_OF(tables); space++) {
        uint32_t allowed =
            tables[space].own_codes | (codes & CODE(space) ? tables[space].other_codes : 0);
        if (word_among(&word, tables[space].names) || (codes && !(codes & ~allowed)))
            return space;
    }
    return SPACE_NONE;
}

enum space sheet_parse_table(const char *text)
{
    return find_table(text, false);
}

bool read_table(const struct sheet *sheet, const struct type_form *form, enum space *table)
{
    const char *text = sheet_cell(sheet, COLUMN_TABLE);
    /* Elsewhere a 3 may be function 3 or the table 3x, which are opposites. */
    bool of_codes = text_among(sheet_title(sheet, COLUMN_TABLE), "function functioncode fc");
    *table = text[0] ? find_table(text, of_codes) : form->space;
    if (text[0] && !*table)
        return sheet_refuse(
            sheet, COLUMN_TABLE,
            "\"%.60s\" does not name a table; write holding, input, coil or discrete", text);
    return !form->space || form->space == *table ||
           sheet_refuse(sheet, COLUMN_TABLE,
                        "\"%.60s\" contradicts the type \"%.60s\"; correct one", text,
                        sheet_cell(sheet, COLUMN_TYPE));
}
