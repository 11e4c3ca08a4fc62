#include "simulation.h"

#include <mbgate/base/memory.h>

#define TRACE_LENGTH 32

/* The last values that the device gave out for one address, and when it last gave each. */
struct trace {
    uint32_t key;
    uint16_t values[TRACE_LENGTH];
    usec_t times[TRACE_LENGTH];
    size_t newest;
};

static struct trace **find_trace(const struct simulation *simulation, const struct slave *slave,
                                 unsigned space, unsigned address)
{
    struct trace *const *traces = simulation->traces[slave_index(simulation, slave)];
    uint32_t key = space << 16 | address;
    size_t slot = (address + 1000 * space) % CELL_TRACES;
    while (traces[slot] && traces[slot]->key != key)
        slot = (slot + 1) % CELL_TRACES;
    return (struct trace **)&traces[slot];
}

void readers_note_reply(struct simulation *simulation, struct slave *slave,
                        const struct request *request, const struct pdu *reply)
{
    uint16_t values[MODBUS_MAX_READ_BITS];
    struct span span = request->span;
    pdu_reply_values(reply, span, values);
    for (unsigned i = 0; i < span.count; i++) {
        struct trace **slot = find_trace(simulation, slave, span.space, span.address + i);
        if (!*slot) {
            *slot = allocate(1, sizeof **slot);
            (*slot)->key = (uint32_t)span.space << 16 | (span.address + i);
        }
        struct trace *trace = *slot;
        if (trace->values[trace->newest] != values[i])
            trace->newest = (trace->newest + 1) % TRACE_LENGTH;
        trace->values[trace->newest] = values[i];
        trace->times[trace->newest] = simulation->world->now;
    }
}

/* With a point, `value` is a table value; without, a raw one. Only the bits of `mask` count. */
static bool was_given(const struct simulation *simulation, const struct slave *slave,
                      struct span at, const struct point *point, value_t value, value_t mask,
                      usec_t since)
{
    const struct trace *trace = *find_trace(simulation, slave, at.space, at.address);
    for (size_t age = 0; trace && age < TRACE_LENGTH; age++) {
        size_t i = (trace->newest + TRACE_LENGTH - age) % TRACE_LENGTH;
        value_t given = trace->values[i];
        if (trace->times[i] < since)
            return false;
        if ((!point || point_decode(point, NULL, &trace->values[i], &given)) &&
            !((given ^ value) & mask))
            return true;
    }
    return false;
}

bool was_held_since(const struct simulation *simulation, const struct slave *slave, struct span at,
                    uint16_t value, usec_t since)
{
    return was_given(simulation, slave, at, NULL, value, UINT16_MAX, since);
}

bool were_bits_held_since(const struct simulation *simulation, const struct slave *slave,
                          struct span at, uint16_t value, uint16_t mask, usec_t since)
{
    return was_given(simulation, slave, at, NULL, value, mask, since);
}

/* From the interface's rule, not from the gateway's own state. */
static usec_t oldest_allowed(const struct simulation *simulation,
                             const struct device_settings *device, enum rate rate)
{
    usec_t interval = (rate == RATE_FAST ? device->poll_ms : device->slow_poll_ms) * MILLISECOND;
    return rate == RATE_IDENTITY ? 1
                                 : simulation->world->now - usec_max(10 * interval, 10 * SECOND);
}

static bool is_plain(const struct point *point)
{
    return point_is_polled(point) && point->source.count == 1 && !point->decode &&
           !point->no_values && !point->network_only;
}

static bool check_table(struct simulation *simulation, const struct device_settings *device,
                        unsigned offset)
{
    struct client *client = simulation->reader;
    struct span span = span_of(SPACE_HOLDING, device->block * BLOCK_WORDS + offset, 100);
    client_start_read(client, device->table, span);
    if (client->outcome) {
        simulation->stale_reads++;
        if (client->outcome != EXCEPTION_NO_ANSWER)
            violated(simulation, "a read of %s ended with %d", device->name, client->outcome);
        return false;
    }
    uint16_t words[100];
    pdu_reply_values(&client->reply, span, words);
    const struct slave *slave = world_slave(simulation->world, device->name);
    for (size_t i = 0; i < device->driver->point_count; i++) {
        const struct point *point = &device->driver->points[i];
        if (point->offset < offset || point->offset >= offset + span.count || !is_plain(point))
            continue;
        value_t value =
            value_from_words(words + point->offset - offset, point_words(point), false, false);
        simulation->good_values++;
        if (!was_given(simulation, slave, point->source, point, value, UINT64_MAX,
                       oldest_allowed(simulation, device, point->rate)))
            violated(simulation,
                     "%s.%s was served as %g, which the device did not hold that recently",
                     device->name, point->name, value_to_number(point->type, value));
    }
    return true;
}

bool readers_check_block(struct simulation *simulation, const struct device_settings *device)
{
    bool good = true;
    for (unsigned offset = 0; offset < 700; offset += 100)
        good &= check_table(simulation, device, offset);
    return good;
}

static void check_view(struct simulation *simulation, const struct device_settings *device)
{
    const struct driver *driver = device->driver;
    const struct point *point =
        &driver->points[random_between(&simulation->random, 0, (int)driver->point_count - 1)];
    struct client *client = simulation->reader;
    if (!is_plain(point))
        return;
    client_start_read(client, (unsigned)device->unit, point->source);
    if (client->outcome == UNANSWERED)
        violated(simulation, "a view read of %s.%s waited for the line", device->name, point->name);
    uint16_t word;
    if (client->outcome)
        return;
    pdu_reply_values(&client->reply, point->source, &word);
    if (!was_held_since(simulation, world_slave(simulation->world, device->name), point->source,
                        word, oldest_allowed(simulation, device, point->rate)))
        violated(simulation,
                 "the view served %u for %s.%s, which the device did not hold that recently", word,
                 device->name, point->name);
}

static void check_map(struct simulation *simulation)
{
    const struct settings *settings = plant_settings(simulation->world->plant);
    const struct map_settings *map = settings->maps;
    size_t count = (size_t)random_between(&simulation->random, 10, (int)map->row_count);
    struct span span = span_of(SPACE_INPUT, 0, map->rows[count - 1].address + 1);
    struct client *client = simulation->reader;
    uint16_t words[MODBUS_MAX_READ_REGISTERS];
    client_start_read(client, MAP_UNIT, span);
    /* The rows without a stale code come last. */
    if (client->outcome &&
        (client->outcome != EXCEPTION_NO_ANSWER || map->rows[count - 1].has_stale))
        violated(simulation, "a read of the map ended with %d", client->outcome);
    if (client->outcome)
        return;
    pdu_reply_values(&client->reply, span, words);
    for (const struct map_row *row = map->rows; row < map->rows + count; row++) {
        const struct device_settings *device = row->ref.group->device;
        const struct point *point = point_of_tag(row->ref);
        uint16_t word = words[row->address];
        if (!is_plain(point) || (row->has_stale && word == row->stale[0]))
            continue;
        simulation->mapped_values++;
        if (!was_held_since(simulation, world_slave(simulation->world, device->name), point->source,
                            word, oldest_allowed(simulation, device, point->rate)))
            violated(simulation,
                     "the map served %u for %s, which the device did not hold that recently", word,
                     row->tag);
    }
}

static void on_read_timer(void *owner)
{
    struct simulation *simulation = owner;
    const struct settings *settings = plant_settings(simulation->world->plant);
    const struct device_settings *device =
        &settings->devices[random_between(&simulation->random, 0, (int)settings->device_count - 1)];
    check_table(simulation, device,
                random_percent(&simulation->random, 60)
                    ? 0
                    : 100U * random_between(&simulation->random, 1, 6));
    check_view(simulation, device);
    check_map(simulation);
    const char *stalled = plant_stalled_line(simulation->world->plant);
    if (stalled)
        violated(simulation, "the scheduler of %s has stalled", stalled);
    arm_within(simulation, &simulation->read_timer, 1, 1500);
}

/* Spells of steady scanning, which the polls learn and follow. */
static void on_scan_timer(void *owner)
{
    struct simulation *simulation = owner;
    const struct settings *settings = plant_settings(simulation->world->plant);
    for (size_t i = 0; i < settings->device_count; i++)
        check_table(simulation, &settings->devices[i], 0);
    if (simulation->scan_period && !random_percent(&simulation->random, 3)) {
        timer_arm(&simulation->scan_timer, simulation->world->now + simulation->scan_period);
        return;
    }
    simulation->scan_period = random_between(&simulation->random, 60, 2000) * MILLISECOND;
    arm_within(simulation, &simulation->scan_timer, 0, 600000);
}

void readers_start(struct simulation *simulation)
{
    simulation->reader = client_create(simulation->world);
    timer_init(&simulation->read_timer, &simulation->world->clock, on_read_timer, simulation);
    arm_within(simulation, &simulation->read_timer, 0, 0);
    timer_init(&simulation->scan_timer, &simulation->world->clock, on_scan_timer, simulation);
    arm_within(simulation, &simulation->scan_timer, 0, 0);
}

void readers_stop(struct simulation *simulation)
{
    timer_cancel(&simulation->read_timer);
    timer_cancel(&simulation->scan_timer);
    client_destroy(simulation->reader);
    for (size_t slave = 0; slave < COUNT_OF(simulation->traces); slave++)
        for (size_t slot = 0; slot < CELL_TRACES; slot++)
            free(simulation->traces[slave][slot]);
}
