/* Writes a gateway configuration for the plant. */
#include "plant.h"

#define BLOCKS_PER_TABLE 64
#define FIRST_VIEW_UNIT 11

static void print_string(FILE *out, const char *text, const char *plain_suffix)
{
    fputc('"', out);
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            fputc('\\', out);
        fputc(*text, out);
    }
    fprintf(out, "%s\";", plain_suffix);
}

void gateway_config_print_line(const struct sim_line *line, FILE *out)
{
    bool serial = line->transport == &pty_transport;
    fprintf(out, "{ name = \"%s\"; %s = ", line->name, serial ? "serial" : "tcp");
    print_string(out, line->endpoint, "");
    if (serial) {
        unsigned baud = line->baud ? line->baud : model_traits(line->devices->model)->factory_baud;
        fprintf(out, " baud = %u; format = \"%s\";", baud, line->format);
    } else if (line_frame_gap(line)) {
        /* The gateway is not told the speed behind a device server. */
        fprintf(out, " gap_ms = %d;",
                (int)((line_frame_gap(line) + MILLISECOND - 1) / MILLISECOND));
    }
    fprintf(out, " framing = \"%s\"; }", framing_name(line->framing));
}

static void print_device(const struct sim_device *device, unsigned index, FILE *out)
{
    const struct model_traits *traits = model_traits(device->model);
    fprintf(out, "{ name = \"%s\"; driver = \"%s\"; line = \"%s\"; address = %u; block = %u;",
            device->name, traits->name, device->line->name, device->address,
            index % BLOCKS_PER_TABLE + 1);
    if (index < BLOCKS_PER_TABLE)
        fprintf(out, " unit = %u;", FIRST_VIEW_UNIT + index);
    else
        fprintf(out, " table = %u;", index / BLOCKS_PER_TABLE + 1);
    if (traits->gateway_options)
        fprintf(out, "\n    options = { %s };", traits->gateway_options);
    fputs(" }", out);
}

void gateway_config_print(const struct sim_plant *plant, const char *listen, FILE *out)
{
    fputs("# Written by mbgate-sim for the devices that it simulates.\nserver = { listen = ", out);
    print_string(out, listen, "");
    fputs(" };\ncontrol = { socket = ", out);
    print_string(out, plant->directory, "/control");
    fputs(" };\n\nlines = (", out);
    for (const struct sim_line *line = plant->lines; line; line = line->next) {
        fputs(line == plant->lines ? "\n  " : ",\n  ", out);
        gateway_config_print_line(line, out);
    }
    fputs("\n);\n\ndevices = (", out);
    unsigned index = 0;
    for (const struct sim_line *line = plant->lines; line; line = line->next) {
        for (const struct sim_device *device = line->devices; device; device = device->next) {
            fputs(index ? ",\n  " : "\n  ", out);
            print_device(device, index++, out);
        }
    }
    fputs("\n);\n", out);
}
