/* Puts the parts together, and starts, reloads and stops them. */
#include "daemon.h"
#include "setup.h"
#include "systemd.h"

#include <mbgate/admin/control/control.h>
#include <mbgate/admin/web/web.h>
#include <mbgate/base/blocking_call.h>
#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/master/line/stream.h>
#include <mbgate/server/server.h>

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sysexits.h>
#include <unistd.h>

/* Time for a write under way to end. */
#define STOP_GRACE (1500 * MILLISECOND)
_Static_assert(STOP_GRACE < 2 * SECOND, "a stop may take two seconds");
#define STOP_CHECK_INTERVAL (10 * MILLISECOND)

static const int handled_signals[] = {SIGHUP, SIGTERM, SIGINT};

enum {
    LISTEN_MODBUS,
    LISTEN_RTU,
    LISTEN_TLS,
    LISTEN_CONTROL,
    LISTEN_WEB,
    LISTEN_COUNT,
};

struct daemon {
    const char *path;
    struct setup setup; /* in force */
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

    /* One reload runs at a time. All that are asked for meanwhile become one more, after it. */
    struct reload reload;
    struct blocking_call reading;
    struct timer reload_timer;
    uint64_t reloads_asked, reloads_begun;
    bool is_reading;
};

static void log_report(const struct report *report)
{
    static const int priorities[] = {
        [SEVERITY_NOTE] = LOG_NOTICE, [SEVERITY_WARNING] = LOG_WARNING, [SEVERITY_ERROR] = LOG_ERR};
    for (size_t i = 0; i < report->count; i++)
        log_message(priorities[report->lines[i].severity] | LOG_UNLABELLED, NO_SUBJECT, "%s",
                    report->lines[i].text);
}

static struct transport *create_transport(void *context, const struct line_settings *line)
{
    struct daemon *daemon = context;
    if (line_accepts(line))
        return accept_transport_create(daemon->base, daemon->clock, line);
    return line_is_serial(line) ? serial_transport_create(daemon->base, line)
                                : tcp_transport_create(daemon->base, line);
}

static const struct endpoint_list *endpoints_of(const struct settings *settings, size_t kind)
{
    const struct endpoint_list *wanted[LISTEN_COUNT] = {
        &settings->listen, &settings->rtu_listen, &settings->tls_listen, &settings->control_socket,
        &settings->http_listen};
    return wanted[kind];
}

/* Opens all the new listeners or none. */
static bool change_listeners(struct daemon *daemon, const struct settings *settings, char *problem,
                             size_t size)
{
    bool good = true;
    size_t tried = 0;
    for (; good && tried < LISTEN_COUNT; tried++)
        good = listeners_prepare(daemon->listeners[tried], endpoints_of(settings, tried), problem,
                                 size);
    while (tried-- > 0) {
        if (good)
            listeners_commit(daemon->listeners[tried]);
        else
            listeners_roll_back(daemon->listeners[tried]);
    }
    return good;
}

static void follow_plant(struct daemon *daemon)
{
    server_refresh(daemon->server, daemon->setup.credentials);
    control_refresh(daemon->control);
}

/* Adds an event that says what changed, or why nothing did, as far as that fits. */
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
static void swap_in(struct daemon *daemon, struct reload *reload)
{
    char problem[REASON_SIZE];
    if (reload->next.settings &&
        !change_listeners(daemon, reload->next.settings, problem, sizeof problem))
        reload_fail(reload, problem);
    bool good = reload->next.settings;
    record_reload(daemon, good, &reload->report);
    if (good) {
        setup_retire(&daemon->setup);
        daemon->setup = reload->next;
        plant_apply_change(daemon->plant, reload->change);
        reload->next = (struct setup){0};
        reload->change = NULL;
        follow_plant(daemon);
    }
    log_report(&reload->report);
    log_message(good ? LOG_NOTICE : LOG_ERR, NO_SUBJECT,
                good ? "reloaded %s" : "reload failed; nothing has changed, and %s is not in force",
                daemon->path);
    supervision_ready(daemon->supervision, !good);
    control_reloaded(daemon->control, daemon->reloads_begun, good, &reload->report);
}

static void read_files(struct blocking_call *call)
{
    reload_read(&CONTAINER_OF(call, struct daemon, reading)->reload);
}

static void end_reload(struct blocking_call *call)
{
    struct daemon *daemon = CONTAINER_OF(call, struct daemon, reading);
    daemon->is_reading = false;
    if (!daemon->stop_by) {
        swap_in(daemon, &daemon->reload);
        timer_arm(&daemon->reload_timer, 0);
    }
    reload_release(&daemon->reload);
}

static void refuse_reloads(struct daemon *daemon)
{
    struct report report = {0};
    report_add(&report, SEVERITY_ERROR, NULL, 0, "the gateway is stopping");
    control_reloaded(daemon->control, daemon->reloads_asked, false, &report);
    report_release(&report);
}

static void begin_reload(void *owner)
{
    struct daemon *daemon = owner;
    if (daemon->stop_by)
        refuse_reloads(daemon);
    if (daemon->stop_by || daemon->is_reading || daemon->reloads_begun == daemon->reloads_asked)
        return;
    daemon->reloads_begun++;
    daemon->is_reading = true;
    supervision_reloading();
    daemon->reload = (struct reload){daemon->path, daemon->setup};
    daemon->reading = (struct blocking_call){read_files, end_reload};
    if (blocking_call_start(&daemon->reading, daemon->base) != 0) {
        reload_fail(&daemon->reload, "there is not enough memory, or no thread, to read the file");
        end_reload(&daemon->reading);
    }
}

/* A running reload may have read the files before they were edited, so it does not count. */
static uint64_t ask_for_reload(void *owner)
{
    struct daemon *daemon = owner;
    daemon->reloads_asked = daemon->reloads_begun + 1;
    timer_arm(&daemon->reload_timer, 0);
    return daemon->reloads_asked;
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
        ask_for_reload(daemon);
    } else if (!daemon->stop_by) {
        log_message(LOG_NOTICE, NO_SUBJECT, "stopping");
        supervision_stopping(daemon->supervision);
        daemon->stop_by = clock_now(daemon->clock) + STOP_GRACE;
        refuse_reloads(daemon);
        plant_wind_down(daemon->plant);
        /* Not at once, so that those refusals are sent first. */
        timer_arm(&daemon->stop_timer, clock_now(daemon->clock) + STOP_CHECK_INTERVAL);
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

/* libevent would read the clock on each pass of the loop, which only its rare timeouts need. */
static struct event_base *create_event_base(void)
{
    struct event_config *config = required(event_config_new());
    event_config_set_flag(config, EVENT_BASE_FLAG_NO_CACHE_TIME);
    struct event_base *base = required(event_base_new_with_config(config));
    event_config_free(config);
    return base;
}

static void create_parts(struct daemon *daemon)
{
    daemon->plant = plant_create(daemon->clock, create_transport, daemon);
    daemon->server = server_create(daemon->base, daemon->plant);
    daemon->listeners[LISTEN_MODBUS] = server_listeners(daemon->server, PORT_PLAIN);
    daemon->listeners[LISTEN_RTU] = server_listeners(daemon->server, PORT_RTU);
    daemon->listeners[LISTEN_TLS] = server_listeners(daemon->server, PORT_TLS);
    daemon->state = state_create(daemon->base, daemon->plant, daemon->server);
    daemon->control = control_create(daemon->state, ask_for_reload, daemon);
    daemon->web = web_create(daemon->state);
    daemon->listeners[LISTEN_CONTROL] = control_listeners(daemon->control);
    daemon->listeners[LISTEN_WEB] = web_listeners(daemon->web);
    daemon->supervision = supervision_create(daemon->plant);
    inherit_sockets(daemon->listeners[LISTEN_MODBUS]);
    timer_init(&daemon->stop_timer, daemon->clock, check_stop, daemon);
    timer_init(&daemon->reload_timer, daemon->clock, begin_reload, daemon);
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
    timer_cancel(&daemon->reload_timer);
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
static bool start(struct daemon *daemon)
{
    const struct settings *settings = daemon->setup.settings;
    char problem[REASON_SIZE];
    for (size_t kind = 0; kind < LISTEN_COUNT; kind++) {
        if (!listeners_start(daemon->listeners[kind], endpoints_of(settings, kind),
                             kind <= LISTEN_TLS, problem, sizeof problem)) {
            log_message(LOG_ERR | LOG_UNLABELLED, NO_SUBJECT, "%s: %s", daemon->path, problem);
            return false;
        }
    }
    daemon->failsafe_path =
        failsafe_file_open(service_failsafe(daemon->state->service), daemon->path, settings);
    history_add(plant_history(daemon->plant),
                &(struct history_event){HISTORY_START, .text = "mbgated " MBGATE_VERSION});
    plant_apply(daemon->plant, daemon->setup.settings);
    follow_plant(daemon);
    log_message(LOG_NOTICE, NO_SUBJECT,
                "mbgated " MBGATE_VERSION " is listening. Lines: %zu. Devices: %zu.",
                settings->line_count, settings->device_count);
    supervision_ready(daemon->supervision, false);
    return true;
}

static int serve(struct daemon *daemon)
{
    int status = EX_UNAVAILABLE;
    create_parts(daemon);
    if (start(daemon)) {
        mask_signals(SIG_UNBLOCK);
        status = event_base_dispatch(daemon->base) < 0 ? EX_OSERR : EX_OK;
        mask_signals(SIG_BLOCK);
    }
    destroy_parts(daemon);
    system_clock_destroy(daemon->clock);
    return status;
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

    struct daemon daemon = {path, setup, .base = create_event_base()};
    daemon.clock = system_clock_create(daemon.base);
    int status = EX_OSERR;
    if (daemon.clock)
        status = serve(&daemon);
    else
        log_message(LOG_ERR, NO_SUBJECT, "cannot create a timer: %s", strerror(errno));
    /* A stop does not wait for a reload's thread, and exit() would free libraries that it uses. */
    if (daemon.is_reading)
        _exit(status);
    setup_release(&daemon.setup);
    event_base_free(daemon.base);
    return status;
}
