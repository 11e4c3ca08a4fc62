/* The words for types and byte orders. */
#include "reading.h"

#include <mbgate/base/memory.h>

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
        if (word_among(word, types[i].names)) {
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
        strpbrk(text, DIGITS) != size + 1 || !word_among(&name, "text string str ascii char"))
        return false;
    *form = (struct type_form){TYPE_TEXT, .characters = (unsigned)strtoul(size + 1, NULL, 10)};
    return true;
}

bool sheet_parse_type(const char *text, struct type_form *form)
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

bool sheet_read_type(const struct sheet *sheet, struct type_form *form)
{
    const char *text = sheet_cell(sheet, COLUMN_TYPE);
    if (sheet_parse_type(text, form) || !text[0])
        return true;
    if (sheet_parse_table(text))
        return sheet_refuse(
            sheet, COLUMN_TYPE,
            "\"%.60s\" is a table, not a type; set columns = { table = \"%.60s\"; }; in "
            "options",
            text, sheet_title(sheet, COLUMN_TYPE));
    return sheet_refuse(
        sheet, COLUMN_TYPE,
        "\"%.60s\" is not a type that mbgate reads; write u8, i8, u16, i16, u32, i32, u64, i64, "
        "f32, f64, bcd16, bcd32, bool, bit, hex, or text with a length column",
        text);
}

bool sheet_read_order(const struct sheet *sheet, const struct type_form *form, struct point *point)
{
    const char *text = sheet_cell(sheet, COLUMN_WORD_ORDER);
    bool wide = type_words(point->raw) > 1;
    struct byte_order order = wide ? sheet->options->order : (struct byte_order){0};
    if (form->has_order)
        order = form->order;
    if (text[0] && !sheet_parse_order(text, &order))
        return sheet_refuse(
            sheet, COLUMN_WORD_ORDER,
            "\"%.60s\" does not settle the order; write ABCD (high first), CDAB (low "
            "word first), BADC (bytes swapped) or DCBA (low byte first)",
            text);
    if (form->has_order && (order.swap_bytes != form->order.swap_bytes ||
                            (wide && order.swap_words != form->order.swap_words)))
        return sheet_refuse(sheet, COLUMN_WORD_ORDER,
                            "\"%.60s\" contradicts the type \"%.60s\"; give the order in one place",
                            text, sheet_cell(sheet, COLUMN_TYPE));
    point->swap_words = wide && order.swap_words;
    point->swap_bytes = !space_has_bits(point->source.space) && order.swap_bytes;
    return true;
}
