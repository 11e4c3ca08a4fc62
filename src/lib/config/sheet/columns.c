/* The columns that all kinds of list have, and the options that say how to read them. */
#include "reading.h"

#include <string.h>

static const struct column_spelling common[COLUMN_NAME] = {
    [COLUMN_ADDRESS] = {"address",
                        "address addr adresse register reg registeraddress registernumber "
                        "pointaddress modbusaddress modbusregister startaddress addressdec "
                        "addressdecimal addresshex hexaddress registerhex",
                        "reference"},
    [COLUMN_TABLE] = {"table",
                      "table registertype regtype registertable modbustable objecttype area "
                      "space function functioncode fc",
                      ""},
    [COLUMN_TYPE] = {"type", "type datatype valuetype dataformat typ datentyp", "format encoding"},
    [COLUMN_LENGTH] = {"length", "length len words wordcount registercount numberofregisters",
                       "count size qty registers"},
    [COLUMN_BIT] = {"bit", "bit bitnumber bitno bitindex bitposition bitoffset", ""},
    [COLUMN_SCALE] = {"scale",
                      "scale scaling scalefactor scalingfactor factor multiplier multiply faktor "
                      "skalierung",
                      "", .decimal = true},
    [COLUMN_DIVISOR] = {"divisor", "divisor divider divideby teiler", "", .decimal = true},
    [COLUMN_WORD_ORDER] = {"word_order", "wordorder byteorder endian endianness", ""},
};

const struct column_spelling *spelling_of(const struct sheet_kind *kind, unsigned column)
{
    if (column < COLUMN_NAME)
        return kind->lacks & 1U << column ? NULL : &common[column];
    return kind->own[column].key ? &kind->own[column] : NULL;
}

const char *sheet_column_key(const struct sheet_kind *kind, unsigned column)
{
    const struct column_spelling *spelling = spelling_of(kind, column);
    return spelling ? spelling->key : NULL;
}

bool sheet_is_mapped(const struct sheet *sheet, unsigned column)
{
    return sheet->options->headers[column] != NULL;
}

bool sheet_is_from_iobroker(const struct sheet *sheet)
{
    return sheet->from_iobroker;
}

static bool texts_equal(const char *const *a, const char *const *b, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (a[i] && b[i] ? strcmp(a[i], b[i]) != 0 : a[i] != b[i])
            return false;
    return true;
}

bool sheet_options_equal(const struct sheet_options *a, const struct sheet_options *b)
{
    return texts_equal(a->headers, b->headers, SHEET_COLUMNS_MAX) &&
           texts_equal(a->ignored, b->ignored, IGNORED_COLUMNS_MAX) &&
           a->addressing == b->addressing && a->table == b->table && a->bit_table == b->bit_table &&
           a->table_by_access == b->table_by_access && a->order.swap_words == b->order.swap_words &&
           a->order.swap_bytes == b->order.swap_bytes && a->decimal_mark == b->decimal_mark &&
           a->picks_slave == b->picks_slave && a->slave == b->slave;
}
