#include "simulation.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define FRAMES_MAX 3
#define STALE_CODE 0x8000
#define LOW_BITS 3
/* A setting has three tries; each may take a probe, a timeout, and a turn that is 3 s late. */
#define LAST_TRY (START_DEADLINE + 20 * SECOND)
#define ASKED (-1) /* a frame's value: the one that the client chose */

/* What one client keeps asking for, and the only writes that this may cause. */
static const struct habit {
    const char *device;
    const char *tag; /* NULL: through the view */
    enum {
        SETTING,
        COMMAND,
        SEQUENCE,
        STOP,
        FORBIDDEN,
    } kind;
    int low, high; /* raw */
    double scale;
    struct {
        unsigned address;
        int value;
    } frames[FRAMES_MAX];
    unsigned frame_count;
    bool with_next; /* the next habit's row follows in the map, and one request sets both */
} habits[] = {
    {"heater", "heater.control_input_override", SETTING, 100, 900, 0.1, {{0x306, ASKED}}, 1},
    {"heater", "heater.reset_parameters", FORBIDDEN, 1, 1, 1},
    {"heater2", NULL, SETTING, 500, 1000, 1, {{0x300, ASKED}}, 1},
    {"unit30", NULL, COMMAND, 0, 1000, 1, {{0x301, ASKED}}, 1},
    {"chiller", "chiller.ch1_setpoint", SETTING, 100, 400, 0.1, {{0x40, ASKED}}, 1},
    {"heater2",
     "heater2.control_input_override",
     SETTING,
     100,
     900,
     0.1,
     {{0x306, ASKED}},
     1,
     true},
    {"chiller", "chiller.ch2_setpoint", SETTING, 100, 400, 0.1, {{0x41, ASKED}}, 1},
    {"heatpump", "heatpump.tank_setpoint", SETTING, 40, 80, 1, {{13, ASKED}}, 1},
    {"heatpump", "heatpump.reset_faults", COMMAND, 1, 1, 1, {{44, 1}}, 1},
    {"oven", "oven.setpoint", SETTING, 200, 2000, 0.1, {{0, ASKED}}, 1},
    {"oven", "oven.defrost_cycle", FORBIDDEN, 97, 200, 1},
    {"ssa", NULL, SETTING, 15, 99, 1, {{113, ASKED}}, 1},
    {"ssa", "ssa.reset_warning", COMMAND, 1, 1, 1, {{4, 4}}, 1},
    {"ssa", "ssa.power_on", SEQUENCE, 1, 1, 1, {{1, 1}, {3, 2100}, {2, 1}}, 3},
    {"ssa", "ssa.power_off", STOP, 1, 1, 1, {{2, 0}, {1, 0}}, 2},
};

struct writer {
    struct simulation *simulation;
    const struct habit *habit;
    struct client *client;
    struct timer timer;
    int value;
    uint16_t kept_bits; /* of FC22 */
    usec_t asked_at;
    bool open;   /* its frames may still come */
    bool stands; /* power_off was tried, and goes on until it has taken effect */
    bool confirmed;
    unsigned received[FRAMES_MAX];
};

static struct span register_of(const struct habit *habit)
{
    enum space space = strcmp(habit->device, "chiller") == 0 ? SPACE_INPUT : SPACE_HOLDING;
    return span_of(space, habit->frames[0].address, 1);
}

/* Each try merges anew, because the device's bits may have changed since the last. */
static void judge_merge(struct writer *writer, const struct slave *slave, uint16_t sent)
{
    if (!were_bits_held_since(writer->simulation, slave, register_of(writer->habit), sent,
                              writer->kept_bits, writer->asked_at))
        violated(writer->simulation,
                 "a mask write to %s kept bits that the device had not just given", slave->name);
    writer->simulation->merges++;
    writer->value = sent;
}

static void judge_frame(struct writer *writer, size_t frame)
{
    struct simulation *simulation = writer->simulation;
    const struct habit *habit = writer->habit;
    usec_t age = simulation->world->now - writer->asked_at;
    bool first = !writer->received[0] && !writer->received[1];
    if (writer->received[frame]++ && habit->kind != SETTING && habit->kind != STOP)
        violated(simulation, "a command to %s was sent twice", habit->device);
    if (habit->kind != SEQUENCE && habit->kind != STOP && age > (first ? START_DEADLINE : LAST_TRY))
        violated(simulation, "a write reached %s after its deadline", habit->device);
    /* The habits end with power_on and power_off. */
    if (habit->kind == SEQUENCE)
        writer[1].stands = false;
    if (habit->kind == SEQUENCE && writer[1].confirmed && writer[1].asked_at > writer->asked_at)
        violated(simulation, "a confirmed stop of the amplifier was undone");
}

void writers_note_write(struct simulation *simulation, struct slave *slave,
                        const struct request *request)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    pdu_request_values(request, values);
    for (struct writer *writer = simulation->writers;
         writer < simulation->writers + COUNT_OF(habits); writer++) {
        const struct habit *habit = writer->habit;
        bool open = writer->stands ||
                    (writer->open && simulation->world->now - writer->asked_at < 4 * MINUTE);
        for (size_t i = 0;
             open && strcmp(habit->device, slave->name) == 0 && i < habit->frame_count; i++) {
            int value = habit->frames[i].value == ASKED ? writer->value : habit->frames[i].value;
            if (request->span.count != 1 || request->span.address != habit->frames[i].address ||
                (values[0] ^ value) & ~writer->kept_bits)
                continue;
            if (writer->kept_bits)
                judge_merge(writer, slave, values[0]);
            judge_frame(writer, i);
            return;
        }
    }
    violated(simulation, "nobody asked for %u at address %u of %s", values[0],
             request->span.address, slave->name);
}

static void judge_success(struct writer *writer)
{
    struct simulation *simulation = writer->simulation;
    const struct habit *habit = writer->habit;
    const struct slave *slave = world_slave(simulation->world, habit->device);
    struct span at = register_of(habit);
    if (habit->kind == FORBIDDEN || (habit->kind == COMMAND && !writer->received[0]) ||
        (habit->kind == SETTING &&
         !were_bits_held_since(simulation, slave, at, (uint16_t)writer->value,
                               writer->received[0] ? 0xFFFF : (uint16_t)~writer->kept_bits,
                               writer->asked_at)))
        violated(simulation, "the success of a write to address %u of %s was not true", at.address,
                 habit->device);
}

static bool runs_on(const struct habit *habit)
{
    return habit->kind == SEQUENCE || habit->kind == STOP;
}

static void judge_answer(struct writer *writer, const struct client *client)
{
    struct simulation *simulation = writer->simulation;
    const struct habit *habit = writer->habit;
    bool never_sent = client->outcome == EXCEPTION_BUSY || client->outcome == EXCEPTION_NO_PATH;
    writer->open = runs_on(habit) && !never_sent;
    writer->stands |= habit->kind == STOP && !never_sent;
    writer->confirmed = client->outcome == 0;
    /* A route passes on its slave's own 06 and 0A. */
    if (never_sent && writer->received[0] && !writer->stands &&
        strcmp(habit->device, "unit30") != 0)
        violated(simulation, "a write to %s got %02X, yet was sent", habit->device,
                 client->outcome);
    if (client->outcome == 0)
        judge_success(writer);
    *(client->outcome ? &simulation->failed_writes : &simulation->good_writes) += 1;
}

static void judge_read_after_write(struct writer *writer, uint16_t word)
{
    struct simulation *simulation = writer->simulation;
    const struct habit *habit = writer->habit;
    if (habit->kind == SETTING && word != STALE_CODE &&
        !was_held_since(simulation, world_slave(simulation->world, habit->device),
                        register_of(habit), word, writer->asked_at))
        violated(simulation, "FC23 read %u from %s, which the device did not hold that recently",
                 word, habit->device);
}

static void on_answered(struct client *client)
{
    struct writer *writer = client->context;
    struct simulation *simulation = writer->simulation;
    judge_answer(writer, client);
    if (writer->habit->with_next)
        judge_answer(writer + 1, client);
    if (client->reply.bytes[0] == MODBUS_FC_WRITE_AND_READ_REGISTERS)
        judge_read_after_write(writer, get_be16(client->reply.bytes + 2));
    if (runs_on(writer->habit))
        arm_within(simulation, &writer->timer, 4 * 60000, 6 * 60000);
    else
        arm_within(simulation, &writer->timer, 0, 90000);
}

static uint16_t choose_value(struct writer *writer)
{
    writer->value =
        random_between(&writer->simulation->random, writer->habit->low, writer->habit->high);
    writer->kept_bits = 0;
    writer->asked_at = writer->simulation->world->now;
    writer->open = true;
    writer->confirmed = false;
    memset(writer->received, 0, sizeof writer->received);
    return (uint16_t)writer->value;
}

/* By FC16 or FC23; or by FC22, if the address shows the device's `raw` bits. */
static void send_words(struct writer *writer, unsigned unit, unsigned address,
                       const uint16_t *words, bool raw)
{
    struct span span = span_of(SPACE_HOLDING, address, 1U + writer->habit->with_next);
    int way = random_between(&writer->simulation->random, 0, 2);
    if (way == 0 && raw && writer->habit->kind == SETTING && span.count == 1) {
        writer->kept_bits = LOW_BITS;
        client_start_mask(writer->client, unit, address, LOW_BITS, words[0] & ~LOW_BITS);
    } else if (way == 1) {
        client_start_exchange(writer->client, unit, span, words, span);
    } else {
        client_start_write(writer->client, unit, MODBUS_FC_WRITE_MULTIPLE_REGISTERS, span, words);
    }
}

static const struct map_row *find_row(const struct map_settings *map, const char *tag)
{
    for (size_t i = 0; i < map->row_count; i++)
        if (strcmp(map->rows[i].tag, tag) == 0)
            return &map->rows[i];
    return NULL;
}

static void on_timer(void *owner)
{
    struct writer *writer = owner;
    struct simulation *simulation = writer->simulation;
    const struct habit *habit = writer->habit;
    const struct settings *settings = plant_settings(simulation->world->plant);
    if (simulation->calm)
        return;
    uint16_t words[2] = {choose_value(writer)};
    if (habit->with_next)
        words[1] = choose_value(writer + 1);
    const struct map_row *row = habit->tag ? find_row(settings->maps, habit->tag) : NULL;
    const struct device_settings *device = settings_find_device(settings, habit->device);
    if (!device)
        client_start_write(writer->client, ROUTED_UNIT, MODBUS_FC_WRITE_SINGLE_REGISTER,
                           span_of(SPACE_HOLDING, habit->frames[0].address, 1), words);
    else if (!habit->tag)
        send_words(writer, (unsigned)device->unit, habit->frames[0].address, words, true);
    else if (row && (habit->with_next || random_percent(&simulation->random, 50)))
        send_words(writer, MAP_UNIT, row->address, words, !point_of_tag(row->ref)->decode);
    else
        client_start_set(writer->client, habit->tag, writer->value * habit->scale);
}

void writers_start(struct simulation *simulation)
{
    model_control(world_slave(simulation->world, "chiller")->model, "remote", 1);
    simulation->writers = allocate(COUNT_OF(habits), sizeof *simulation->writers);
    for (size_t i = 0; i < COUNT_OF(habits); i++) {
        struct writer *writer = &simulation->writers[i];
        *writer = (struct writer){simulation, &habits[i], client_create(simulation->world)};
        writer->client->answered = on_answered;
        writer->client->context = writer;
        timer_init(&writer->timer, &simulation->world->clock, on_timer, writer);
        if (i == 0 || !habits[i - 1].with_next)
            arm_within(simulation, &writer->timer, 0, 60000);
    }
}

void writers_stop(struct simulation *simulation)
{
    for (size_t i = 0; i < COUNT_OF(habits); i++) {
        struct writer *writer = &simulation->writers[i];
        if (writer->client->outcome == UNANSWERED)
            violated(simulation, "a write to %s was never answered", habits[i].device);
        timer_cancel(&writer->timer);
        client_destroy(writer->client);
    }
    free(simulation->writers);
}
