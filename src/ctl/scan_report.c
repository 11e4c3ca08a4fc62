/* A scan's progress, and its findings as configuration. */
#include "scan.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BAR "########################"
#define BAR_WIDTH ((int)sizeof BAR - 1)

void scan_show_progress(size_t done, size_t total, const struct line_settings *setup,
                        unsigned address)
{
    bool live = isatty(STDERR_FILENO);
    int filled = (int)(done * BAR_WIDTH / total);
    if (!live && done > 0 && (int)((done - 1) * BAR_WIDTH / total) == filled)
        return; /* a log gets a line only when the bar grows */
    scan_clear_progress();
    fprintf(stderr, "[%-*.*s] %zu/%zu  %s, address %u%s", BAR_WIDTH, filled, BAR, done + 1, total,
            describe_setup(setup).text, address, live ? "" : "\n");
}

void scan_clear_progress(void)
{
    if (isatty(STDERR_FILENO))
        fputs("\r\033[K", stderr);
}

void scan_announce(const struct line_settings *setup, const struct finding *finding)
{
    scan_clear_progress();
    fprintf(stderr, "Found at address %u, %s: %s\n", finding->address, describe_setup(setup).text,
            finding->driver ? finding->driver->title : "a Modbus device of another kind");
}

/* The end of the port's name, which is where adapters differ. */
static struct phrase name_line(const struct line_settings *setup)
{
    const char *port = line_is_serial(setup) ? strrchr(setup->serial, '/') + 1 : setup->host;
    size_t length = strlen(port);
    struct phrase name = phrase_of("%s%s", line_is_serial(setup) ? "" : "tcp_",
                                   port + (length > 24 ? length - 24 : 0));
    for (char *at = name.text; *at; at++)
        if (!isalnum((unsigned char)*at))
            *at = '_';
    return name;
}

static void print_config_line(FILE *out, const struct line_settings *setup)
{
    char port[REASON_SIZE];
    line_settings_describe(setup, port, sizeof port);
    text_make_printable(port);
    fprintf(out, "lines = (\n  { name = \"%s\"; %s = \"", name_line(setup).text,
            line_is_serial(setup) ? "serial" : "tcp");
    for (const char *at = port; *at; at++)
        fprintf(out, "%s%c", strchr("\"\\", *at) ? "\\" : "", *at);
    fputs("\";", out);
    if (line_is_serial(setup))
        fprintf(out, " baud = %u; format = \"%s\";", setup->baud, setup->format);
    fprintf(out, " framing = \"%s\"; }\n);\n", framing_name(setup->framing));
}

/* What the device cannot tell is left for the user: a guess would give wrong values. */
static void print_missing_keys(FILE *out, const struct driver *driver)
{
    if (!driver)
        fputs("\n    # Not recognised. List its registers in a CSV file, and name that here.\n"
              "    # options = { points = \"...\"; };\n ",
              out);
    for (size_t i = 0; driver && i < driver->option_count; i++)
        if (driver->options[i].required)
            fprintf(out, "\n    # Fill in %s.\n    # options = { %s = ...; };\n ",
                    driver->options[i].expected, driver->options[i].name);
}

static char *build_config(const struct findings *findings)
{
    char *text = NULL;
    size_t length;
    FILE *out = required(open_memstream(&text, &length));
    print_config_line(out, findings->setup);
    fputs("devices = (", out);
    for (size_t i = 0; i < findings->count; i++) {
        const struct finding *finding = &findings->devices[i];
        const char *driver = finding->driver ? finding->driver->name : "generic";
        fprintf(out,
                "%s\n  { name = \"%s-%u\"; driver = \"%s\"; line = \"%s\"; address = %u; block = "
                "%zu;",
                i ? "," : "", driver, finding->address, driver, name_line(findings->setup).text,
                finding->address, i % BLOCK_LAST + 1);
        if (i >= BLOCK_LAST)
            fprintf(out, " table = %zu;", i / BLOCK_LAST + 1);
        print_missing_keys(out, finding->driver);
        fputs(" }", out);
    }
    fputs("\n);\n", out);
    fclose(out);
    return text;
}

static void print_findings(const struct findings *findings, const char *config)
{
    const struct line_settings *setup = findings->setup;
    json_t *devices = json_array();
    for (size_t i = 0; i < findings->count; i++) {
        const struct driver *driver = findings->devices[i].driver;
        bool serial = line_is_serial(setup);
        json_array_append_new(devices, json_pack("{s:s?, s:s?, s:i, s:s, s:o*, s:s*}", "driver",
                                                 driver ? driver->name : NULL, "title",
                                                 driver ? driver->title : NULL, "address",
                                                 findings->devices[i].address, "framing",
                                                 framing_name(setup->framing), "baud",
                                                 serial ? json_integer(setup->baud) : NULL,
                                                 "format", serial ? setup->format : NULL));
    }
    json_t *report = json_pack("{s:o, s:b, s:b, s:s?}", "devices", devices, "complete",
                               findings->complete, "garbled", findings->garbled, "config", config);
    print_json(report);
}

static const char *advice(const struct findings *findings)
{
    if (findings->count)
        return findings->complete ? "" : "Not every address was tried; --all looks for more.\n";
    if (findings->garbled)
        return "Nothing was found, but garbled bytes came. Try other speeds with --baud, swap A "
               "and B, and check for another master on the line.\n";
    return findings->complete
               ? "Nothing answered. Check the wiring, the power, and that the device is set to "
                 "speak Modbus.\n"
               : "Nothing had answered when the scan was stopped.\n";
}

void scan_report(const struct options *options, const struct findings *findings)
{
    char *config = findings->count ? build_config(findings) : NULL;
    fputs(advice(findings), stderr);
    if (options->json)
        print_findings(findings, config);
    else if (config)
        printf("# Give each device a name of your own, and a block that is free.\n%s", config);
    free(config);
}
