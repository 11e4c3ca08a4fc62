/* Finds the separator, the header row and what each column means. */
#include "loader.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <string.h>

#define TITLE_ROWS_MAX 100

static const struct {
    const char *key;
    const char *synonyms;
    const char *fallbacks; /* count only where no column has one of the synonyms */
} columns[LIST_COLUMN_COUNT] = {
    [COLUMN_NAME] = {"name", "name pointname tag tagname variablename registername signalname",
                     "point variable signal parameter parametername label bezeichnung"},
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
                      ""},
    [COLUMN_DIVISOR] = {"divisor", "divisor divider divideby teiler", ""},
    [COLUMN_OFFSET] = {"offset", "offset bias valueoffset", ""},
    [COLUMN_UNITS] = {"units", "units uom engunits engineeringunits unitofmeasure einheit", "unit"},
    [COLUMN_ACCESS] = {"access",
                       "access rw readwrite writable writeable readonly accessmode accesstype "
                       "permission zugriff",
                       ""},
    [COLUMN_MIN] = {"min", "min minimum minvalue lowlimit lowerlimit", ""},
    [COLUMN_MAX] = {"max", "max maximum maxvalue highlimit upperlimit", ""},
    [COLUMN_WORD_ORDER] = {"word_order", "wordorder byteorder endian endianness", ""},
    [COLUMN_NO_VALUE] = {"no_value",
                         "novalue novalues nodata invalid invalidvalue nan nanvalue nullvalue "
                         "notavailable sentinel",
                         ""},
    [COLUMN_DESCRIPTION] = {"description", "description desc beschreibung",
                            "comment comments note notes remark remarks kommentar"},
    [COLUMN_POSITION] = {"position", "position", ""},
};

const char *point_list_column_key(enum list_column column)
{
    return columns[column].key;
}

/* How well a header fits a column. */
enum fit {
    FIT_NONE,
    FIT_FALLBACK,
    FIT_SYNONYM,
    FIT_OPTION,
};

struct meaning {
    enum fit fit;
    enum list_column column; /* LIST_COLUMN_COUNT: to be ignored */
};

static bool is_named(const char *title, const struct word *word, const char *wanted)
{
    return wanted && (word->text[0] ? strcmp(word->text, word_of(wanted).text) == 0
                                    : title[0] && strcmp(title, wanted) == 0);
}

static struct meaning meaning_of(const struct point_list_options *options, const char *title)
{
    struct word word = word_of(title);
    for (size_t i = 0; i < IGNORED_COLUMNS_MAX; i++)
        if (is_named(title, &word, options->ignored[i]))
            return (struct meaning){FIT_OPTION, LIST_COLUMN_COUNT};
    for (enum list_column column = 0; column < LIST_COLUMN_COUNT; column++)
        if (is_named(title, &word, options->headers[column]))
            return (struct meaning){FIT_OPTION, column};
    for (enum list_column column = 0; column < LIST_COLUMN_COUNT; column++) {
        if (word_among(&word, columns[column].synonyms))
            return (struct meaning){FIT_SYNONYM, column};
        if (word_among(&word, columns[column].fallbacks))
            return (struct meaning){FIT_FALLBACK, column};
    }
    return (struct meaning){FIT_NONE, LIST_COLUMN_COUNT};
}

static size_t header_width(const struct row *row)
{
    return row->count < HEADER_CELLS_MAX ? row->count : HEADER_CELLS_MAX;
}

#define SCORE_COMPLETE (1U << 16)

/* The columns that the row names; SCORE_COMPLETE more if it has both of the required ones. */
static unsigned score_as_header(const struct point_list_options *options, const struct row *row)
{
    uint32_t found = 0;
    for (size_t i = 0; i < header_width(row); i++)
        found |= 1U << meaning_of(options, row->cells[i]).column;
    found &= ~(1U << LIST_COLUMN_COUNT);
    bool complete = found & 1U << COLUMN_NAME && found & 1U << COLUMN_ADDRESS;
    return (unsigned)__builtin_popcount(found) + (complete ? SCORE_COMPLETE : 0);
}

static const struct row *likeliest_header(const struct point_list_options *options,
                                          const struct sheet *sheet, unsigned *best_score)
{
    const struct row *best = NULL;
    *best_score = 0;
    for (size_t i = 0; i < sheet->count && i <= TITLE_ROWS_MAX && *best_score < SCORE_COMPLETE;
         i++) {
        unsigned score = score_as_header(options, &sheet->rows[i]);
        if (score > *best_score) {
            best = &sheet->rows[i];
            *best_score = score;
        }
    }
    return best;
}

/* The right separator is the one that reveals a header. */
static void choose_sheet(struct loader *loader, const char *text)
{
    unsigned best_score = 0;
    for (const char *separator = ",;\t|"; *separator; separator++) {
        if (*separator != ',' && !strchr(text, *separator))
            continue;
        struct sheet sheet;
        sheet_read(&sheet, text, *separator);
        unsigned score;
        const struct row *header = likeliest_header(loader->options, &sheet, &score);
        if (score > best_score) {
            sheet_release(&loader->sheet);
            loader->sheet = sheet;
            loader->header = header;
            best_score = score;
        } else {
            sheet_release(&sheet);
        }
    }
}

static enum role role_of_stranger(const char *title)
{
    struct word word = word_of(title);
    if (word_among(&word, "deviceid slave slaveid slaveaddress unitid"))
        return ROLE_DEVICE;
    if (word_among(&word, "isscale sf signed sign bits") ||
        word_contains_any(&word, "formula formel expression equation transform conversion decimals "
                                 "decimalp precision exponent mask shift swap endian wordorder "
                                 "byteorder offset"))
        return ROLE_CONVERSION;
    if (word_contains_any(&word, "scal skal factor faktor multipl divis divid gain resolution "
                                 "coeff slope") ||
        word_among(&word, "ratio"))
        return ROLE_FACTOR;
    return ROLE_UNKNOWN;
}

static void report_rivals(const struct loader *loader, enum list_column column, const char *title)
{
    report_cell(loader, SEVERITY_ERROR, loader->header->number, title,
                "both this column and \"%.60s\" could give the %s; rename one, or choose in "
                "options: columns = { %s = \"%.60s\"; };",
                column_title(loader, column), columns[column].key, columns[column].key, title);
}

/* Gives each column to the header with this fit, unless one that fits better has it. */
static void assign_columns(struct loader *loader, enum fit fit)
{
    bool assigned_now[LIST_COLUMN_COUNT] = {false};
    for (size_t i = 0; i < header_width(loader->header); i++) {
        const char *title = loader->header->cells[i];
        struct meaning meaning = meaning_of(loader->options, title);
        if (meaning.fit != fit)
            continue;
        if (meaning.column == LIST_COLUMN_COUNT) {
            loader->roles[i] = ROLE_IGNORED;
        } else if (loader->cell_of[meaning.column] == NO_CELL) {
            loader->cell_of[meaning.column] = i;
            loader->roles[i] = ROLE_COLUMN;
            assigned_now[meaning.column] = true;
        } else if (assigned_now[meaning.column] && meaning.column != COLUMN_DESCRIPTION) {
            loader->roles[i] = ROLE_IGNORED;
            report_rivals(loader, meaning.column, title);
        }
    }
}

static void list_titles(const struct loader *loader, bool all, char *out, size_t size)
{
    out[0] = '\0';
    for (size_t i = 0; i < header_width(loader->header); i++) {
        const char *title = loader->header->cells[i];
        bool used = loader->roles[i] == ROLE_COLUMN || loader->roles[i] == ROLE_IGNORED;
        if (title[0] && (all || !used))
            text_append(out, size, "%s\"%.40s\"", out[0] ? ", " : "", title);
    }
}

static void check_columns(const struct loader *loader)
{
    char titles[400];
    list_titles(loader, true, titles, sizeof titles);
    for (enum list_column column = 0; column < LIST_COLUMN_COUNT; column++) {
        const char *key = columns[column].key;
        const char *wanted = loader->options->headers[column];
        const char *title = row_cell(loader->header, loader->cell_of[column]);
        struct word word = word_of(title);
        if (wanted && !is_named(title, &word, wanted))
            report_cell(loader, SEVERITY_ERROR, loader->header->number, key,
                        "options.columns names \"%.60s\", but no such header is free; the headers "
                        "are %s",
                        wanted, titles);
        else if (column <= COLUMN_ADDRESS && !title[0])
            report_cell(loader, SEVERITY_ERROR, loader->header->number, key,
                        "it is missing; add it, or set columns = { %s = \"...\"; }; in options to "
                        "one of %s",
                        key, titles);
    }
}

static void note_strangers(struct loader *loader)
{
    char titles[800];
    for (size_t i = 0; i < header_width(loader->header); i++)
        if (loader->roles[i] == ROLE_UNKNOWN)
            loader->roles[i] = role_of_stranger(loader->header->cells[i]);
    list_titles(loader, false, titles, sizeof titles);
    if (titles[0])
        report_add(loader->report, SEVERITY_NOTE, loader->path, loader->header->number,
                   "ignoring the columns %s; options.columns can give them a meaning", titles);
}

bool read_header(struct loader *loader, const char *text)
{
    size_t errors = loader->report->errors;
    choose_sheet(loader, text);
    if (!loader->header) {
        report_add(
            loader->report, SEVERITY_ERROR, loader->path, 1,
            "no row names the columns; begin with a header such as "
            "name,address,table,type,units and give each point one row below it, or name "
            "your own headers in options: columns = { name = \"...\"; address = \"...\"; };");
        return false;
    }
    for (enum list_column column = 0; column < LIST_COLUMN_COUNT; column++)
        loader->cell_of[column] = NO_CELL;
    for (enum fit fit = FIT_OPTION; fit > FIT_NONE; fit--)
        assign_columns(loader, fit);
    check_columns(loader);
    if (loader->report->errors != errors)
        return false;
    note_strangers(loader);
    return true;
}
