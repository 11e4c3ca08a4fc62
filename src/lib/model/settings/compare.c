#include <mbgate/model/settings/settings.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

bool line_settings_equal(const struct line_settings *a, const struct line_settings *b)
{
    return strcmp(a->name, b->name) == 0 && strcmp(a->serial, b->serial) == 0 &&
           a->baud == b->baud && strcmp(a->format, b->format) == 0 &&
           strcmp(a->host, b->host) == 0 && a->port == b->port && a->framing == b->framing &&
           a->echo == b->echo && a->rs485 == b->rs485 && a->gap_ms == b->gap_ms &&
           a->used == b->used;
}

bool device_settings_compatible(const struct device_settings *a, const struct device_settings *b)
{
    for (size_t i = 0; i < DRIVER_OPTIONS_MAX; i++)
        if (a->options[i] != b->options[i] && !(isnan(a->options[i]) && isnan(b->options[i])))
            return false;
    return strcmp(a->name, b->name) == 0 && strcmp(a->driver->name, b->driver->name) == 0 &&
           a->driver->fingerprint == b->driver->fingerprint &&
           a->driver->point_count == b->driver->point_count &&
           line_settings_equal(a->line, b->line) && a->address == b->address &&
           a->enabled == b->enabled;
}

bool device_settings_equal(const struct device_settings *a, const struct device_settings *b)
{
    size_t flags = a->driver->point_count * sizeof(bool);
    size_t limits = a->limits ? a->driver->point_count * sizeof *a->limits : 0;
    return device_settings_compatible(a, b) && a->block == b->block && a->table == b->table &&
           a->unit == b->unit && a->poll_ms == b->poll_ms && a->slow_poll_ms == b->slow_poll_ms &&
           a->fastest_poll_ms == b->fastest_poll_ms &&
           a->fastest_slow_poll_ms == b->fastest_slow_poll_ms && a->timeout_ms == b->timeout_ms &&
           a->retries == b->retries && a->quirks == b->quirks && a->settle_ms == b->settle_ms &&
           !a->limits == !b->limits && (!limits || memcmp(a->limits, b->limits, limits) == 0) &&
           a->verify_writes == b->verify_writes && a->raw_writes == b->raw_writes &&
           memcmp(a->writable, b->writable, flags) == 0 &&
           memcmp(a->unlocked, b->unlocked, flags) == 0;
}

const struct line_settings *settings_find_line(const struct settings *settings, const char *name)
{
    for (size_t i = 0; i < settings->line_count; i++)
        if (strcmp(settings->lines[i].name, name) == 0)
            return &settings->lines[i];
    return NULL;
}

const struct route_settings *settings_find_route(const struct settings *settings, unsigned unit)
{
    const struct unit_use *use = &settings->units[unit];
    return use->kind == UNIT_ROUTE ? &settings->routes[use->index] : NULL;
}

void line_settings_describe(const struct line_settings *line, char *out, size_t size)
{
    if (line_is_serial(line))
        snprintf(out, size, "%s", line->serial);
    else if (strchr(line->host, ':'))
        snprintf(out, size, "[%s]:%u", line->host, line->port);
    else
        snprintf(out, size, "%s:%u", line->host, line->port);
}
