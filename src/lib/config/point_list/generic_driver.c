/* From a checked list to a driver like the built-in ones. */
#include "loader.h"

#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/modbus/pdu.h>

#include <stdlib.h>
#include <string.h>

/* A driver that was built from a list, and what it keeps of the list. */
struct listed_driver {
    struct driver driver;
    _Atomic unsigned holders; /* old settings let go of it in a thread of their own */
    char path[256];
    struct entry *entries; /* the texts and codes of the last `entry_count` points */
    size_t entry_count;
    struct point *points;
    struct region *regions;
    struct report doubts;
    const char **doubt_texts;
};

const struct point_list_options point_list_defaults = {
    .max_read = MODBUS_MAX_READ_REGISTERS,
    .max_read_bits = MODBUS_MAX_READ_BITS,
    .write_functions = FUNCTION(5) | FUNCTION(6) | FUNCTION(15) | FUNCTION(16),
};

/*
 * These two hash a struct's own bytes, so that a new member cannot be forgotten. A pointer into the
 * heap is replaced by what it points to. If one is missed, equal drivers look different: that costs
 * a restart of the device, and loses no change.
 */

static uint64_t hash_point(uint64_t hash, const struct point *point)
{
    struct point bare;
    memcpy(&bare, point, sizeof bare);
    bare.name = bare.description = bare.units = NULL;
    bare.choices = NULL;
    bare.no_values = NULL;
    hash = hash_bytes(hash, &bare, sizeof bare);
    hash = hash_text(hash_text(hash_text(hash, point->name), point->description), point->units);
    for (const struct choice *choice = point->choices; choice && choice->name; choice++)
        hash = hash_text(hash_number(hash, (uint64_t)choice->value), choice->name);
    return hash_bytes(hash, point->no_values, point->no_value_count * sizeof *point->no_values);
}

/* Over the result, not the file: saving the same list in another form disturbs no device. */
static uint64_t fingerprint_of(const struct driver *driver)
{
    struct driver bare;
    memcpy(&bare, driver, sizeof bare);
    bare.points = NULL;
    bare.regions = NULL;
    bare.doubts = NULL;
    uint64_t hash = hash_bytes(HASH_START, &bare, sizeof bare);
    for (size_t i = 0; i < driver->point_count; i++)
        hash = hash_point(hash, &driver->points[i]);
    for (size_t i = 0; i < driver->region_count; i++) {
        const struct region *region = &driver->regions[i];
        hash = hash_number(hash_number(hash, region->kind), region->span.space);
        hash = hash_number(hash_number(hash, region->span.address), region->span.count);
    }
    for (const char *const *doubt = driver->doubts; doubt && *doubt; doubt++)
        hash = hash_text(hash, *doubt);
    return hash;
}

static void let_go(const struct driver *driver)
{
    struct listed_driver *listed = CONTAINER_OF(driver, struct listed_driver, driver);
    if (--listed->holders > 0)
        return;
    for (size_t i = 0; i < listed->entry_count; i++)
        free(listed->entries[i].choices);
    free(listed->entries);
    report_release(&listed->doubts);
    free(listed->doubt_texts);
    free(listed->regions);
    free(listed->points);
    free(listed);
}

const struct driver *point_list_hold(const struct driver *driver)
{
    CONTAINER_OF(driver, struct listed_driver, driver)->holders++;
    return driver;
}

static void describe_generic_device(const struct loader *loader, struct listed_driver *listed)
{
    const struct point_list_options *options = loader->options;
    listed->driver = (struct driver){
        .name = GENERIC_DRIVER_NAME,
        .title = "Modbus device from a point list",
        .link = {.first_address = 1, .last_address = UINT8_MAX, .default_address = 1},
        .functions = FUNCTION(SPACE_COIL) | FUNCTION(SPACE_DISCRETE) | FUNCTION(SPACE_HOLDING) |
                     FUNCTION(SPACE_INPUT) | options->write_functions,
        .max_registers = (uint16_t)options->max_read,
        .max_bits = (uint16_t)options->max_read_bits,
        .max_gap = (uint16_t)options->max_gap,
        .connect_pause_ms = options->connect_pause_ms,
        .joins_writes = true,
        .timeout_ms = 1000,
        .retries = 2,
    };
    listed->regions = bridge_scale_registers(loader, &listed->driver.region_count);
    listed->driver.regions = listed->regions;
}

static void build_driver(const struct loader *loader, struct listed_driver *listed)
{
    const struct driver *base = loader->options->base;
    size_t built_in = base ? base->point_count : 0;
    size_t count = built_in + loader->count;
    listed->points = allocate(count, sizeof *listed->points);
    if (base) {
        listed->driver = *base;
        memcpy(listed->points, base->points, built_in * sizeof *base->points);
    } else {
        describe_generic_device(loader, listed);
    }
    for (size_t i = 0; i < loader->count; i++) {
        const struct entry *entry = &loader->entries[i];
        struct point *point = &listed->points[built_in + i];
        *point = entry->point;
        point->name = entry->name;
        point->description = entry->description;
        point->units = entry->units[0] ? entry->units : NULL;
        point->no_values = entry->no_values;
    }
    listed->driver.doubts = listed->doubt_texts =
        allocate(listed->doubts.count + 1, sizeof(char *));
    for (size_t i = 0; i < listed->doubts.count; i++)
        listed->doubt_texts[i] = listed->doubts.lines[i].text;
    listed->driver.points = listed->points;
    listed->driver.point_count = count;
    listed->driver.destroy = let_go;
    listed->driver.fingerprint = fingerprint_of(&listed->driver);
}

static bool is_more_than_a_one(const char *text)
{
    return !is_neutral(text, '1');
}

static void read_entries(struct loader *loader)
{
    size_t count = sheet_row_count(loader->sheet);
    loader->entries = allocate(count < BLOCK_WORDS ? count : BLOCK_WORDS, sizeof(struct entry));
    loader->has_rw_cells = sheet_any_cell(loader->sheet, COLUMN_ACCESS, says_read_and_write);
    loader->scale_registers_are_ones =
        !sheet_is_mapped(loader->sheet, COLUMN_SCALE_REGISTER) &&
        !sheet_any_cell(loader->sheet, COLUMN_SCALE_REGISTER, is_more_than_a_one);
    for (unsigned row; (row = sheet_next_row(loader->sheet));) {
        if (loader->count < BLOCK_WORDS) {
            read_entry(loader, row, &loader->entries[loader->count++]);
            continue;
        }
        /* The rows that have no room are read too, for their questions. */
        struct entry spare = {0};
        sheet_say(loader->sheet, ABOUT(COLUMN_NAME, SAY_ONCE),
                  "the list has %zu points, and a block has %d words; pick those that you need "
                  "with options.only",
                  count, BLOCK_WORDS);

        sheet_ask(loader->sheet, "only", NULL, NULL, "names or globs of the points to take");
        read_entry(loader, row, &spare);
        free(spare.choices);
    }
}

const struct driver *point_list_parse(const char *path, const char *text,
                                      const struct point_list_options *options,
                                      struct report *report)
{
    size_t errors = report->errors;
    struct listed_driver *listed = allocate(1, sizeof *listed);
    text_copy(listed->path, sizeof listed->path, path);
    text_make_printable(listed->path);
    struct point_list_options settled = *options;
    settled.sheet.doubts = &listed->doubts;
    if (options->base) {
        settled.max_read = options->base->max_registers;
        settled.write_functions = options->base->functions;
    }
    struct loader loader = {&settled,
                            sheet_open(&point_list_kind, path, text, &settled.sheet, report)};
    if (loader.sheet) {
        read_entries(&loader);
        lay_out(&loader);
        sheet_close(loader.sheet);
    }
    listed->entries = loader.entries;
    listed->entry_count = loader.count;
    listed->holders = 1;
    if (report->errors != errors) {
        let_go(&listed->driver);
        return NULL;
    }
    build_driver(&loader, listed);
    return &listed->driver;
}

bool point_list_explain(FILE *out, const char *device_name, const struct driver *driver)
{
    if (driver->destroy != let_go)
        return false;
    const struct listed_driver *listed = CONTAINER_OF(driver, struct listed_driver, driver);
    const struct point *points = driver->points + driver->point_count - listed->entry_count;
    fprintf(out, "%s, from %s\n", device_name, listed->path);
    for (size_t i = 0; i < listed->entry_count; i++)
        explain_row(out, device_name, listed->entries[i].row, &points[i]);
    fputc('\n', out);
    return true;
}
