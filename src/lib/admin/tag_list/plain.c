/* The plain tag list, as CSV, JSON or Markdown. All three have the same columns. */
#include "format.h"

#include <mbgate/base/memory.h>

#include <jansson.h>
#include <string.h>

static const struct column {
    const char *name;
    bool numeric;
} columns[] = {
    {"tag", false},  {"unit", true},  {"address", true}, {"reference", true},
    {"type", false}, {"words", true}, {"access", false}, {"units", false},
    {"min", true},   {"max", true},   {"source", false}, {"description", false},
};

/* How a format writes one row. */
struct row_syntax {
    const char *start, *between, *end;
    void (*write_cell)(FILE *out, const char *cell, bool numeric);
    bool names_cells;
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

static void write_markdown_cell(FILE *out, const char *cell, bool numeric)
{
    (void)numeric;
    for (const char *at = cell; *at; at++) {
        bool within_word = *at == '_' && at > cell && at[1] && at[-1] != ' ' && at[1] != ' ';
        if (strchr("<>&", *at))
            fputs(*at == '<' ? "&lt;" : *at == '>' ? "&gt;" : "&amp;", out);
        else
            fprintf(out, "%s%c", strchr("\\`*_[]|~", *at) && !within_word ? "\\" : "", *at);
    }
}

static void write_json_cell(FILE *out, const char *cell, bool numeric)
{
    if (numeric) {
        fputs(cell[0] ? cell : "null", out);
        return;
    }
    json_t *text = required(json_string(cell));
    json_dumpf(text, out, JSON_ENCODE_ANY);
    json_decref(text);
}

static const struct row_syntax csv = {"", ",", "\n", write_csv_cell};
static const struct row_syntax json = {"\n  {", ", ", "}", write_json_cell, .names_cells = true};
static const struct row_syntax markdown = {"| ", " | ", " |\n", write_markdown_cell};

/* Without `cells`, it writes the header row. */
static void write_row(FILE *out, const struct row_syntax *syntax, const char *const *cells)
{
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        fputs(i ? syntax->between : syntax->start, out);
        if (syntax->names_cells)
            fprintf(out, "\"%s\": ", columns[i].name);
        syntax->write_cell(out, cells ? cells[i] : columns[i].name, columns[i].numeric);
    }
    fputs(syntax->end, out);
}

static void write_tag(FILE *out, const struct export_file *file, const struct listed_tag *tag)
{
    char unit[8], address[8], reference[16], words[8], min[32] = "", max[32] = "";
    snprintf(unit, sizeof unit, "%u", tag->unit);
    snprintf(address, sizeof address, "%u", tag->address);
    snprintf(reference, sizeof reference, "%u", reference_number(tag->space, tag->address));
    snprintf(words, sizeof words, "%u", tag->form.words);
    if (tag->has_range) {
        snprintf(min, sizeof min, "%.15g", tag->range.min);
        snprintf(max, sizeof max, "%.15g", tag->range.max);
    }
    const char *cells[COUNT_OF(columns)] = {
        tag->name,  unit, address, reference,   type_name(tag->form.type), words, tag->access,
        tag->units, min,  max,     tag->source, tag->description};
    bool is_json = file->format == &json_export;
    fputs(is_json && file->tags_written ? "," : "", out);
    write_row(out, is_json ? &json : file->format == &csv_export ? &csv : &markdown, cells);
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
        for (size_t k = 0; driver->destroy && k < driver->point_count; k++) {
            const struct point *point = &driver->points[k];
            if (!is_ascii(point->name) || !is_ascii(point->units) || !is_ascii(point->description))
                return true;
        }
    }
    return false;
}

static void begin_list(FILE *out, const struct settings *settings, const struct export_file *file)
{
    if (file->format == &csv_export) {
        fputs(needs_byte_order_mark(settings) ? "\uFEFF" : "", out);
        write_row(out, &csv, NULL);
    } else {
        write_row(out, &markdown, NULL);
        for (size_t i = 0; i < COUNT_OF(columns); i++)
            fputs("| --- ", out);
        fputs("|\n", out);
    }
}

const struct export_format csv_export = {"csv", .begin = begin_list, .write = write_tag};
const struct export_format json_export = {"json", .opening = "[", .write = write_tag,
                                          .ending = "\n]\n"};
const struct export_format markdown_export = {"markdown", .begin = begin_list, .write = write_tag};
