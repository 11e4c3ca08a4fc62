#include "publisher.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>

#include <errno.h>
#include <getopt.h>
#include <mosquitto.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sysexits.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

static const char usage[] =
    "Usage: mbgate-mqtt [-c FILE]\n"
    "Publishes the values of a running mbgated to an MQTT broker, as JSON or Sparkplug B.\n"
    "\n"
    "  -c, --config FILE   the gateway's configuration (default " MBGATE_CONFIG_FILE ")\n"
    "      --version       print the version\n"
    "  -h, --help          print this help\n"
    "\n"
    "It finds the control socket in the file, and runs on the settings that the gateway has\n"
    "loaded. SIGTERM stops. A file that cannot be opened exits with 78.\n";

static void on_signal(evutil_socket_t number, short what, void *publisher)
{
    (void)what;
    if (number != SIGHUP) {
        sd_notify(false, "STOPPING=1");
        publisher_stop(publisher);
    } else if (!publisher_read_file(publisher, true)) {
        log_message(LOG_ERR, NO_SUBJECT, "reload failed; the gateway's settings stay in force");
    }
}

static void serve(struct event_base *base, struct publisher *publisher)
{
    static const int numbers[] = {SIGHUP, SIGTERM, SIGINT};
    struct event *signals[COUNT_OF(numbers)];
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        signals[i] = required(evsignal_new(base, numbers[i], on_signal, publisher));
        evsignal_add(signals[i], NULL);
    }
    uint64_t limit;
    usec_t feed_at = sd_watchdog_enabled(false, &limit) > 0 ? 0 : NEVER;
    sd_notify(false, "READY=1");
    /* The publisher's tick turns the loop several times a second. */
    while (event_base_loop(base, EVLOOP_ONCE) == 0 && !event_base_got_break(base)) {
        if (time_on(CLOCK_MONOTONIC) < feed_at)
            continue;
        sd_notify(false, "WATCHDOG=1");
        feed_at = time_on(CLOCK_MONOTONIC) + (usec_t)(limit / 4);
    }
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        event_free(signals[i]);
}

static int run(const char *path)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is only a full disk */
    struct event_base *base = required(event_base_new());
    struct clock *clock = system_clock_create(base);
    if (!clock) {
        log_message(LOG_ERR, NO_SUBJECT, "cannot create a timer: %s", strerror(errno));
        event_base_free(base);
        return EX_OSERR;
    }
    mosquitto_lib_init();
    struct publisher *publisher = publisher_create(base, clock, path);
    bool has_file = publisher_read_file(publisher, true) || access(path, R_OK) == 0;
    if (has_file)
        serve(base, publisher);
    if (!publisher_destroy(publisher))
        _exit(EX_OK); /* the libraries must not be torn down under a thread that is in them */
    mosquitto_lib_cleanup();
    system_clock_destroy(clock);
    event_base_free(base);
    return has_file ? EX_OK : EX_CONFIG;
}

int main(int argc, char **argv)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *path = MBGATE_CONFIG_FILE;
    int option;
    while ((option = getopt_long(argc, argv, "c:h", known, NULL)) == 'c')
        path = optarg;
    if (option == 'h' || option == 'V') {
        fputs(option == 'h' ? usage : "mbgate-mqtt " MBGATE_VERSION "\n", stdout);
        return EX_OK;
    }
    if (option != -1 || optind < argc) {
        fputs("Try mbgate-mqtt --help.\n", stderr);
        return EX_USAGE;
    }
    return run(path);
}
