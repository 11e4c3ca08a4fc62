/* Builds the plant's lines and devices from NAME,TRANSPORT,FRAMING,BAUD,FORMAT,DEVICE... */
#include "plant.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define BAUD_MAX 4000000

static bool parse_number(const char *text, unsigned most, unsigned *number)
{
    char *end;
    unsigned long value = strtoul(text, &end, 10);
    *number = (unsigned)value;
    return isdigit((unsigned char)text[0]) && !*end && value <= most;
}

/* A name becomes a file name and a configuration string. */
static bool is_name(const char *text)
{
    size_t length = 0;
    while (isalnum((unsigned char)text[length]) || text[length] == '_' || text[length] == '-')
        length++;
    return length > 0 && length < NAME_SIZE && !text[length];
}

static bool parse_transport(struct sim_line *line, const char *text)
{
    line->transport = strcmp(text, "pty") == 0 ? &pty_transport : &tcp_transport;
    if (strncmp(text, "tcp:", 4) == 0)
        return parse_number(text + 4, UINT16_MAX, &line->tcp.port);
    return strcmp(text, "pty") == 0 || strcmp(text, "tcp") == 0;
}

static bool parse_framing(struct sim_line *line, const char *text)
{
    for (line->framing = FRAMING_RTU; line->framing <= FRAMING_MBAP; line->framing++) {
        if (strcmp(text, framing_name(line->framing)) == 0)
            return true;
    }
    return false;
}

static bool parse_format(struct sim_line *line, const char *text)
{
    if (strlen(text) != 3)
        return false;
    text_copy(line->format, sizeof line->format, text);
    line->format[1] = (char)toupper((unsigned char)text[1]);
    return strchr("78", text[0]) && strchr("NEO", line->format[1]) && strchr("12", text[2]);
}

static const char *add_device(struct sim_line *line, char *text)
{
    const char *name = strsep(&text, "=");
    const char *kind = strsep(&text, "@");
    unsigned address;
    if (!text || !is_name(name) || !parse_number(text, UINT8_MAX, &address))
        return "a DEVICE is NAME=KIND@ADDRESS, with an address of 0 to 255";
    if (plant_find_device(line->plant, name))
        return "two devices have the same name";
    if (line->plant->device_count == DEVICES_MAX)
        return "there are more than 640 devices";
    struct sim_device **end = &line->devices;
    for (; *end; end = &(*end)->next) {
        if ((*end)->address == address)
            return "two devices have the same address";
    }
    struct model *model = model_create(kind, line->framing == FRAMING_MBAP);
    if (!model)
        return "KIND is smc-hrl, shimaden-pac46, sinclair, yamato-type-v or rk-ssa";
    *end = allocate(1, sizeof **end);
    **end = (struct sim_device){.address = address,
                                .line = line,
                                .model = model,
                                .reply_delay = model_traits(model)->reply_delay};
    text_copy((*end)->name, sizeof(*end)->name, name);
    line->plant->device_count++;
    return NULL;
}

static const char *parse_line(struct sim_line *line, char *text)
{
    const char *name = strsep(&text, ",");
    const char *transport = strsep(&text, ",");
    const char *framing = strsep(&text, ",");
    const char *baud = strsep(&text, ",");
    const char *format = strsep(&text, ",");
    if (!text)
        return "a line is NAME,TRANSPORT,FRAMING,BAUD,FORMAT,DEVICE...";
    if (!is_name(name) || strcmp(name, "control") == 0)
        return "a NAME is up to 32 letters, digits, '_' and '-', other than \"control\"";
    if (plant_find_line(line->plant, name))
        return "two lines have the same name";
    text_copy(line->name, sizeof line->name, name);
    if (!parse_transport(line, transport))
        return "TRANSPORT is pty, tcp or tcp:PORT";
    if (!parse_framing(line, framing))
        return "FRAMING is rtu, ascii or mbap";
    if (!parse_number(baud, BAUD_MAX, &line->baud))
        return "BAUD is a number up to 4000000, or 0 for no wire time";
    if (!parse_format(line, format))
        return "FORMAT is like 8N1 or 7E1";
    const char *error = NULL;
    while (text && !error)
        error = add_device(line, strsep(&text, ","));
    return error;
}

const char *plant_add_line(struct sim_plant *plant, const char *spec)
{
    struct sim_line **end = &plant->lines;
    while (*end)
        end = &(*end)->next;
    *end = line_create(plant);
    char *copy = duplicate(spec);
    const char *error = parse_line(*end, copy);
    free(copy);
    return error;
}

struct sim_line *plant_find_line(const struct sim_plant *plant, const char *name)
{
    struct sim_line *line = plant->lines;
    while (line && strcmp(line->name, name) != 0)
        line = line->next;
    return line;
}

struct sim_device *plant_find_device(const struct sim_plant *plant, const char *name)
{
    for (struct sim_line *line = plant->lines; line; line = line->next) {
        for (struct sim_device *device = line->devices; device; device = device->next) {
            if (strcmp(device->name, name) == 0)
                return device;
        }
    }
    return NULL;
}

void plant_destroy_lines(struct sim_plant *plant)
{
    while (plant->lines) {
        struct sim_line *line = plant->lines;
        plant->lines = line->next;
        line_destroy(line);
    }
    pty_stop_watching(plant);
}
