#include "ctl.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <getopt.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_SOCKET "/run/mbgate/control"

static const char usage[] =
    "Usage: mbgatectl [-s SOCKET] [--json] COMMAND [OPTION...]\n"
    "Looks into a running mbgated, and finds devices for it.\n"
    "\n"
    "  status                lines, devices, alarms, likely causes and clients\n"
    "  get GLOB...           values, as in: get 'heater.*'\n"
    "  watch GLOB...         the same, and then each change\n"
    "      --interval MS       look only this often, and miss what lies between\n"
    "  events [DEVICE]       what has happened, oldest first\n"
    "      --kind LIST         of state, alarm, write, stop, sequence, failsafe, reload and start\n"
    "  set TAG VALUE         write a number, on, off or a choice's name\n"
    "  trace LINE            the frames on a line, timed and decoded\n"
    "      --pcap FILE         also write a capture for Wireshark; - is stdout\n"
    "  scan PORT|HOST:PORT   look for devices, by reading only, where the daemon does not poll\n"
    "      --address LIST      as in 1-10,32\n"
    "      --baud LIST         as in 9600,19200\n"
    "      --format LIST       as in 8N1,8E1\n"
    "      --framing LIST      rtu, ascii or mbap\n"
    "      --driver LIST       only these kinds of device\n"
    "      --timeout MS        how long to wait for a reply\n"
    "      --all               go on after the first device\n"
    "  reload                read the configuration again; print the errors or the changes\n"
    "      --or-signal PID     send SIGHUP to PID if there is no control socket\n"
    "\n"
    "  -s, --socket SOCKET   the control socket (default " DEFAULT_SOCKET ")\n"
    "      --json            print JSON\n"
    "      --count N         end watch or trace after N values or frames; the last N events\n"
    "      --seconds N       end watch, trace or scan after N seconds\n"
    "      --version         print the version\n"
    "  -h, --help            print this help\n"
    "\n"
    "Exit codes: 0 all is well; 1 a device or value is not, or a scan found nothing; 2 the write\n"
    "failed; 3 no such tag, device or line; 64 usage; 69 no daemon or port; 74 output error;\n"
    "77 no permission; 78 configuration refused.\n";

/* The letters stand for options in `commands`; only -s and -h are short options. */
static const struct option known[] = {
    {"socket", required_argument, NULL, 's'},
    {"json", no_argument, NULL, 'j'},
    {"count", required_argument, NULL, 'n'},
    {"seconds", required_argument, NULL, 'S'},
    {"interval", required_argument, NULL, 'i'},
    {"kind", required_argument, NULL, 'K'},
    {"pcap", required_argument, NULL, 'p'},
    {"address", required_argument, NULL, 'a'},
    {"baud", required_argument, NULL, 'b'},
    {"format", required_argument, NULL, 'f'},
    {"framing", required_argument, NULL, 'F'},
    {"driver", required_argument, NULL, 'd'},
    {"timeout", required_argument, NULL, 't'},
    {"all", no_argument, NULL, 'A'},
    {"or-signal", required_argument, NULL, 'k'},
    {"version", no_argument, NULL, 'V'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static const struct subcommand {
    const char *name;
    command_fn *run;
    size_t fewest, most;
    const char *arguments;
    const char *options; /* beside --socket and --json */
} commands[] = {
    {"status", run_status, 0, 0, "no arguments", ""},
    {"get", run_get, 1, SIZE_MAX, "GLOB..., as in: get 'heater.*'", ""},
    {"watch", run_watch, 1, SIZE_MAX, "GLOB..., as in: watch 'heater.*'", "nSi"},
    {"events", run_events, 0, 1, "one DEVICE, or none", "nK"},
    {"set", run_set, 2, 2, "TAG VALUE", ""},
    {"trace", run_trace, 1, 1, "LINE", "nSp"},
    {"scan", run_scan, 1, 1, "PORT, as in /dev/ttyS1, or HOST:PORT", "SabfFdtA"},
    {"reload", run_reload, 0, 0, "no arguments", "k"},
};

struct command_line {
    struct options options;
    const char **words;
    size_t word_count;
    const char *given[CHAR_MAX + 1]; /* by letter */
};

static bool is_negative_number(const char *word)
{
    return word[0] == '-' && (isdigit((unsigned char)word[1]) || word[1] == '.');
}

static bool split(int argc, char **argv, struct command_line *line)
{
    while (optind < argc) {
        if (is_negative_number(argv[optind])) {
            line->words[line->word_count++] = argv[optind++];
            continue;
        }
        optarg = NULL;
        int letter = getopt_long(argc, argv, "-s:h", known, NULL);
        if (letter == '?')
            return false;
        if (letter == -1)
            break;
        if (letter == 1)
            line->words[line->word_count++] = optarg;
        else
            line->given[letter] = optarg ? optarg : "";
    }
    while (optind < argc)
        line->words[line->word_count++] = argv[optind++];
    return true;
}

static bool take_number(const char *text, unsigned *number)
{
    char *end;
    long long value = strtoll(text, &end, 10);
    *number = (unsigned)value;
    return *end == '\0' && value >= 1 && value <= INT_MAX;
}

static int take_options(struct command_line *line, const struct subcommand *command)
{
    struct options *options = &line->options;
    unsigned *numbers[CHAR_MAX + 1] = {
        ['n'] = &options->count,      ['S'] = &options->seconds,    ['i'] = &options->interval_ms,
        ['k'] = &options->signal_pid, ['t'] = &options->timeout_ms,
    };
    for (const struct option *option = known; option->name; option++) {
        const char *text = line->given[option->val];
        if (text && !strchr("sj", option->val) && !strchr(command->options, option->val))
            return fail(options, EX_USAGE, "%s takes no --%s", command->name, option->name);
        if (text && numbers[option->val] && !take_number(text, numbers[option->val]))
            return fail(options, EX_USAGE, "--%s takes a whole number from 1", option->name);
    }
    options->socket = line->given['s'] ? line->given['s'] : DEFAULT_SOCKET;
    options->kinds = line->given['K'];
    options->pcap = line->given['p'];
    options->addresses = line->given['a'];
    options->bauds = line->given['b'];
    options->formats = line->given['f'];
    options->framings = line->given['F'];
    options->drivers = line->given['d'];
    options->all = line->given['A'];
    options->arguments = line->words + 1;
    options->argument_count = line->word_count - 1;
    if (options->argument_count < command->fewest || options->argument_count > command->most)
        return fail(options, EX_USAGE, "%s takes %s", command->name, command->arguments);
    return EX_OK;
}

static int dispatch(struct command_line *line)
{
    line->options.json = line->given['j'];
    if (line->given['h'] || line->given['V']) {
        fputs(line->given['h'] ? usage : "mbgatectl " MBGATE_VERSION "\n", stdout);
        return EX_OK;
    }
    if (line->word_count == 0) {
        fputs(usage, stderr);
        return EX_USAGE;
    }
    struct nearest search = {.word = line->words[0]};
    for (const struct subcommand *command = commands; command < commands + COUNT_OF(commands);
         command++) {
        if (strcmp(command->name, search.word) == 0) {
            int status = take_options(line, command);
            return status ? status : command->run(&line->options);
        }
        nearest_offer(&search, command->name);
    }
    return fail(&line->options, EX_USAGE, "%s is not a command; %s", search.word,
                nearest_is_close(&search) ? phrase_of("did you mean %s?", search.best).text
                                          : "try --help");
}

int main(int argc, char **argv)
{
    struct command_line line = {.words = allocate(argc, sizeof *line.words)};
    int status = EX_USAGE;
    if (split(argc, argv, &line))
        status = dispatch(&line);
    else
        fputs("Try mbgatectl --help.\n", stderr);
    free(line.words);
    if (stop_requested() && ferror(stdout))
        _Exit(status); /* the stop broke off a write to a stuck pipe, which a flush would rejoin */
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    fputs("mbgatectl: cannot write the output\n", stderr);
    return EX_IOERR;
}
