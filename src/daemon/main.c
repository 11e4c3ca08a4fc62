#include "daemon.h"
#include "setup.h"
#include "systemd.h"

#include <mbgate/admin/tag_list/export.h>
#include <mbgate/base/log.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>
#include <mbgate/config/point_list/point_list.h>

#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

static const char usage[] =
    "Usage: mbgated [-c FILE] [-v] [--check | --map[=FORMAT] [--unit ID] | --explain]\n"
    "Polls Modbus devices and serves their values as one Modbus/TCP endpoint.\n"
    "\n"
    "  -c, --config FILE   the configuration (default " MBGATE_CONFIG_FILE ")\n"
    "      --check         check the configuration and exit; opens no port\n"
    "      --map[=FORMAT]  print every tag as csv (default), json or markdown, and exit;\n"
    "                      fuxa, kepware and ignition print a file to import, and its\n"
    "                      settings on stderr\n"
    "      --unit ID       the unit id that --map=kepware is for, if not server.unit\n"
    "      --explain       show how each row of the point lists was understood, and exit\n"
    "  -v, --verbose       log connections and reopened lines too\n"
    "      --version       print the version\n"
    "  -h, --help          print this help\n"
    "\n"
    "SIGHUP reloads the configuration; SIGTERM stops. A bad configuration exits with 78.\n";

struct daemon_options {
    enum {
        RUN,
        CHECK,
        MAP,
        EXPLAIN,
        HELP,
        VERSION,
    } action;
    const char *path;
    const struct export_format *format;
    const char *unit;
};

static bool parse_format(const char *name, struct daemon_options *options)
{
    char known[128] = "";
    for (const struct export_format *const *format = export_formats; *format; format++) {
        options->format = *format;
        if (strcmp(name, (*format)->name) == 0)
            return true;
        text_append(known, sizeof known, "%s%s",
                    !known[0]   ? ""
                    : format[1] ? ", "
                                : " or ",
                    (*format)->name);
    }
    fprintf(stderr, "mbgated: --map takes %s\n", known);
    return false;
}

static bool parse_options(int argc, char **argv, struct daemon_options *options)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, CHECK},
        {"map", optional_argument, NULL, MAP},
        {"explain", no_argument, NULL, EXPLAIN},
        {"verbose", no_argument, NULL, 'v'},
        {"version", no_argument, NULL, VERSION},
        {"help", no_argument, NULL, 'h'},
        {"unit", required_argument, NULL, 'u'},
        {0},
    };
    for (int option; (option = getopt_long(argc, argv, "c:vh", known, NULL)) != -1;) {
        if (option == '?' || (option == MAP && optarg && !parse_format(optarg, options)))
            return false;
        if (option == 'c')
            options->path = optarg;
        else if (option == 'u')
            options->unit = optarg;
        else if (option == 'v')
            log_set_verbose(true);
        else
            options->action = option == 'h' ? HELP : option;
    }
    if (options->unit && !options->format->per_unit) {
        fprintf(stderr, "mbgated: --unit goes with --map=kepware\n");
        return false;
    }
    if (optind < argc)
        fprintf(stderr, "mbgated: unexpected argument; write -c FILE and --map=FORMAT\n");
    return optind == argc;
}

static void explain_lists(const struct settings *settings)
{
    bool any = false;
    for (size_t i = 0; i < settings->device_count; i++)
        any |= point_list_explain(stdout, settings->devices[i].name, settings->devices[i].driver);
    if (!any)
        puts("No device has a point list.");
}

static bool choose_unit(const struct settings *settings, const char *wanted,
                        struct export_file *export)
{
    char units[4 * UNIT_COUNT + 1] = "";
    struct export_file other;
    size_t count = 0;
    for (size_t i = 0; export_at(settings, i, &other); i++) {
        if (other.format == export->format) {
            text_append(units, sizeof units, " %u", other.unit);
            count++;
        }
    }
    export->unit = wanted ? (unsigned)strtoul(wanted, NULL, 10) : settings->unit;
    bool known = !wanted || word_listed(units + 1, wanted);
    if (!known || count > 1)
        fprintf(stderr, "mbgated: %s takes a file for each unit id; --unit picks one of:%s\n",
                export->format->product, units);
    return known;
}

static bool print_map(const struct settings *settings, const struct daemon_options *options)
{
    struct export_file export = {options->format};
    if (export.format->per_unit && !choose_unit(settings, options->unit, &export))
        return false;
    while (export_write_part(stdout, settings, &export))
        continue;
    fflush(stdout);
    struct export_notes notes = export_notes(settings, &export);
    for (size_t i = 0; i < notes.count; i++)
        fprintf(stderr, "%s\n", notes.lines[i]);
    return true;
}

static int inspect(const struct daemon_options *options)
{
    struct report report = {0};
    /* A map needs no key, which only the service may be able to read. */
    struct setup setup = options->action == CHECK
                             ? setup_load(options->path, &report)
                             : (struct setup){config_load(options->path, &report)};
    if (setup.credentials)
        check_service_can_read(&setup.settings->tls, options->path, &report);
    if (report.errors)
        setup_release(&setup);
    for (size_t i = 0; i < report.count; i++)
        fprintf(stderr, "%s\n", report.lines[i].text);
    report_release(&report);
    const struct settings *settings = setup.settings;
    if (!settings)
        return EX_CONFIG;

    if (options->action == CHECK)
        printf("The configuration is valid. Lines: %zu. Devices: %zu.\n", settings->line_count,
               settings->device_count);
    if (options->action == EXPLAIN)
        explain_lists(settings);
    bool usable = options->action != MAP || print_map(settings, options);
    setup_release(&setup);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return usable ? EX_OK : EX_USAGE;
    perror("mbgated: cannot write the output");
    return EX_IOERR;
}

int main(int argc, char **argv)
{
    struct daemon_options options = {.path = MBGATE_CONFIG_FILE, .format = &csv_export};
    if (!parse_options(argc, argv, &options)) {
        fputs("Try mbgated --help.\n", stderr);
        return EX_USAGE;
    }
    if (options.action == HELP || options.action == VERSION) {
        fputs(options.action == HELP ? usage : "mbgated " MBGATE_VERSION "\n", stdout);
        return EX_OK;
    }
    if (options.action != RUN)
        return inspect(&options);

    signal(SIGPIPE, SIG_IGN);
    log_to_journal_if_connected();
    return daemon_run(options.path);
}
