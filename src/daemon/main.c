#include "daemon.h"
#include "setup.h"
#include "systemd.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>
#include <mbgate/point_list/point_list.h>
#include <mbgate/tag_list/tag_list.h>

#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

static const char usage[] =
    "Usage: mbgated [-c FILE] [-v] [--check | --map[=FORMAT] | --explain]\n"
    "Polls Modbus devices and serves their values as one Modbus/TCP endpoint.\n"
    "\n"
    "  -c, --config FILE   the configuration (default " MBGATE_CONFIG_FILE ")\n"
    "      --check         check the configuration and exit; opens no port\n"
    "      --map[=FORMAT]  print every tag as csv (default), json or markdown, and exit\n"
    "      --explain       show how each row of the point lists was understood, and exit\n"
    "  -v, --verbose       log connections and reopened lines too\n"
    "      --version       print the version\n"
    "  -h, --help          print this help\n"
    "\n"
    "SIGHUP reloads the configuration; SIGTERM stops. A bad configuration exits with 78.\n";

struct options {
    enum {
        RUN,
        CHECK,
        MAP,
        EXPLAIN,
        HELP,
        VERSION,
    } action;
    const char *path;
    enum map_format format;
};

static bool parse_format(const char *name, enum map_format *format)
{
    static const char *const names[] = {
        [MAP_CSV] = "csv", [MAP_JSON] = "json", [MAP_MARKDOWN] = "markdown"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcmp(name, names[i]) == 0) {
            *format = (enum map_format)i;
            return true;
        }
    }
    fprintf(stderr, "mbgated: --map takes csv, json or markdown\n");
    return false;
}

static bool parse_options(int argc, char **argv, struct options *options)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'}, {"check", no_argument, NULL, CHECK},
        {"map", optional_argument, NULL, MAP},    {"explain", no_argument, NULL, EXPLAIN},
        {"verbose", no_argument, NULL, 'v'},      {"version", no_argument, NULL, VERSION},
        {"help", no_argument, NULL, 'h'},         {0},
    };
    for (int option; (option = getopt_long(argc, argv, "c:vh", known, NULL)) != -1;) {
        if (option == '?' || (option == MAP && optarg && !parse_format(optarg, &options->format)))
            return false;
        if (option == 'c')
            options->path = optarg;
        else if (option == 'v')
            log_set_verbose(true);
        else
            options->action = option == 'h' ? HELP : option;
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

static int inspect(const struct options *options)
{
    struct report report = {0};
    /* A map needs no key, which only the service may be able to read. */
    struct settings *settings = options->action == CHECK ? setup_check(options->path, &report)
                                                         : config_load(options->path, &report);
    for (size_t i = 0; i < report.count; i++)
        fprintf(stderr, "%s\n", report.lines[i].text);
    report_release(&report);
    if (!settings)
        return EX_CONFIG;

    if (options->action == CHECK)
        printf("The configuration is valid. Lines: %zu. Devices: %zu.\n", settings->line_count,
               settings->device_count);
    if (options->action == EXPLAIN)
        explain_lists(settings);
    for (size_t part = 0;
         options->action == MAP && map_write_part(stdout, settings, options->format, part); part++)
        continue;
    settings_release(settings);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return EX_OK;
    perror("mbgated: cannot write the output");
    return EX_IOERR;
}

int main(int argc, char **argv)
{
    struct options options = {.path = MBGATE_CONFIG_FILE};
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
