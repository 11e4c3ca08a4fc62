#include "map_rows.h"

#include "row.h"

#include <mbgate/admin/tag_list/tag_list.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/server/status_block.h>

#include <jansson.h>
#include <string.h>

#define FIRST_REFERENCE 400001
#define MAP_ROWS_PER_PART 200

static const struct {
    const char *name;
    bool numeric;
} columns[COLUMN_COUNT] = {
    {"tag", false},  {"unit", true},  {"address", true}, {"reference", true},
    {"type", false}, {"words", true}, {"access", false}, {"units", false},
    {"min", true},   {"max", true},   {"source", false}, {"description", false},
};

struct writer {
    FILE *out;
    enum map_format format;
    const struct settings *settings;
    bool first_row;
    row_fn *visit; /* if set, it gets the rows in place of `out` */
    void *context;
};

void write_csv_cell(FILE *out, const char *cell, bool numeric)
{
    /* A spreadsheet would take these for the start of a formula. */
    char first = cell[strspn(cell, " ")];
    bool guarded = !numeric && first && strchr("=+-@", first);
    bool quoted = strpbrk(cell, ",;\"") != NULL;
    fputs(quoted ? "\"" : "", out);
    fputs(guarded ? "'" : "", out);
    for (const char *at = cell; *at; at++) {
        /* Where lists are separated by semicolons, a spreadsheet starts a new cell at each. */
        bool starts_cell = at > cell && at[-1] == ';' && at[strspn(at, " \"")] &&
                           strchr("=+-@", at[strspn(at, " \"")]);
        fputs(starts_cell ? "'" : "", out);
        fputs(*at == '"' ? "\"" : "", out);
        fputc(*at, out);
    }
    fputs(quoted ? "\"" : "", out);
}

static void write_markdown_cell(FILE *out, const char *cell)
{
    for (const char *at = cell; *at; at++) {
        bool within_word = *at == '_' && at > cell && at[1] && at[-1] != ' ' && at[1] != ' ';
        if (strchr("<>&", *at))
            fputs(*at == '<' ? "&lt;" : *at == '>' ? "&gt;" : "&amp;", out);
        else
            fprintf(out, "%s%c", strchr("\\`*_[]|~", *at) && !within_word ? "\\" : "", *at);
    }
}

static void write_json_cell(FILE *out, enum column column, const char *cell)
{
    fprintf(out, "\"%s\": ", columns[column].name);
    if (columns[column].numeric) {
        fputs(cell[0] ? cell : "null", out);
        return;
    }
    json_t *text = required(json_string(cell));
    json_dumpf(text, out, JSON_ENCODE_ANY);
    json_decref(text);
}

static void write_row(struct writer *writer, struct row *row)
{
    static const struct {
        const char *start, *between, *end;
    } marks[] = {
        [MAP_CSV] = {"", ",", "\n"},
        [MAP_JSON] = {"\n  {", ", ", "}"},
        [MAP_MARKDOWN] = {"| ", " | ", " |\n"},
    };
    for (enum column column = TAG; column < COLUMN_COUNT; column++)
        text_make_printable(row->cells[column]);
    if (writer->visit) {
        writer->visit(writer->context, row);
        return;
    }
    FILE *out = writer->out;
    fputs(writer->format == MAP_JSON && !writer->first_row ? "," : "", out);
    writer->first_row = false;
    for (enum column column = TAG; column < COLUMN_COUNT; column++) {
        const char *cell = row->cells[column];
        fputs(column == TAG ? marks[writer->format].start : marks[writer->format].between, out);
        if (writer->format == MAP_CSV)
            write_csv_cell(out, cell, columns[column].numeric);
        else if (writer->format == MAP_JSON)
            write_json_cell(out, column, cell);
        else
            write_markdown_cell(out, cell);
    }
    fputs(marks[writer->format].end, out);
}

static void describe_limits(const struct point *point, struct row *row)
{
    double min = point->min;
    double max = point->type == TYPE_BOOL ? 1 : point->max;
    for (const struct choice *choice = point->choices; choice && choice->name; choice++) {
        min = choice == point->choices || choice->value < min ? choice->value : min;
        max = choice == point->choices || choice->value > max ? choice->value : max;
    }
    row->cells[MIN][0] = row->cells[MAX][0] = '\0';
    if (min != 0 || max != 0) {
        snprintf(row->cells[MIN], CELL_SIZE, "%.15g", min);
        snprintf(row->cells[MAX], CELL_SIZE, "%.15g", max);
    }
}

/* All but the tag and the access. */
static void describe(const struct point *point, unsigned unit, unsigned base, struct row *row)
{
    row->mapped = NULL;
    snprintf(row->cells[UNIT], CELL_SIZE, "%u", unit);
    snprintf(row->cells[ADDRESS], CELL_SIZE, "%u", base + point->offset);
    snprintf(row->cells[REFERENCE], CELL_SIZE, "%u", FIRST_REFERENCE + base + point->offset);
    snprintf(row->cells[WORDS], CELL_SIZE, "%u", point_words(point));
    text_copy(row->cells[TYPE], CELL_SIZE, type_name(point->type));
    text_copy(row->cells[UNITS], CELL_SIZE, point->units ? point->units : "");
    describe_limits(point, row);
    point_describe_source(point, row->cells[SOURCE], CELL_SIZE);

    char *description = row->cells[DESCRIPTION];
    text_copy(description, CELL_SIZE, point->description ? point->description : "");
    if (point->choices) {
        char choices[CELL_SIZE];
        point_describe_range(point, choices, sizeof choices);
        text_append(description, CELL_SIZE, " (%s)", choices);
    }
    if (point->hazardous)
        text_append(description, CELL_SIZE, ". Hazardous: needs unlock");
}

const char *map_access(const struct device_settings *device, const struct point *point)
{
    if (!point_writable_in_table(point) || !device->writable[point - device->driver->points])
        return "r";
    return point->access == ACCESS_WRITE ? "w" : "rw";
}

static void write_status_rows(struct writer *writer, const struct point *points, const char *prefix,
                              unsigned unit, unsigned base)
{
    struct row row;
    for (const struct point *point = points; point->name; point++) {
        if (!status_point_has_tag(writer->settings, point))
            continue;
        describe(point, unit, base, &row);
        snprintf(row.cells[TAG], CELL_SIZE, "gateway.%s%s", prefix, point->name);
        text_copy(row.cells[ACCESS], CELL_SIZE, point->access == ACCESS_READ ? "r" : "rw");
        write_row(writer, &row);
    }
}

static bool opens_table(const struct settings *settings, const struct device_settings *device)
{
    for (const struct device_settings *other = settings->devices; other < device; other++)
        if (other->table == device->table)
            return false;
    return device->table != settings->unit;
}

static void write_device(struct writer *writer, const struct settings *settings,
                         const struct device_settings *device)
{
    char prefix[NAME_SIZE + 16];
    if (opens_table(settings, device)) {
        snprintf(prefix, sizeof prefix, "table%u_", device->table);
        write_status_rows(writer, gateway_points, prefix, device->table, 0);
    }
    snprintf(prefix, sizeof prefix, "%s_", device->name);
    write_status_rows(writer, block_status_points, prefix, device->table,
                      device->block * STATUS_WORDS_PER_BLOCK);

    struct row row;
    for (size_t i = 0; i < device->driver->point_count; i++) {
        const struct point *point = &device->driver->points[i];
        describe(point, device->table, device->block * BLOCK_WORDS, &row);
        snprintf(row.cells[TAG], CELL_SIZE, "%s.%s", device->name, point->name);
        text_copy(row.cells[ACCESS], CELL_SIZE, map_access(device, point));
        const struct range *limit = settings_limit(device, point);
        if (limit) {
            snprintf(row.cells[MIN], CELL_SIZE, "%.15g", limit->min);
            snprintf(row.cells[MAX], CELL_SIZE, "%.15g", limit->max);
        }
        write_row(writer, &row);
    }
}

static void write_map_row(struct writer *writer, const struct map_settings *map,
                          const struct map_row *mapped)
{
    const struct point *point = map_row_point(writer->settings, mapped);
    const char *access = !mapped->own
                             ? map_access(&writer->settings->devices[mapped->device], point)
                         : point->access == ACCESS_READ ? "r"
                                                        : "rw";
    struct listed_row listed;
    struct row row;
    list_map_row(writer->settings, map, mapped, &listed);
    describe(&listed.point, map->unit, mapped->address, &row);
    snprintf(row.cells[REFERENCE], CELL_SIZE, "%u", listed.reference);
    row.mapped = mapped;
    text_copy(row.cells[TAG], CELL_SIZE, listed.tag);
    text_copy(row.cells[SOURCE], CELL_SIZE, mapped->tag);
    text_copy(row.cells[ACCESS], CELL_SIZE,
              mapped->space == SPACE_INPUT || mapped->space == SPACE_DISCRETE ? "r" : access);
    write_row(writer, &row);
}

static size_t parts_of(const struct map_settings *map)
{
    return (map->row_count + MAP_ROWS_PER_PART - 1) / MAP_ROWS_PER_PART;
}

static void write_map_rows(struct writer *writer, size_t part)
{
    const struct map_settings *map = writer->settings->maps;
    while (part >= parts_of(map))
        part -= parts_of(map++);
    for (size_t i = part * MAP_ROWS_PER_PART; i < map->row_count && i / MAP_ROWS_PER_PART == part;
         i++)
        write_map_row(writer, map, &map->rows[i]);
}

size_t map_part_count(const struct settings *settings)
{
    size_t count = 1 + settings->device_count;
    for (size_t i = 0; i < settings->map_count; i++)
        count += parts_of(&settings->maps[i]);
    return count;
}

static bool is_ascii(const char *text)
{
    for (; text && *text; text++)
        if (*text & 0x80)
            return false;
    return true;
}

/* Excel reads a file without a byte order mark in the local code page. */
static bool needs_byte_order_mark(const struct settings *settings)
{
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct driver *driver = settings->devices[i].driver;
        for (size_t k = 0; driver->fingerprint && k < driver->point_count; k++) {
            const struct point *point = &driver->points[k];
            if (!is_ascii(point->name) || !is_ascii(point->units) || !is_ascii(point->description))
                return true;
        }
    }
    return false;
}

static void write_header(struct writer *writer, const struct settings *settings)
{
    if (writer->format == MAP_JSON) {
        fputs("[", writer->out);
        return;
    }
    if (writer->format == MAP_CSV && needs_byte_order_mark(settings))
        fputs("\uFEFF", writer->out);
    struct row row;
    for (enum column column = TAG; column < COLUMN_COUNT; column++)
        text_copy(row.cells[column], CELL_SIZE, columns[column].name);
    write_row(writer, &row);
    for (enum column column = TAG; column < COLUMN_COUNT; column++)
        text_copy(row.cells[column], CELL_SIZE, "---");
    if (writer->format == MAP_MARKDOWN)
        write_row(writer, &row);
}

static bool write_rows(struct writer *writer, size_t part)
{
    const struct settings *settings = writer->settings;
    if (part == 0)
        write_status_rows(writer, gateway_points, "", settings->unit, 0);
    else if (part <= settings->device_count)
        write_device(writer, settings, &settings->devices[part - 1]);
    else
        write_map_rows(writer, part - 1 - settings->device_count);
    return part + 1 < map_part_count(settings);
}

bool walk_part(const struct settings *settings, size_t part, row_fn *visit, void *context)
{
    return write_rows(&(struct writer){.settings = settings, .visit = visit, .context = context},
                      part);
}

bool map_write_part(FILE *out, const struct settings *settings, enum map_format format, size_t part)
{
    struct writer writer = {out, format, settings, .first_row = part == 0};
    if (part == 0)
        write_header(&writer, settings);
    bool more = write_rows(&writer, part);
    if (!more && format == MAP_JSON)
        fputs("\n]\n", out);
    return more;
}
