/* Any bytes give an error, or a driver that keeps the rules on which the core relies. */
#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>
#include <mbgate/config/point_list/point_list.h>
#include <mbgate/model/points/image.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void check_text(const char *text)
{
    require(text_is_utf8(text, strlen(text)));
    for (; *text; text++)
        require((unsigned char)*text >= ' ');
}

static void check_labels(const struct driver *driver, const struct point *point)
{
    require(point->name[0] && strlen(point->name) <= POINT_NAME_MAX);
    require(!strpbrk(point->name, " .,;\"\\/*?[]"));
    require(driver_find_point(driver, point->name) == point);
    check_text(point->name);
    check_text(point->description);
    check_text(point->units ? point->units : "");
}

static void check_source(const struct driver *driver, const struct point *point)
{
    struct span source = point->source;
    require(source.space != SPACE_NONE && source.count > 0 && span_end(source) <= 0x10000);
    require(point->type == TYPE_TEXT ? point_words(point) <= TEXT_WORDS_MAX
                                     : source.count == type_words(point->raw));
    require(!point_is_polled(point) || source.count <= driver_read_limit(driver, source.space));
    require(!space_has_bits(source.space) || (point->type == TYPE_BOOL && !point->mask));
    require(point->access == ACCESS_READ || source.space == SPACE_HOLDING ||
            source.space == SPACE_COIL);
    require(point->access == ACCESS_READ || source.count == 1 || driver->functions & FUNCTION(16));
    require(!(point->mask || point->power_of_ten) || point_is_polled(point));
    require(point->depends.count == point->power_of_ten && !span_overlaps(point->depends, source));
}

static void check_conversion(const struct point *point)
{
    require(isfinite(point->min) && isfinite(point->max) && point->min <= point->max);
    require(isfinite(point->scale) && point->scale != 0 && isfinite(point->bias));
    require(!(point->no_value_count || point->bcd || point->power_of_ten) ||
            type_is_float(point->type));
    const struct cache cache = {0};
    const struct readings readings = {&cache};
    uint16_t raw[4] = {0x8001, 0x7FFF, 0xFFFF, 0x0102};
    value_t value;
    if (point->type != TYPE_TEXT && point_decode(point, &readings, raw, &value) &&
        point_accepts(point, value))
        point_encode(point, &readings, value, raw);
}

static void check_addition(const struct driver *base, const struct point *point)
{
    require(point->offset >= FIRST_ADDED_OFFSET);
    for (size_t i = 0; point->access != ACCESS_READ && i < base->point_count; i++)
        require(!span_overlaps(base->points[i].source, point->source));
    require(point->access == ACCESS_READ || !driver_has_region(base, REGION_LOCKED, point->source));
}

static void check_explanation(const struct driver *driver)
{
    char *text;
    size_t length;
    FILE *out = open_memstream(&text, &length);
    require(point_list_explain(out, "device", driver) && fclose(out) == 0);
    require(text_is_utf8(text, length));
    free(text);
}

static void check_driver(const struct driver *driver, const struct driver *base)
{
    unsigned next = 0;
    check_explanation(driver);
    for (size_t i = base ? base->point_count : 0; i < driver->point_count; i++) {
        const struct point *point = &driver->points[i];
        require(point->offset >= next && (type_words(point->type) < 2 || point->offset % 2 == 0));
        next = point->offset + point_words(point);
        check_labels(driver, point);
        check_source(driver, point);
        check_conversion(point);
        if (base)
            check_addition(base, point);
    }
    require(driver->point_count > 0 && next <= BLOCK_WORDS && driver->fingerprint != 0);
}

static void try_options(const char *text, const struct point_list_options *options)
{
    struct report report = {0};
    const struct driver *driver = point_list_parse("list.csv", text, options, &report);
    require(!driver == (report.errors > 0));
    if (driver) {
        check_driver(driver, options->base);
        driver->destroy(driver);
    }
    report_release(&report);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct text_file file;
    if (text_file_decode((const char *)data, size, &file))
        return 0;
    struct point_list_options options = point_list_defaults;
    try_options(file.text, &options);

    options.sheet.addressing = ADDRESSING_WIRE;
    options.sheet.table_by_access = true;
    options.sheet.decimal_mark = ',';
    try_options(file.text, &options);

    options = point_list_defaults;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    options.sheet.table = SPACE_HOLDING;
    options.sheet.headers[COLUMN_DIVISOR] = "gain";
    options.sheet.ignored[0] = "formula";
    options.max_read = 4;
    options.write_functions = FUNCTION(6);
    try_options(file.text, &options);

    options = point_list_defaults;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    options.sheet.table = SPACE_HOLDING;
    options.sheet.picks_slave = size % 2;
    options.sheet.slave = 1;
    try_options(file.text, &options);
    options.base = driver_find("yamato-type-v");
    try_options(file.text, &options);

    options = point_list_defaults;
    options.sheet = (struct sheet_options){
        .header = {COLUMN_NAME, COLUMN_ADDRESS, SHEET_COLUMNS, COLUMN_TYPE, COLUMN_SCALE},
        .header_count = 5,
        .synonyms = {{1U << COLUMN_TYPE, "3", "f32"}},
        .synonym_count = 1,
        .only = {"!name*"},
        .only_count = size % 2,
        .table = SPACE_INPUT,
        .type = "i16",
    };
    try_options(file.text, &options);
    free(file.text);
    return 0;
}
