/*
 * Starts and stops the publisher. The file tells only where the gateway's control socket is. The
 * gateway tells the settings that it has loaded, and each new `mqtt` group gets a new publisher.
 */
#include "publisher.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>

#include <errno.h>
#include <getopt.h>
#include <mosquitto.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sysexits.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* While no gateway answers, the file is read again this often. */
#define SEARCH_INTERVAL (2 * SECOND)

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

static const int handled_signals[] = {SIGHUP, SIGTERM, SIGINT};

struct mqtt_service {
    const char *path;
    struct event_base *base;
    struct clock *clock;
    struct publisher *publisher;
    /* For the next publisher. */
    char socket[ENDPOINT_TEXT_SIZE];
    struct mqtt_settings settings;
    bool has_settings;

    struct timer search_timer, watchdog_timer;
    usec_t watchdog_interval;
    bool ending;
};

/* False if the file has errors. The socket may have been found all the same. */
static bool find_socket(struct mqtt_service *service, bool log_errors)
{
    struct report report = {0};
    char socket[ENDPOINT_TEXT_SIZE];
    config_find_control_socket(service->path, socket, &report);
    for (size_t i = 0; log_errors && i < report.count; i++)
        if (report.lines[i].severity == SEVERITY_ERROR)
            log_message(LOG_ERR | LOG_UNLABELLED, NO_SUBJECT, "%s", report.lines[i].text);
    bool good = report.errors == 0;
    report_release(&report);
    bool has_gateway = service->publisher && publisher_has_gateway(service->publisher);
    if (socket[0] && !has_gateway && strcmp(socket, service->socket) != 0) {
        text_copy(service->socket, sizeof service->socket, socket);
        if (service->publisher)
            publisher_stop(service->publisher);
    }
    return good;
}

static void search(void *owner)
{
    struct mqtt_service *service = owner;
    if (!publisher_has_gateway(service->publisher))
        find_socket(service, false);
    timer_arm(&service->search_timer, clock_now(service->clock) + SEARCH_INTERVAL);
}

static void on_outdated(void *owner, const struct mqtt_settings *settings)
{
    struct mqtt_service *service = owner;
    if (service->has_settings)
        log_message(LOG_NOTICE, NO_SUBJECT, "the settings have changed; starting afresh");
    service->has_settings = settings != NULL;
    if (settings)
        memcpy(&service->settings, settings, sizeof *settings);
}

static void on_stopped(void *owner)
{
    event_base_loopbreak(((struct mqtt_service *)owner)->base);
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    (void)what;
    struct mqtt_service *service = argument;
    if (number != SIGHUP) {
        service->ending = true;
        sd_notify(false, "STOPPING=1");
        publisher_stop(service->publisher);
    } else if (!find_socket(service, true)) {
        log_message(LOG_ERR, NO_SUBJECT, "reload failed; the gateway's settings stay in force");
    }
}

static void feed_watchdog(void *owner)
{
    struct mqtt_service *service = owner;
    sd_notify(false, "WATCHDOG=1");
    timer_arm(&service->watchdog_timer, clock_now(service->clock) + service->watchdog_interval);
}

/* False if it has left a thread behind. */
static bool publish(struct mqtt_service *service)
{
    static const struct publisher_hooks hooks = {on_outdated, on_stopped};
    if (service->has_settings)
        log_message(LOG_NOTICE, NO_SUBJECT, "mbgate-mqtt " MBGATE_VERSION " publishes as node %s",
                    service->settings.node);
    else if (!service->socket[0])
        log_message(LOG_NOTICE, NO_SUBJECT,
                    "%s names no control socket, and so has no mqtt group; waiting for one",
                    service->path);
    service->publisher =
        publisher_create(service->base, service->clock, service->socket,
                         service->has_settings ? &service->settings : NULL, &hooks, service);
    event_base_dispatch(service->base);
    return publisher_destroy(service->publisher);
}

static void serve(struct mqtt_service *service)
{
    struct event *signals[COUNT_OF(handled_signals)];
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        signals[i] = required(evsignal_new(service->base, handled_signals[i], on_signal, service));
        evsignal_add(signals[i], NULL);
    }
    timer_init(&service->search_timer, service->clock, search, service);
    timer_arm(&service->search_timer, clock_now(service->clock) + SEARCH_INTERVAL);
    timer_init(&service->watchdog_timer, service->clock, feed_watchdog, service);
    uint64_t watchdog;
    if (sd_watchdog_enabled(false, &watchdog) > 0) {
        service->watchdog_interval = (usec_t)watchdog / 4;
        feed_watchdog(service);
    }
    sd_notify(false, "READY=1");
    bool tidy = true;
    while (!service->ending)
        tidy &= publish(service);
    if (!tidy)
        _exit(EX_OK); /* the libraries must not be torn down under a thread that is in them */
    timer_cancel(&service->search_timer);
    timer_cancel(&service->watchdog_timer);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        event_free(signals[i]);
}

static int run(const char *path)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is only a full disk */
    struct mqtt_service service = {path};
    if (!find_socket(&service, true) && access(path, R_OK) != 0)
        return EX_CONFIG;
    service.base = required(event_base_new());
    service.clock = system_clock_create(service.base);
    if (service.clock) {
        mosquitto_lib_init();
        serve(&service);
        mosquitto_lib_cleanup();
        system_clock_destroy(service.clock);
    } else {
        log_message(LOG_ERR, NO_SUBJECT, "cannot create a timer: %s", strerror(errno));
    }
    event_base_free(service.base);
    return service.ending ? EX_OK : EX_OSERR;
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
