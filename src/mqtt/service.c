/* Starts, reloads and stops the publisher. A changed `mqtt` group gets a new one. */
#include "service.h"
#include "publisher.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>
#include <mbgate/model/settings/network.h>

#include <errno.h>
#include <mosquitto.h>
#include <signal.h>
#include <string.h>
#include <sysexits.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

static const int handled_signals[] = {SIGHUP, SIGTERM, SIGINT};

struct service {
    const char *path;
    struct event_base *base;
    struct clock *clock;
    struct settings *settings, *next; /* the latter while the publisher makes way */
    struct publisher *publisher;
    struct timer reload_timer, watchdog_timer;
    usec_t watchdog_interval;
    bool ending;
};

static struct settings *load(const char *path)
{
    struct report report = {0};
    struct settings *settings = config_load_mqtt(path, &report);
    for (size_t i = 0; i < report.count; i++)
        if (report.lines[i].severity == SEVERITY_ERROR)
            log_message(LOG_ERR | LOG_UNLABELLED, NO_SUBJECT, "%s", report.lines[i].text);
    report_release(&report);
    return settings;
}

static bool settings_differ(const struct settings *a, const struct settings *b)
{
    return !mqtt_settings_equal(a->mqtt, b->mqtt) ||
           !endpoint_equal(a->control_socket.endpoints, b->control_socket.endpoints);
}

static void reload(void *owner)
{
    struct service *service = owner;
    struct settings *next = load(service->path);
    if (!next || next->blank) {
        log_message(LOG_ERR, NO_SUBJECT, "reload failed; the earlier settings stay in force");
    } else if (service->next || settings_differ(service->settings, next)) {
        log_message(LOG_NOTICE, NO_SUBJECT, "the settings have changed; starting afresh");
        settings_release(service->next);
        service->next = settings_hold(next);
        publisher_stop(service->publisher);
    }
    settings_release(next);
}

static void on_gateway_reloaded(void *owner)
{
    struct service *service = owner;
    timer_arm(&service->reload_timer, clock_now(service->clock));
}

static void on_stopped(void *owner)
{
    event_base_loopbreak(((struct service *)owner)->base);
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    (void)what;
    struct service *service = argument;
    if (number == SIGHUP) {
        reload(service);
        return;
    }
    service->ending = true;
    sd_notify(false, "STOPPING=1");
    publisher_stop(service->publisher);
}

static void feed_watchdog(void *owner)
{
    struct service *service = owner;
    sd_notify(false, "WATCHDOG=1");
    timer_arm(&service->watchdog_timer, clock_now(service->clock) + service->watchdog_interval);
}

/* False if it has left a thread behind. */
static bool publish(struct service *service)
{
    static const struct publisher_hooks hooks = {on_gateway_reloaded, on_stopped};
    const struct mqtt_settings *mqtt = service->settings->mqtt;
    if (mqtt)
        log_message(LOG_NOTICE, NO_SUBJECT, "mbgate-mqtt " MBGATE_VERSION " publishes as node %s",
                    mqtt->node);
    else
        log_message(LOG_NOTICE, NO_SUBJECT, "%s has no mqtt group; waiting for a reload",
                    service->path);
    service->publisher =
        publisher_create(service->base, service->clock, service->settings, &hooks, service);
    sd_notify(false, "READY=1");
    event_base_dispatch(service->base);
    bool ended = publisher_destroy(service->publisher);
    settings_release(service->settings);
    service->settings = service->next;
    service->next = NULL;
    return ended;
}

static void serve(struct service *service)
{
    struct event *signals[COUNT_OF(handled_signals)];
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        signals[i] = required(evsignal_new(service->base, handled_signals[i], on_signal, service));
        evsignal_add(signals[i], NULL);
    }
    timer_init(&service->reload_timer, service->clock, reload, service);
    timer_init(&service->watchdog_timer, service->clock, feed_watchdog, service);
    uint64_t watchdog;
    if (sd_watchdog_enabled(false, &watchdog) > 0) {
        service->watchdog_interval = (usec_t)watchdog / 4;
        feed_watchdog(service);
    }
    bool tidy = true;
    while (service->settings && !service->ending)
        tidy &= publish(service);
    if (!tidy)
        _exit(EX_OK); /* the libraries must not be torn down under a thread that is in them */
    timer_cancel(&service->reload_timer);
    timer_cancel(&service->watchdog_timer);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        event_free(signals[i]);
}

int service_run(const char *path)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is only a full disk */
    struct service service = {path, .settings = load(path)};
    if (!service.settings)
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
    settings_release(service.settings);
    event_base_free(service.base);
    return service.ending ? EX_OK : EX_OSERR;
}
