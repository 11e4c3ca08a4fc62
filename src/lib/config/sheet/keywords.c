/* The words for types, byte orders, tables and access. */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

static const struct {
    const char *names;
    struct type_form form;
} types[] = {
    {"u16 uint16 unsigned16 unsignedint16 16bitunsigned unsigned16bit word ushort unsignedshort "
     "bitfield16 enum16",
     {TYPE_U16}},
    {"i16 s16 int16 sint16 signed16 signedint16 16bitsigned signed16bit short", {TYPE_I16}},
    {"u32 uint32 unsigned32 unsignedint32 32bitunsigned unsigned32bit dword udint ulong "
     "unsignedlong bitfield32 enum32 acc32",
     {TYPE_U32}},
    {"i32 s32 int32 sint32 signed32 signedint32 32bitsigned signed32bit dint long", {TYPE_I32}},
    {"u64 uint64 unsigned64 unsignedint64 64bitunsigned unsigned64bit qword lword ulint acc64",
     {TYPE_U64}},
    {"i64 s64 int64 sint64 signed64 signedint64 64bitsigned signed64bit lint", {TYPE_I64}},
    {"f32 float32 float real real32 single fp32 32bitfloat", {TYPE_F32}},
    {"f64 float64 double lreal real64 fp64 64bitfloat", {TYPE_F64}},
    {"uint unsigned unsignedint unsignedinteger", {TYPE_U16, .width_open = true}},
    {"int integer signed signedint signedinteger", {TYPE_I16, .width_open = true}},
    {"u8 uint8 unsigned8 8bitunsigned unsigned8bit usint", {TYPE_U16, .is_byte = true}},
    {"i8 s8 int8 sint8 signed8 8bitsigned signed8bit", {TYPE_I16, .is_byte = true}},
    {"bcd16 16bitbcd", {TYPE_U16, .bcd = true}},
    {"bcd32 32bitbcd lbcd", {TYPE_U32, .bcd = true}},
    {"bcd", {TYPE_U16, .bcd = true, .width_open = true}},
    {"hex rawhex", {TYPE_TEXT, .hex = true}},
    {"text string str ascii", {TYPE_TEXT}},
    {"bool boolean", {TYPE_BOOL}},
    {"bit 1bit", {TYPE_BOOL, .needs_bit = true}},
    {"coil", {TYPE_BOOL, .space = SPACE_COIL}},
    {"discrete discreteinput", {TYPE_BOOL, .space = SPACE_DISCRETE}},
};

static const struct {
    const char *names;
    const char *suffix; /* as in ioBroker's "floatsw" */
    struct byte_order order;
} orders[] = {
    {"abcd ab abcdefgh highfirst highwordfirst big bigendian be", "be", {false, false}},
    {"cdab ghefcdab lowfirst lowwordfirst wordswap wordswapped swapwords", "sw", {true, false}},
    {"badc ba badcfehg byteswap byteswapped swapbytes", "sb", {false, true}},
    {"dcba hgfedcba", "le", {true, true}},
};

bool sheet_parse_order(const char *text, struct byte_order *order)
{
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        if (text_among(text, orders[i].names)) {
            *order = orders[i].order;
            return true;
        }
    }
    return false;
}

static bool find_type(const struct word *word, struct type_form *form)
{
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (word_listed(types[i].names, word->text)) {
            *form = types[i].form;
            return true;
        }
    }
    return false;
}

/* Python's struct formats, which VOLTTRON uses: ">f". */
static bool parse_struct_format(const char *text, struct type_form *form)
{
    static const char letters[] = "HhIiLlQqfd";
    static const enum type meanings[] = {TYPE_U16, TYPE_I16, TYPE_U32, TYPE_I32, TYPE_U32,
                                         TYPE_I32, TYPE_U64, TYPE_I64, TYPE_F32, TYPE_F64};
    const char *letter = strlen(text) == 2 ? strchr(letters, text[1]) : NULL;
    bool little = text[0] == '<';
    if (letter)
        *form = (struct type_form){meanings[letter - letters], .has_order = true,
                                   .order = {little, little}};
    return letter != NULL;
}

static bool parse_suffixed_type(struct word word, struct type_form *form)
{
    size_t length = strlen(word.text);
    for (size_t i = 0; length > 2 && i < COUNT_OF(orders); i++) {
        if (strcmp(word.text + length - 2, orders[i].suffix) != 0)
            continue;
        word.text[length - 2] = '\0';
        if (!find_type(&word, form))
            return false;
        form->has_order = true;
        form->order = orders[i].order;
        return true;
    }
    return false;
}

/* "string[20]" and "char(20)". */
static bool parse_sized_text(const char *text, struct type_form *form)
{
    struct word name = word_of(text);
    const char *size = strpbrk(text, "[(");
    size_t digits = size ? strspn(size + 1, DIGITS) : 0;
    name.text[strcspn(name.text, DIGITS)] = '\0';
    if (digits == 0 || digits > 3 || strcmp(size + 1 + digits, *size == '[' ? "]" : ")") != 0 ||
        strpbrk(text, DIGITS) != size + 1 || !word_listed("text string str ascii char", name.text))
        return false;
    *form = (struct type_form){TYPE_TEXT, .characters = (unsigned)strtoul(size + 1, NULL, 10)};
    return true;
}

bool parse_type(const char *text, struct type_form *form)
{
    struct word word = word_of(text);
    *form = (struct type_form){TYPE_U16};
    if (text[0] && strchr("<>!", text[0]))
        form->stated = parse_struct_format(text, form);
    else
        form->stated = find_type(&word, form) || parse_suffixed_type(word, form) ||
                       parse_sized_text(text, form);
    return form->stated;
}

#define CODE(function) (1U << (function))

static const struct {
    const char *names;
    uint32_t own_codes;
    uint32_t other_codes; /* may stand beside its own: some devices answer 3 and 4 alike */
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

enum space sheet_parse_table(const char *text, bool codes_expected)
{
    struct word word = word_of(text);
    if (strncmp(word.text, "modbus", strlen("modbus")) == 0)
        word = word_of(word.text + strlen("modbus"));
    uint32_t codes = parse_codes(text, codes_expected);
    for (enum space space = SPACE_COIL; space < COUNT_OF(tables); space++) {
        uint32_t allowed =
            tables[space].own_codes | (codes & CODE(space) ? tables[space].other_codes : 0);
        if (word_listed(tables[space].names, word.text) || (codes && !(codes & ~allowed)))
            return space;
    }
    return SPACE_NONE;
}

bool sheet_parse_access(const char *text, enum access *access)
{
    static const char *const names[] = {
        [ACCESS_READ] = "r ro read readonly",
        [ACCESS_READ_WRITE] = "rw wr readwrite readandwrite writable writeable",
        [ACCESS_WRITE] = "w wo write writeonly",
    };
    for (*access = 0; *access < COUNT_OF(names); ++*access)
        if (text_among(text, names[*access]))
            return true;
    *access = ACCESS_READ;
    return false;
}

uint32_t sheet_keyword_columns(const char *text)
{
    struct type_form type;
    struct byte_order order;
    enum access access;
    /* 0x03 is likelier to be an address than a function code. */
    bool is_table = sheet_parse_table(text, false) && (strncasecmp(text, "0x", 2) != 0 || !text[2]);
    return (is_table ? 1U << COLUMN_TABLE : 0) | (parse_type(text, &type) ? 1U << COLUMN_TYPE : 0) |
           (sheet_parse_order(text, &order) ? 1U << COLUMN_WORD_ORDER | 1U << COLUMN_BYTE_ORDER
                                            : 0) |
           (sheet_parse_access(text, &access) ? 1U << COLUMN_ACCESS : 0);
}

bool read_table(const struct sheet *sheet, const struct type_form *type, enum space *table)
{
    const char *text = sheet_cell(sheet, COLUMN_TABLE);
    /* Elsewhere a 3 may be function 3 or the table 3x, which are opposites. */
    bool of_codes = text_among(sheet_title(sheet, COLUMN_TABLE), "function functioncode fc");
    *table = text[0] ? sheet_parse_table(text, of_codes) : type->space;
    if (text[0] && !*table)
        return sheet_ask_meaning(sheet, COLUMN_TABLE, "holding, input, coil or discrete",
                                 "does not name a table");
    return !type->space || type->space == *table ||
           sheet_refuse_cell(sheet, COLUMN_TABLE, "contradicts the type; correct one");
}

/* Where both columns are filled, each tells its own half, and "little" is clear. */
static bool read_order_cells(const struct sheet *sheet, struct byte_order *order)
{
    const char *words = sheet_cell(sheet, COLUMN_WORD_ORDER);
    const char *bytes = sheet_cell(sheet, COLUMN_BYTE_ORDER);
    bool has_bytes = !is_neutral(bytes, '0');
    bool both = words[0] && has_bytes;
    struct byte_order halves[2] = {{.swap_words = true}, {.swap_bytes = true}};
    for (unsigned half = words[0] ? 0 : 1; half <= has_bytes; half++) {
        const char *text = half ? bytes : words;
        if (!(both && text_among(text, "little littleendian le")) &&
            !sheet_parse_order(text, &halves[half]))
            return sheet_ask_meaning(sheet, COLUMN_WORD_ORDER + half, "ABCD, CDAB, BADC or DCBA",
                                     "does not settle the order");
        *order = halves[half];
    }
    if (!both)
        return true;
    *order = (struct byte_order){halves[0].swap_words, halves[1].swap_bytes};
    return (halves[0].swap_bytes <= order->swap_bytes &&
            halves[1].swap_words <= order->swap_words) ||
           sheet_refuse_cell(sheet, COLUMN_BYTE_ORDER, "contradicts the word order");
}

bool read_order(const struct sheet *sheet, const struct type_form *type, struct placement *place)
{
    bool wide = type_words(place->form.type) > 1;
    struct byte_order order = wide ? sheet->options->order : (struct byte_order){0};
    if (type->has_order)
        order = type->order;
    if (!read_order_cells(sheet, &order))
        return false;
    place->form.swap_words = wide && order.swap_words;
    place->form.swap_bytes = !space_has_bits(place->space) && order.swap_bytes;
    return !type->has_order ||
           (order.swap_bytes == type->order.swap_bytes &&
            (!wide || order.swap_words == type->order.swap_words)) ||
           sheet_refuse(sheet, COLUMN_WORD_ORDER, "it contradicts the type; correct one");
}
