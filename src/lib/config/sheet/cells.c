/* The columns that every sheet can have, and their titles and cells once they are found. */
#include "reading.h"

#include <string.h>

static const struct column_spelling common[SHEET_COLUMNS] = {
    [COLUMN_ADDRESS] = {"address",
                        "address addr adresse register reg registeraddress registernumber "
                        "pointaddress modbusaddress modbusregister startaddress addressdec "
                        "addressdecimal addresshex hexaddress registerhex",
                        "reference"},
    [COLUMN_TABLE] = {"table",
                      "table registertype regtype registertable modbustable objecttype area "
                      "space function functioncode fc"},
    [COLUMN_TYPE] = {"type", "type datatype valuetype dataformat typ datentyp", "format encoding"},
    [COLUMN_LENGTH] = {"length", "length len words wordcount registercount numberofregisters",
                       "count size qty registers"},
    [COLUMN_BIT] = {"bit", "bit bitnumber bitno bitindex bitposition bitoffset"},
    [COLUMN_WORD_ORDER] = {"word_order", "wordorder endian endianness"},
    [COLUMN_BYTE_ORDER] = {"byte_order", "byteorder"},
    [COLUMN_SCALE] = {"scale",
                      "scale scaling scalefactor scalingfactor factor multiplier multiply faktor "
                      "skalierung",
                      .decimal = true},
    [COLUMN_DIVISOR] = {"divisor", "divisor divider divideby teiler", .decimal = true},
    [COLUMN_EXPONENT] = {"exponent", "exponent", .any_will_do = true},
    [COLUMN_OFFSET] = {"offset", "offset bias valueoffset", .decimal = true},
    [COLUMN_RAW_LOW] = {"raw_low", "rawlow", .any_will_do = true},
    [COLUMN_RAW_HIGH] = {"raw_high", "rawhigh", .any_will_do = true},
    [COLUMN_SCALED_LOW] = {"scaled_low", "scaledlow", .any_will_do = true},
    [COLUMN_SCALED_HIGH] = {"scaled_high", "scaledhigh", .any_will_do = true},
    [COLUMN_NEGATE] = {"negate", "negatevalue", .any_will_do = true},
    [COLUMN_SLAVE] = {"slave", "deviceid slave slaveid slaveaddress unitid", .any_will_do = true},
};

const struct column_spelling *sheet_column(const struct sheet_kind *kind, unsigned column)
{
    return kind->own[column].key ? &kind->own[column] : &common[column];
}

const char *sheet_key(const struct sheet *sheet, unsigned column)
{
    return sheet_column(sheet->kind, column)->key;
}

const char *sheet_title(const struct sheet *sheet, unsigned column)
{
    const char *title = row_cell(&sheet->header, sheet->cell_of[column]);
    return title[0] ? title : sheet_key(sheet, column);
}

bool sheet_is_mapped(const struct sheet *sheet, unsigned column)
{
    return sheet->options->headers[column] || !sheet->header.count;
}

bool sheet_is_from_iobroker(const struct sheet *sheet)
{
    return strcasecmp(sheet_title(sheet, COLUMN_ADDRESS), "_address") == 0;
}

const char *sheet_cell(const struct sheet *sheet, unsigned column)
{
    const char *text = row_cell(sheet->row, sheet->cell_of[column]);
    for (size_t i = 0; text[0] && i < sheet->options->synonym_count; i++) {
        const struct synonym *synonym = &sheet->options->synonyms[i];
        if (synonym->columns & 1U << column && strcasecmp(text, synonym->word) == 0)
            return synonym->meaning;
    }
    return is_blank(text) ? "" : text;
}

struct point_name full_name(const struct sheet *sheet)
{
    return name_with_address(sheet_cell(sheet, COLUMN_NAME), sheet_cell(sheet, COLUMN_ADDRESS), 0);
}

size_t sheet_row_count(const struct sheet *sheet)
{
    return sheet->picked_count;
}

bool sheet_any_cell(const struct sheet *sheet, unsigned column, bool (*test)(const char *text))
{
    struct sheet cursor = *sheet;
    for (cursor.row = sheet->points; cursor.row < sheet->points + sheet->point_count; cursor.row++)
        if (sheet_cell(&cursor, column)[0] && (!test || test(sheet_cell(&cursor, column))))
            return true;
    return false;
}
