/* The list `devices`. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>
#include <mbgate/config/point_list/point_list.h>

#include <string.h>

#define POLL_MS_MAX 86400000
#define FASTEST_POLL_MS 50

static void read_option(struct reader *reader, const struct driver_option *option, double *value)
{
    *value = option->fallback;
    if (!option->valid)
        *value = read_switch(reader, option->name, option->fallback != 0);
    else if (!read_setting(reader, option->name) && option->required)
        reader_error(reader, NULL, "options = { %s = ...; } is required here: %s", option->name,
                     option->expected);
    else if (read_number(reader, option->name, value) && !option->valid(*value))
        reader_error(reader, option->name, "%s is %.10g; it must be %s", option->name, *value,
                     option->expected);
}

static void report_unknown_driver(const struct reader *reader, const char *name)
{
    struct nearest nearest = {.word = name};
    char known[256] = "";
    for (const struct driver *const *driver = drivers; *driver; driver++) {
        nearest_offer(&nearest, (*driver)->name);
        text_append(known, sizeof known, "%s, ", (*driver)->name);
    }
    nearest_offer(&nearest, GENERIC_DRIVER_NAME);
    text_append(known, sizeof known, "%s", GENERIC_DRIVER_NAME);
    if (nearest_is_close(&nearest))
        reader_error(reader, "driver", "unknown driver \"%.60s\"; did you mean \"%s\"?", name,
                     nearest.best);
    else
        reader_error(reader, "driver", "unknown driver \"%.60s\"; the drivers are %s", name, known);
}

static void read_driver(struct reader *reader, struct device_settings *device,
                        struct loaded_list **lists)
{
    const char *name = read_required_text(reader, "driver", "\"smc-hrl\"");
    struct reader options = reader_enter(reader, "options");
    if (!name)
        return;
    if (strcasecmp(name, GENERIC_DRIVER_NAME) == 0) {
        device->driver = read_listed_driver(&options, NULL, lists);
        return;
    }
    device->driver = driver_find(name);
    if (!device->driver) {
        report_unknown_driver(reader, name);
        return;
    }
    for (size_t i = 0; i < device->driver->option_count; i++)
        read_option(&options, &device->driver->options[i], &device->options[i]);
    if (read_setting(&options, "points"))
        device->driver = read_listed_driver(&options, device->driver, lists);
    else
        reader_finish(&options);
}

struct line_settings *read_line_name(struct reader *reader, struct settings *settings)
{
    const char *name = read_required_text(reader, "line", "\"bus1\"");
    if (!name)
        return NULL;
    const struct line_settings *line = name[0] ? settings_find_line(settings, name) : NULL;
    if (line)
        return &settings->lines[line - settings->lines];
    struct nearest nearest = {.word = name};
    for (size_t i = 0; i < settings->line_count; i++)
        nearest_offer(&nearest, settings->lines[i].name);
    if (nearest_is_close(&nearest))
        reader_error(reader, "line", "there is no line \"%.60s\"; did you mean \"%s\"?", name,
                     nearest.best);
    else
        reader_error(reader, "line", "there is no line \"%.60s\"; add it to lines", name);
    return NULL;
}

/* An interval that the file sets may be there to spare the device, so clients do not shorten it. */
static void read_intervals(struct reader *reader, struct device_settings *device)
{
    device->poll_ms = read_whole(reader, "poll_ms", 1000, 0, POLL_MS_MAX);
    device->slow_poll_ms = read_whole(reader, "slow_poll_ms", 10000, 0, POLL_MS_MAX);
    bool sets_fast = read_setting(reader, "poll_ms") != NULL;
    bool sets_slow = read_setting(reader, "slow_poll_ms") != NULL;
    bool sets_fastest = read_setting(reader, "fastest_poll_ms") != NULL;
    device->fastest_poll_ms = read_whole(
        reader, "fastest_poll_ms", sets_fast ? device->poll_ms : FASTEST_POLL_MS, 0, POLL_MS_MAX);
    device->fastest_slow_poll_ms =
        (sets_fast || sets_slow) && !sets_fastest ? device->slow_poll_ms : device->fastest_poll_ms;
}

static void read_device(struct reader *reader, struct device_settings *device,
                        struct loaded_list **lists)
{
    static const struct driver unknown = {.link.default_address = 1};
    struct settings *settings = device->owner;
    read_name(reader, device->name);
    if (strcmp(device->name, "gateway") == 0)
        reader_error(reader, "name", "\"gateway\" names the tags of block 0; choose another name");
    read_driver(reader, device, lists);
    const struct driver *driver = device->driver ? device->driver : &unknown;
    struct line_settings *line = read_line_name(reader, settings);
    device->line = line;
    device->address =
        read_whole(reader, "address", driver->link.default_address, 0, UNIT_COUNT - 1);
    device->enabled = read_switch(reader, "enabled", true);
    reader_add_to_digest(reader, "driver", driver->fingerprint);
    /* A change in a key above makes the device start afresh. One below is applied as it runs. */
    device->identity = reader_digest(reader, 0);
    if (read_required(reader, "block", "1"))
        device->block = read_whole(reader, "block", 0, 1, BLOCK_LAST);
    device->table = read_whole(reader, "table", settings->unit, 0, UNIT_COUNT - 1);
    device->unit = (int)read_whole(reader, "unit", (unsigned)NO_UNIT, 0, UNIT_COUNT - 1);
    read_intervals(reader, device);
    device->timeout_ms = read_whole(reader, "timeout_ms", driver->timeout_ms, 1, TIMEOUT_MS_MAX);
    device->retries = read_whole(reader, "retries", driver->retries, 0, RETRIES_MAX);
    device->verify_writes = read_switch(reader, "verify_writes", true);
    device->settle_ms = read_whole(reader, "settle_ms", 1000, 0, TIMEOUT_MS_MAX);
    device->quirks = read_quirks(reader, line);
    read_write_rules(reader, device);
    reader_finish(reader);
    device->digest = reader_digest(reader, 0);
    if (line)
        line->used |= device->enabled;
    if (line && device->driver)
        check_link(reader, device);
}

void read_devices(struct reader *root, struct settings *settings)
{
    const config_setting_t *entries = read_list(root, "devices", DEVICES_MAX, NULL);
    unsigned count = list_length(entries);
    struct loaded_list *lists = NULL;
    settings->devices = allocate(count, sizeof *settings->devices);
    for (unsigned i = 0; i < count; i++) {
        struct reader reader = reader_open(root->document, list_element(entries, i), "a device");
        struct device_settings *device = &settings->devices[settings->device_count++];
        *device =
            (struct device_settings){.owner = settings, .table = settings->unit, .unit = NO_UNIT};
        if (reader.group) {
            read_device(&reader, device, &lists);
            check_clashes(&reader, entries, device);
        }
    }
    forget_lists(lists);
}
