/* From a checked list to a driver like the built-in ones. */
#include "loader.h"

#include <mbgate/base/memory.h>
#include <mbgate/modbus/pdu.h>

#include <stdlib.h>

#define FNV_START 0xCBF29CE484222325U
#define FNV_PRIME 0x100000001B3U

const struct point_list_options point_list_defaults = {
    .max_read = MODBUS_MAX_READ_REGISTERS,
    .max_read_bits = MODBUS_MAX_READ_BITS,
    .write_functions = FUNCTION(5) | FUNCTION(6) | FUNCTION(15) | FUNCTION(16),
};

struct generic_driver {
    struct driver driver;
    unsigned holders;
    struct entry *entries; /* the points' texts and codes */
    struct point points[];
};

static void mix(uint64_t *hash, uint64_t bits)
{
    for (unsigned shift = 0; shift < 64; shift += 8)
        *hash = (*hash ^ (uint8_t)(bits >> shift)) * FNV_PRIME;
}

static void mix_numbers(uint64_t *hash, const double *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        value_t bits;
        value_from_number(TYPE_F64, numbers[i], &bits);
        mix(hash, bits);
    }
}

static void mix_text(uint64_t *hash, const char *text)
{
    for (; text && *text; text++)
        mix(hash, (uint8_t)*text);
    mix(hash, 0);
}

static void mix_point(uint64_t *hash, const struct point *point)
{
    const double numbers[] = {
        point->offset,       point->type,         point->raw,
        point->access,       point->source.space, point->source.address,
        point->source.count, point->mask,         point->swap_words,
        point->swap_bytes,   point->scale,        point->bias,
        point->min,          point->max,          (double)point->no_value_count,
    };
    mix_numbers(hash, numbers, COUNT_OF(numbers));
    for (size_t i = 0; i < point->no_value_count; i++)
        mix(hash, point->no_values[i]);
    mix_text(hash, point->name);
    mix_text(hash, point->units);
    mix_text(hash, point->description);
}

/* Over the result, not the file: saving the same list in another form disturbs no device. */
static uint64_t fingerprint_of(const struct driver *driver)
{
    const double limits[] = {driver->functions, driver->max_registers, driver->max_bits,
                             driver->max_gap, driver->connect_pause_ms};
    uint64_t hash = FNV_START;
    mix_numbers(&hash, limits, COUNT_OF(limits));
    for (size_t i = 0; i < driver->point_count; i++)
        mix_point(&hash, &driver->points[i]);
    return hash ? hash : 1;
}

static void let_go(const struct driver *driver)
{
    struct generic_driver *generic = CONTAINER_OF(driver, struct generic_driver, driver);
    if (--generic->holders > 0)
        return;
    free(generic->entries);
    free(generic);
}

const struct driver *point_list_hold(const struct driver *driver)
{
    CONTAINER_OF(driver, struct generic_driver, driver)->holders++;
    return driver;
}

static struct point point_of(const struct entry *entry)
{
    struct point point = entry->point;
    point.name = entry->name;
    point.description = entry->description;
    point.units = entry->units[0] ? entry->units : NULL;
    point.no_values = entry->no_values;
    return point;
}

/* Takes over the entries. */
static const struct driver *build_driver(struct entry *entries, size_t count,
                                         const struct point_list_options *options)
{
    struct generic_driver *generic = allocate(1, sizeof *generic + count * sizeof(struct point));
    generic->entries = entries;
    for (size_t i = 0; i < count; i++)
        generic->points[i] = point_of(&entries[i]);
    generic->driver = (struct driver){
        .name = GENERIC_DRIVER_NAME,
        .title = "Modbus device from a point list",
        .points = generic->points,
        .point_count = count,
        .link = {.first_address = 1, .last_address = UINT8_MAX, .default_address = 1},
        .functions = FUNCTION(SPACE_COIL) | FUNCTION(SPACE_DISCRETE) | FUNCTION(SPACE_HOLDING) |
                     FUNCTION(SPACE_INPUT) | options->write_functions,
        .max_registers = (uint16_t)options->max_read,
        .max_bits = (uint16_t)options->max_read_bits,
        .max_gap = (uint16_t)options->max_gap,
        .connect_pause_ms = options->connect_pause_ms,
        .timeout_ms = 1000,
        .retries = 2,
        .destroy = let_go,
    };
    generic->driver.fingerprint = fingerprint_of(&generic->driver);
    return point_list_hold(&generic->driver);
}

static void read_entries(struct loader *loader)
{
    size_t count = sheet_row_count(loader->sheet);
    loader->entries = allocate(count < BLOCK_WORDS ? count : BLOCK_WORDS, sizeof(struct entry));
    while (sheet_next_row(loader->sheet)) {
        if (loader->count == BLOCK_WORDS) {
            sheet_refuse(
                loader->sheet, COLUMN_NAME,
                "the list has %zu points, and a block has %d words; keep only those you need",
                count, BLOCK_WORDS);
            return;
        }
        read_entry(loader, &loader->entries[loader->count++]);
    }
}

const struct driver *point_list_parse(const char *path, const char *text,
                                      const struct point_list_options *options,
                                      struct report *report)
{
    size_t errors = report->errors;
    struct loader loader = {.path = path, .options = options, .report = report};
    loader.sheet = sheet_open(&point_list_kind, path, text, &options->sheet, report);
    if (loader.sheet) {
        read_entries(&loader);
        lay_out(&loader);
    }
    sheet_close(loader.sheet);
    if (report->errors == errors)
        return build_driver(loader.entries, loader.count, options);
    free(loader.entries);
    return NULL;
}
