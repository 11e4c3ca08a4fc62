/* Puts the parts together, and starts, reloads and stops them. */
#include "daemon.h"
#include "changes.h"
#include "failsafe_file.h"
#include "setup.h"
#include "systemd.h"

#include <mbgate/admin/control/control.h>
#include <mbgate/admin/web/web.h>
#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/server/server.h>

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sysexits.h>

/* Time for a write under way to end. */
#define STOP_GRACE (1500 * MILLISECOND)
_Static_assert(STOP_GRACE < 2 * SECOND, "a stop may take two seconds");
#define STOP_CHECK_INTERVAL (10 * MILLISECOND)

static const int handled_signals[] = {SIGHUP, SIGTERM, SIGINT};

enum {
    LISTEN_MODBUS,
    LISTEN_TLS,
    LISTEN_CONTROL,
    LISTEN_WEB,
    LISTEN_COUNT,
};

struct daemon {
    const char *path;
    struct event_base *base;
    struct clock *clock;
    struct plant *plant;
    struct server *server;
    struct state *state;
    struct control *control;
    struct web *web;
    struct listeners *listeners[LISTEN_COUNT];
    struct supervision *supervision;
    char *failsafe_path;
    struct event *signals[COUNT_OF(handled_signals)];
    struct timer stop_timer;
    usec_t stop_by; /* 0 until asked to stop */
};

static void log_report(const struct report *report)
{
    static const int priorities[] = {
        [SEVERITY_NOTE] = LOG_NOTICE, [SEVERITY_WARNING] = LOG_WARNING, [SEVERITY_ERROR] = LOG_ERR};
    for (size_t i = 0; i < report->count; i++)
        log_message(priorities[report->lines[i].severity] | LOG_UNLABELLED, NO_SUBJECT, "%s",
                    report->lines[i].text);
}

static const struct endpoint_list *endpoints_of(const struct settings *settings, size_t kind)
{
    const struct endpoint_list *wanted[LISTEN_COUNT] = {&settings->listen, &settings->tls_listen,
                                                        &settings->control_socket,
                                                        &settings->http_listen};
    return wanted[kind];
}

static bool prepare_listeners(struct daemon *daemon, size_t kind, const struct settings *settings,
                              struct report *report)
{
    char problem[REASON_SIZE];
    bool opened = listeners_prepare(daemon->listeners[kind], endpoints_of(settings, kind), problem,
                                    sizeof problem);
    if (!opened)
        report_add(report, SEVERITY_ERROR, daemon->path, 0, "%s", problem);
    return opened;
}

static void settle_listeners(struct daemon *daemon, size_t kind, bool keep)
{
    if (keep)
        listeners_commit(daemon->listeners[kind]);
    else
        listeners_roll_back(daemon->listeners[kind]);
}

static void apply(struct daemon *daemon, const struct setup *setup)
{
    plant_apply(daemon->plant, setup->settings);
    server_refresh(daemon->server, setup->credentials);
    control_refresh(daemon->control);
}

/* It says what changed, or why nothing did, as far as that fits. */
static void record_reload(struct daemon *daemon, bool good, const struct report *report)
{
    char text[REASON_SIZE];
    text_copy(text, sizeof text, good ? "done" : "failed, and nothing has changed");
    const char *separator = ": ";
    for (size_t i = 0; i < report->count; i++) {
        if (report->lines[i].severity != (good ? SEVERITY_NOTE : SEVERITY_ERROR))
            continue;
        text_append(text, sizeof text, "%s%s", separator, report->lines[i].text);
        separator = "; ";
    }
    history_add(plant_history(daemon->plant),
                &(struct history_event){HISTORY_RELOAD, good ? HISTORY_INFO : HISTORY_WARNING,
                                        .text = text});
}

/* All or nothing: what can fail is tried before anything changes. */
static bool reload(void *context, struct report *report)
{
    struct daemon *daemon = context;
    if (daemon->stop_by) {
        report_add(report, SEVERITY_ERROR, NULL, 0, "the gateway is stopping");
        return false;
    }
    supervision_reloading();
    struct setup setup = setup_load(daemon->path, report);
    const struct settings *settings = setup.settings;
    const struct credentials *in_force = server_credentials(daemon->server);
    if (settings && settings->blank)
        report_add(report, SEVERITY_ERROR, daemon->path, 0,
                   "the file holds no setting; was it saved whole? To drop all devices, write "
                   "devices = ();");
    bool good = settings && !settings->blank && setup_may_replace(&setup, in_force, report);
    size_t opened = 0;
    while (good && opened < LISTEN_COUNT)
        good = prepare_listeners(daemon, opened++, settings, report);
    while (opened > 0)
        settle_listeners(daemon, --opened, good);
    if (good) {
        describe_changes(plant_settings(daemon->plant), settings, report);
        describe_credentials(in_force, setup.credentials, report);
    }
    record_reload(daemon, good, report);
    if (good)
        apply(daemon, &setup);
    setup_release(&setup);
    log_report(report);
    log_message(good ? LOG_NOTICE : LOG_ERR, NO_SUBJECT,
                good ? "reloaded %s" : "reload failed; nothing has changed, and %s is not in force",
                daemon->path);
    supervision_ready(daemon->supervision, !good);
    return good;
}

static void check_stop(void *owner)
{
    struct daemon *daemon = owner;
    usec_t now = clock_now(daemon->clock);
    if (plant_is_writing(daemon->plant) && now < daemon->stop_by)
        timer_arm(&daemon->stop_timer, now + STOP_CHECK_INTERVAL);
    else
        event_base_loopexit(daemon->base, NULL);
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    (void)what;
    struct daemon *daemon = argument;
    if (number == SIGHUP) {
        struct report report = {0};
        reload(daemon, &report);
        report_release(&report);
    } else if (!daemon->stop_by) {
        log_message(LOG_NOTICE, NO_SUBJECT, "stopping");
        supervision_stopping(daemon->supervision);
        daemon->stop_by = clock_now(daemon->clock) + STOP_GRACE;
        plant_wind_down(daemon->plant);
        check_stop(daemon);
    }
}

static void mask_signals(int how)
{
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
        sigaddset(&set, handled_signals[i]);
    sigprocmask(how, &set, NULL);
}

/* The usual soft limit of 1024 is there for select(), which is not used. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static void log_libevent(int severity, const char *message)
{
    log_message(severity == EVENT_LOG_ERR ? LOG_ERR : LOG_DEBUG, NO_SUBJECT, "libevent: %s",
                message);
}

static void create_parts(struct daemon *daemon)
{
    daemon->plant = plant_create(daemon->clock, system_transport_create, daemon->base);
    daemon->server = server_create(daemon->base, daemon->plant);
    daemon->listeners[LISTEN_MODBUS] = server_listeners(daemon->server);
    daemon->listeners[LISTEN_TLS] = server_tls_listeners(daemon->server);
    daemon->state = state_create(daemon->base, daemon->plant, daemon->server);
    daemon->control = control_create(daemon->state, reload, daemon);
    daemon->web = web_create(daemon->state);
    daemon->listeners[LISTEN_CONTROL] = control_listeners(daemon->control);
    daemon->listeners[LISTEN_WEB] = web_listeners(daemon->web);
    daemon->supervision = supervision_create(daemon->plant);
    inherit_sockets(daemon->listeners[LISTEN_MODBUS]);
    timer_init(&daemon->stop_timer, daemon->clock, check_stop, daemon);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        daemon->signals[i] =
            required(evsignal_new(daemon->base, handled_signals[i], on_signal, daemon));
        evsignal_add(daemon->signals[i], NULL);
    }
}

static void destroy_parts(struct daemon *daemon)
{
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
        event_free(daemon->signals[i]);
    timer_cancel(&daemon->stop_timer);
    supervision_destroy(daemon->supervision);
    web_destroy(daemon->web);
    control_destroy(daemon->control);
    state_destroy(daemon->state);
    /* Before the server, so that its last answers can still be sent. */
    plant_destroy(daemon->plant);
    server_destroy(daemon->server);
    free(daemon->failsafe_path);
    /* Ports that are closing, and abandoned name look-ups, free themselves from the loop. */
    event_base_loopexit(daemon->base, &(struct timeval){0, 20000});
    event_base_dispatch(daemon->base);
}

/* Only the Modbus ports are vital: a taken web port must not keep the plant from its SCADA. */
static bool start(struct daemon *daemon, const struct setup *setup)
{
    const struct settings *settings = setup->settings;
    char problem[REASON_SIZE];
    for (size_t kind = 0; kind < LISTEN_COUNT; kind++) {
        if (!listeners_start(daemon->listeners[kind], endpoints_of(settings, kind),
                             kind == LISTEN_MODBUS || kind == LISTEN_TLS, problem,
                             sizeof problem)) {
            log_message(LOG_ERR | LOG_UNLABELLED, NO_SUBJECT, "%s: %s", daemon->path, problem);
            return false;
        }
    }
    daemon->failsafe_path =
        failsafe_file_open(server_failsafe(daemon->server), daemon->path, settings);
    history_add(plant_history(daemon->plant),
                &(struct history_event){HISTORY_START, .text = "mbgated " MBGATE_VERSION});
    apply(daemon, setup);
    log_message(LOG_NOTICE, NO_SUBJECT,
                "mbgated " MBGATE_VERSION " is listening. Lines: %zu. Devices: %zu.",
                settings->line_count, settings->device_count);
    supervision_ready(daemon->supervision, false);
    return true;
}

int daemon_run(const char *path)
{
    mask_signals(SIG_BLOCK); /* until there are handlers */
    raise_descriptor_limit();
    event_set_log_callback(log_libevent);
    struct report report = {0};
    struct setup setup = setup_load(path, &report);
    log_report(&report);
    report_release(&report);
    if (!setup.settings)
        return EX_CONFIG;

    struct daemon daemon = {.path = path, .base = required(event_base_new())};
    daemon.clock = system_clock_create(daemon.base);
    int status = EX_OSERR;
    if (daemon.clock) {
        create_parts(&daemon);
        status = start(&daemon, &setup) ? EX_OK : EX_UNAVAILABLE;
    } else {
        log_message(LOG_ERR, NO_SUBJECT, "cannot create a timer: %s", strerror(errno));
    }
    setup_release(&setup);
    if (status == EX_OK) {
        mask_signals(SIG_UNBLOCK);
        status = event_base_dispatch(daemon.base) < 0 ? EX_OSERR : EX_OK;
        mask_signals(SIG_BLOCK);
    }
    if (daemon.clock) {
        destroy_parts(&daemon);
        system_clock_destroy(daemon.clock);
    }
    event_base_free(daemon.base);
    return status;
}
