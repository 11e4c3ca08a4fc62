/* mbgate-sim: options, the working folder, and the event loop. */
#include "control.h"
#include "reply.h"

#include <mbgate/base/memory.h>

#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

#define KEEP_GOING (-1)

static const char usage[] =
    "Usage: mbgate-sim [--dir DIR] [--line SPEC]... [--listen HOST:PORT] [--frozen]\n"
    "Simulates mbgate's devices on pseudo-terminals and loopback ports.\n"
    "\n"
    "  --dir DIR           for the ports, mbgate.conf and sim.sock (default: a temporary folder)\n"
    "  --line SPEC         a line and its devices (default: one device of each kind)\n"
    "  --listen HOST:PORT  the gateway's address in mbgate.conf (default: 127.0.0.1:1502)\n"
    "  --frozen            measurements do not drift\n"
    "  --help, --version\n"
    "\n"
    "SPEC is NAME,TRANSPORT,FRAMING,BAUD,FORMAT,DEVICE...\n"
    "  TRANSPORT  pty, tcp or tcp:PORT\n"
    "  FRAMING    rtu, ascii or mbap\n"
    "  BAUD       0 for no wire time\n"
    "  DEVICE     NAME=KIND@ADDRESS\n"
    "  KIND       smc-hrl, shimaden-pac46, sinclair, yamato-type-v or rk-ssa\n"
    "For example: bus1,pty,rtu,19200,8N1,h1=shimaden-pac46@1,h2=shimaden-pac46@2\n";

static const char *const default_lines[] = {
    "heater,pty,rtu,19200,8N1,heater=shimaden-pac46@1",
    "chiller,pty,ascii,19200,7E1,chiller=smc-hrl@1",
    "ssa,tcp,mbap,230400,8N1,ssa=rk-ssa@0",
    "heatpump,pty,rtu,9600,8N1,heatpump=sinclair@1",
    "oven,pty,ascii,9600,7E1,oven=yamato-type-v@1",
};

struct sim_options {
    const char *directory, *listen;
    bool frozen;
};

static int failure(const char *action, const char *subject)
{
    fprintf(stderr, "mbgate-sim: cannot %s %s: %s\n", action, subject, strerror(errno));
    return EXIT_FAILURE;
}

static int parse_arguments(int argc, char **argv, struct sim_options *options,
                           struct sim_plant *plant)
{
    static const struct option known[] = {
        {"dir", required_argument, NULL, 'd'},
        {"line", required_argument, NULL, 'l'},
        {"listen", required_argument, NULL, 's'},
        {"frozen", no_argument, NULL, 'f'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    int letter;
    while ((letter = getopt_long(argc, argv, "h", known, NULL)) != -1 && letter != '?') {
        if (letter == 'h' || letter == 'V') {
            fputs(letter == 'h' ? usage : "mbgate-sim " MBGATE_VERSION "\n", stdout);
            return EXIT_SUCCESS;
        }
        const char *error = letter == 'l' ? plant_add_line(plant, optarg) : NULL;
        if (error) {
            fprintf(stderr, "mbgate-sim: --line %s: %s\n", optarg, error);
            return EX_USAGE;
        }
        if (letter == 'd')
            options->directory = optarg;
        else if (letter == 's')
            options->listen = optarg;
        else if (letter == 'f')
            options->frozen = true;
    }
    if (letter == '?' || optind < argc) {
        fputs(usage, stderr);
        return EX_USAGE;
    }
    if (!plant->lines) {
        for (size_t i = 0; i < COUNT_OF(default_lines); i++)
            plant_add_line(plant, default_lines[i]);
    }
    return KEEP_GOING;
}

static const char *path_in(const struct sim_plant *plant, const char *name, char *path)
{
    snprintf(path, PATH_MAX, "%s/%s", plant->directory, name);
    return path;
}

static void announce(const struct sim_plant *plant)
{
    for (const struct sim_line *line = plant->lines; line; line = line->next) {
        printf("line %s: %s, %s %u %s\n", line->name, line->endpoint, framing_name(line->framing),
               line->baud, line->format);
        for (const struct sim_device *device = line->devices; device; device = device->next)
            printf("  %s: %s at address %u\n", device->name, model_traits(device->model)->name,
                   device->address);
    }
    printf("control socket: %s/sim.sock\n", plant->directory);
    printf("gateway: mbgated -c %s/mbgate.conf\n", plant->directory);
    puts("ready");
    fflush(stdout);
}

static int serve(struct sim_plant *plant, const struct sim_options *options)
{
    for (struct sim_line *line = plant->lines; line; line = line->next) {
        if (!line_set_plugged(line, true))
            return failure("open the line", line->name);
        for (struct sim_device *device = line->devices; device; device = device->next) {
            model_freeze(device->model, options->frozen);
            model_advance(device->model, line_now(line));
        }
    }
    char path[PATH_MAX];
    FILE *config = fopen(path_in(plant, "mbgate.conf", path), "we");
    if (config)
        gateway_config_print(plant, options->listen, config);
    if (!config || fclose(config) != 0)
        return failure("write", path);
    announce(plant);
    return event_base_dispatch(plant->base) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* The socket comes first: it is what keeps a second simulator out of the same folder. */
static int serve_with_control(struct sim_plant *plant, const struct sim_options *options)
{
    char path[PATH_MAX];
    struct sim_control *control = control_create(plant, path_in(plant, "sim.sock", path));
    if (!control)
        return failure("listen on", path);
    int status = serve(plant, options);
    plant_destroy_lines(plant);
    control_destroy(control);
    return status;
}

static int serve_in_directory(struct sim_plant *plant, const struct sim_options *options)
{
    const char *parent = getenv("TMPDIR");
    char temporary[PATH_MAX];
    snprintf(temporary, sizeof temporary, "%s/mbgate-sim.XXXXXX",
             parent && *parent ? parent : "/tmp");
    const char *name = options->directory ? options->directory : temporary;
    bool made =
        options->directory ? mkdir(name, 0777) == 0 || errno == EEXIST : !!mkdtemp(temporary);
    char *directory = made ? realpath(name, NULL) : NULL;
    if (!directory)
        return failure("create", name);
    plant->directory = directory;
    int status = serve_with_control(plant, options);
    if (!options->directory) {
        unlink(path_in(plant, "mbgate.conf", temporary));
        unlink(path_in(plant, "control", temporary));
        rmdir(directory);
    }
    free(directory);
    return status;
}

static void on_signal(evutil_socket_t number, short what, void *base)
{
    (void)number;
    (void)what;
    event_base_loopbreak(base);
}

static int serve_until_signal(struct sim_plant *plant, const struct sim_options *options)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    struct event *signals[COUNT_OF(numbers)];
    signal(SIGPIPE, SIG_IGN);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        signals[i] = required(evsignal_new(plant->base, numbers[i], on_signal, plant->base));
        event_add(signals[i], NULL);
    }
    int status = serve_in_directory(plant, options);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        event_free(signals[i]);
    return status;
}

int main(int argc, char **argv)
{
    struct sim_options options = {.listen = "127.0.0.1:1502"};
    struct sim_plant plant = {.base = required(event_base_new()),
                              .request_came = exchange_begin,
                              .closing = replies_drop};
    plant.clock = required(system_clock_create(plant.base));
    plant.journal = journal_create();
    int status = parse_arguments(argc, argv, &options, &plant);
    if (status == KEEP_GOING)
        status = serve_until_signal(&plant, &options);
    plant_destroy_lines(&plant);
    journal_destroy(plant.journal);
    system_clock_destroy(plant.clock);
    event_base_free(plant.base);
    return status;
}
