/* SMC HRL thermo-chiller. Section numbers are those of its communication manual. */
#include "kind.h"

#include <stdlib.h>
#include <string.h>

/* Each measurement and setpoint of CH1 has that of CH2 after it. */
enum {
    TEMPERATURE = INPUT(0x30),
    CONDUCTIVITY = INPUT(0x32),
    PRESSURE = INPUT(0x34),
    FLOW = INPUT(0x36),
    DISPLAYS = INPUT(0x38),
    STATUS = INPUT(0x3C),
    ALARMS = INPUT(0x3D),
    SETPOINT = INPUT(0x40),
    INSTRUCTION = INPUT(0x42),
    SELECTION = INPUT(0x43),
    MODEL_NAME = INPUT(0x50),
    SERIAL_NUMBER = INPUT(0x60),
    PROGRAMS = INPUT(0x63),
};

enum {
    STATUS_RUNNING = BIT(0),
    STATUS_STOP_ALARM = BIT(1),
    STATUS_WARNING = BIT(2),
    STATUS_CH1_READY = BIT(4),
    INSTRUCTION_RUN = BIT(0),
    INSTRUCTION_REMOTE = BIT(1),
    INSTRUCTION_RESET = BIT(2),
};

#define ALARM_WORDS 3
#define AL(number) (UINT64_C(1) << ((number)-1))
#define COMMUNICATION_ALARM AL(34)
/* The manual does not sort its alarms: those that it calls faults or failures are taken to stop. */
#define STOP_ALARMS \
    (AL(1) | AL(3) | AL(6) | AL(9) | AL(13) | AL(17) | AL(18) | AL(21) | AL(22) | AL(25) | \
     AL(33) | (AL(46) - AL(37)))

#define AMBIENT 250
#define TUNING_OFF (-3276)
#define READY_BAND 10

/* The manual gives no setpoint limits; these are assumed. */
static const struct chiller_channel {
    int least, most, pressure, flow;
} channels[] = {{50, 350, 45, 450}, {100, 400, 50, 100}};

struct chiller {
    struct model model;
    bool remote;
    bool silence_stops, silence_alarm;
    usec_t silence, silence_limit;
};

static struct chiller *chiller_of(struct model *model)
{
    return CONTAINER_OF(model, struct chiller, model);
}

static void show_text(struct model *model, unsigned key, unsigned words, const char *text)
{
    size_t length = strlen(text);
    for (unsigned i = 0; i < 2 * words; i += 2) {
        unsigned high = i < length ? (uint8_t)text[i] : ' ';
        unsigned low = i + 1 < length ? (uint8_t)text[i + 1] : ' ';
        cell_show(model, key + i / 2, high << 8 | low);
    }
}

static void start(struct model *model)
{
    static const uint16_t programs[] = {1, 4464, 102, 1, 14464, 203};
    chiller_of(model)->silence_limit = 30 * SECOND;
    cell_show(model, STATUS, STATUS_RUNNING);
    for (unsigned i = 0; i < COUNT_OF(channels); i++)
        cell_show(model, TEMPERATURE + i, cell_get(model, SETPOINT + i));
    if (!model->ethernet)
        return;
    show_text(model, MODEL_NAME, 16, "HRL300-A-20");
    show_text(model, SERIAL_NUMBER, 3, "AA001");
    for (unsigned i = 0; i < COUNT_OF(programs); i++)
        cell_show(model, PROGRAMS + i, programs[i]);
}

static uint64_t alarms(const struct model *model)
{
    uint64_t bits = 0;
    for (unsigned i = 0; i < ALARM_WORDS; i++)
        bits |= (uint64_t)cell_bits(model, ALARMS + i) << 16 * i;
    return bits;
}

static void show_alarms(struct model *model, uint64_t bits)
{
    for (unsigned i = 0; i < ALARM_WORDS; i++)
        cell_show(model, ALARMS + i, (uint16_t)(bits >> 16 * i));
}

/* Chapter 4. */
static void watch_silence(struct chiller *self)
{
    self->silence = self->remote ? self->silence + (usec_t)(self->model.elapsed * 1e6) : 0;
    if (self->silence < self->silence_limit)
        return;
    self->silence_alarm = true;
    show_alarms(&self->model, alarms(&self->model) | COMMUNICATION_ALARM);
}

/* A request clears AL34, but its own reply still shows it. */
static void answered(struct model *model)
{
    struct chiller *self = chiller_of(model);
    if (self->silence_alarm)
        show_alarms(model, alarms(model) & ~COMMUNICATION_ALARM);
    self->silence_alarm = false;
    self->silence = 0;
}

/* Returns whether the channel is ready. */
static bool step_channel(struct model *model, unsigned i, bool running)
{
    int setpoint = cell_get(model, SETPOINT + i);
    if (running)
        cell_drift(model, TEMPERATURE + i, setpoint + 2 * cell_wobble(model, TEMPERATURE + i), 8);
    else
        cell_drift(model, TEMPERATURE + i, AMBIENT, 120);
    cell_follow(model, CONDUCTIVITY + i, 200, 0.01);
    cell_follow(model, PRESSURE + i, running ? channels[i].pressure : 0, 0.02);
    cell_follow(model, FLOW + i, running ? channels[i].flow : 0, 0.01);
    return running && abs(cell_get(model, TEMPERATURE + i) - setpoint) <= READY_BAND;
}

/* 3.13.7 */
static int displayed(const struct model *model, unsigned item, bool running)
{
    switch (item) {
    case 1:
        return AMBIENT;
    case 2:
        return TUNING_OFF;
    case 3:
        return cell_get(model, TEMPERATURE) + (running ? 30 : 0);
    case 5:
        return running ? 185 : 110;
    default:
        return 0;
    }
}

static void step(struct model *model)
{
    struct chiller *self = chiller_of(model);
    watch_silence(self);
    uint64_t stopping = STOP_ALARMS | (self->silence_stops ? COMMUNICATION_ALARM : 0);
    unsigned status = cell_bits(model, STATUS) & STATUS_RUNNING;
    if (alarms(model) & stopping)
        status = STATUS_STOP_ALARM;
    if (alarms(model) & ~stopping)
        status |= STATUS_WARNING;
    bool running = status & STATUS_RUNNING;
    for (unsigned i = 0; i < COUNT_OF(channels); i++)
        status |= step_channel(model, i, running) ? STATUS_CH1_READY << i : 0;
    cell_show(model, STATUS, status);
    for (unsigned i = 0; i < 4; i++) {
        unsigned item = cell_bits(model, SELECTION) >> 4 * i & 0xF;
        cell_show(model, DISPLAYS + i, displayed(model, item, running));
    }
}

static void set_running(struct model *model, bool running)
{
    cell_store(model, STATUS, (cell_bits(model, STATUS) & ~STATUS_RUNNING) | running);
}

/* 3.13.9. The word is kept in local mode too, or there would be no edge to see. */
static void instruct(struct model *model, unsigned word)
{
    struct chiller *self = chiller_of(model);
    unsigned rising = word & ~cell_bits(model, INSTRUCTION);
    cell_store(model, INSTRUCTION, word);
    if (rising & INSTRUCTION_REMOTE)
        self->remote = true;
    if (!self->remote)
        return;
    if (rising & INSTRUCTION_RESET) {
        for (unsigned i = 0; i < ALARM_WORDS; i++)
            cell_store(model, ALARMS + i, 0);
        cell_store(model, STATUS, cell_bits(model, STATUS) & ~(STATUS_STOP_ALARM | STATUS_WARNING));
    }
    set_running(model, word & INSTRUCTION_RUN);
}

/* 3.13.8; and by 3.5.2, only a different value reaches the FRAM. */
static void change_setpoint(struct model *model, unsigned key, int value)
{
    const struct chiller_channel *channel = &channels[key - SETPOINT];
    value = value < channel->least ? channel->least : value;
    value = value > channel->most ? channel->most : value;
    model->stored_writes += value != cell_get(model, key);
    cell_store(model, key, value);
}

static unsigned write_register(struct model *model, unsigned key, int value)
{
    if (key == INSTRUCTION)
        instruct(model, (uint16_t)value);
    else if (key == SELECTION)
        cell_store(model, key, value);
    else if (chiller_of(model)->remote)
        change_setpoint(model, key, value);
    return 0;
}

static bool control(struct model *model, const char *name, long value)
{
    struct chiller *self = chiller_of(model);
    if (strcmp(name, "remote") == 0)
        self->remote = value;
    else if (strcmp(name, "run") == 0)
        set_running(model, value);
    else if (strcmp(name, "al34_ms") == 0 && value > 0)
        self->silence_limit = value * MILLISECOND;
    else if (strcmp(name, "al34_stops") == 0)
        self->silence_stops = value;
    else
        return false;
    return true;
}

static const struct area serial_areas[] = {{TEMPERATURE, SELECTION}, {0}};
static const struct area ethernet_areas[] = {{TEMPERATURE, INPUT(0x6F)}, {0}};

static const struct setting settings[] = {
    {SETPOINT, SETPOINT, INT16_MIN, INT16_MAX, 200},
    {SETPOINT + 1, SETPOINT + 1, INT16_MIN, INT16_MAX, 250},
    {INSTRUCTION, SELECTION, INT16_MIN, INT16_MAX, 0},
    {0},
};

const struct kind smc_hrl_kind = {
    .traits.name = "smc-hrl",
    .traits.factory_baud = 19200,
    .traits.reply_delay = 5 * MILLISECOND,
    .traits.pause = 100 * MILLISECOND,
    .traits.any_unit_on_ethernet = true,
    .size = sizeof(struct chiller),
    .functions = BIT(4) | BIT(6) | BIT(16),
    .one_space = SPACE_INPUT,
    .longest_read = MODBUS_MAX_READ_REGISTERS,
    .bad_address = EXCEPTION_ADDRESS,
    .bad_count = EXCEPTION_VALUE,
    .bad_value = EXCEPTION_VALUE,
    .areas = serial_areas,
    .ethernet_areas = ethernet_areas,
    .settings = settings,
    .start = start,
    .step = step,
    .write = write_register,
    .control = control,
    .answered = answered,
};
