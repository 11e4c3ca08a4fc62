/* What can be wrong with a device although each of its keys is right. */
#include "sections.h"

#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

#define SILENCE_MARGIN_MS 5000

static void check_address(const struct reader *reader, const struct device_settings *device)
{
    const struct link_rules *rules = &device->driver->link;
    unsigned address = device->address;
    bool direct =
        device->line->framing == FRAMING_MBAP && (address == 0 || address == UNIT_COUNT - 1);
    if (!direct && (address < rules->first_address || address > rules->last_address))
        reader_error(reader, "address", "address is %u; %s takes %u to %u", address,
                     device->driver->name, rules->first_address, rules->last_address);
    else if (address && address == rules->forbidden_address)
        reader_error(reader, "address", "address is %u, which %s reserves; choose another", address,
                     device->driver->name);
}

void check_link(const struct reader *reader, const struct device_settings *device)
{
    const struct driver *driver = device->driver;
    const struct link_rules *rules = &driver->link;
    const struct line_settings *line = device->line;
    const char *formats = line->framing == FRAMING_RTU ? rules->rtu_formats : rules->ascii_formats;
    char baud[16];
    snprintf(baud, sizeof baud, "%u", line->baud);

    if (!word_listed(rules->framings, framing_name(line->framing)))
        reader_error(reader, "line", "line \"%s\" has %s framing, but %s needs one of: %s",
                     line->name, framing_name(line->framing), driver->name, rules->framings);
    else if (line->format[0] && !word_listed(formats, line->format))
        reader_error(reader, "line",
                     "line \"%s\" has format %s, but with %s framing %s needs one of: %s",
                     line->name, line->format, framing_name(line->framing), driver->name, formats);
    if (line->baud && !word_listed(rules->bauds, baud))
        setting_report(reader, rules->other_bauds_exist ? SEVERITY_WARNING : SEVERITY_ERROR,
                       reader_place(reader, "line"),
                       "line \"%s\" runs at %s baud, but %s %s one of: %s", line->name, baud,
                       driver->name, rules->other_bauds_exist ? "normally uses" : "needs",
                       rules->bauds);
    check_address(reader, device);
    if (driver->longest_poll_ms && device->poll_ms > driver->longest_poll_ms)
        reader_warning(reader, "poll_ms", "poll_ms is %u; keep it at %u or less: %s",
                       device->poll_ms, driver->longest_poll_ms, driver->long_poll_warning);
    else if (driver->longest_silence_ms &&
             device->poll_ms + device->timeout_ms + SILENCE_MARGIN_MS > driver->longest_silence_ms)
        reader_warning(reader, "timeout_ms",
                       "after one lost request, poll_ms and timeout_ms add up to %u ms of silence; "
                       "keep that at %u or less: %s",
                       device->poll_ms + device->timeout_ms,
                       driver->longest_silence_ms - SILENCE_MARGIN_MS, driver->long_poll_warning);
}

static void warn_of_silence(const struct reader *reader, const struct device_settings *device,
                            const char *whose, unsigned timeout_ms)
{
    unsigned longest = device->driver && device->enabled ? device->driver->longest_silence_ms : 0;
    unsigned silence = device->poll_ms + timeout_ms;
    /* Its own timeout_ms has had a warning already, if that is too long. */
    if (longest && timeout_ms > device->timeout_ms && silence + SILENCE_MARGIN_MS > longest)
        reader_warning(
            reader, "timeout_ms",
            "one lost request to %s leaves \"%s\" on the same line without a poll for %u "
            "ms; keep that at %u or less: %s",
            whose, device->name, silence, longest - SILENCE_MARGIN_MS,
            device->driver->long_poll_warning);
}

void check_silence(const struct reader *reader, const struct settings *settings,
                   const struct line_settings *line, unsigned timeout_ms)
{
    for (size_t i = 0; i < settings->device_count; i++)
        if (settings->devices[i].line == line)
            warn_of_silence(reader, &settings->devices[i], "this route", timeout_ms);
}

/* Whether a late reply of `other` could pass for one of `device`. */
static bool could_be_mistaken(const struct device_settings *device,
                              const struct device_settings *other)
{
    return !replies_are_numbered(device->line->framing, device->quirks) &&
           (device->quirks | other->quirks) & QUIRK_UNIT_ID;
}

static void check_pair(const struct reader *reader, const struct device_settings *device,
                       const struct device_settings *other, unsigned other_line)
{
    if (device->name[0] && strcmp(device->name, other->name) == 0)
        reader_error(reader, "name",
                     "the name \"%s\" is taken by the device on line %u; give each its own",
                     device->name, other_line);
    if (device->block && device->block == other->block && device->table == other->table)
        reader_error(
            reader, "block",
            "block %u is taken by \"%s\"; choose a free block from 1 to %d, or another table",
            device->block, other->name, BLOCK_LAST);
    /* A spare that is switched off may keep the address of the device that it replaces. */
    if (!device->line || device->line != other->line || !device->enabled || !other->enabled)
        return;
    if (could_be_mistaken(device, other) || could_be_mistaken(other, device))
        reader_error(reader, "quirks",
                     "with the quirk \"unit-id\" and no transaction ids, replies of \"%s\" and "
                     "\"%s\" cannot be told apart; give each a line of its own",
                     device->name, other->name);
    warn_of_silence(reader, other, device->name, device->timeout_ms);
    warn_of_silence(reader, device, other->name, other->timeout_ms);
    if (device->address == other->address)
        reader_error(
            reader, "address",
            "address %u on line \"%s\" is taken by \"%s\"; each device on a line needs its own",
            device->address, device->line->name, other->name);
}

void check_clashes(const struct reader *reader, const config_setting_t *entries,
                   const struct device_settings *device)
{
    struct settings *settings = device->owner;
    size_t index = device_index(device);
    claim_unit(reader, "table", settings, device->table, (struct unit_use){UNIT_TABLE, index});
    if (device->unit != NO_UNIT)
        claim_unit(reader, "unit", settings, (unsigned)device->unit,
                   (struct unit_use){UNIT_VIEW, index});
    size_t errors = reader->document->report->errors;
    for (unsigned i = 0;
         &settings->devices[i] != device && reader->document->report->errors - errors < 4; i++)
        check_pair(reader, device, &settings->devices[i],
                   setting_origin(reader, list_element(entries, i)).line);
}
