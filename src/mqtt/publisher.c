#include "publisher.h"
#include "stream.h"
#include "uplink.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define TICK (250 * MILLISECOND)
#define INPUT_SIZE 98304
/* While no gateway answers, the file is read again this often. */
#define SEARCH_INTERVAL (2 * SECOND)
/* The gateway says twice a second how far its stream is complete. */
#define CURRENT_FOR (3 * SECOND)
/* The spool's notes are needed to connect, but a hung disk must not keep us off the air. */
#define SPOOL_PATIENCE (2 * SECOND)
/* From the start of closing: until the spool is written, and until the end. */
#define SIGN_OFF_PATIENCE (4 * SECOND)
#define CLOSE_PATIENCE (8 * SECOND)

struct publisher {
    struct event_base *base;
    struct clock *clock;
    const char *path;
    struct timer timer;
    bool ending, left_thread;

    struct endpoint socket;
    usec_t search_at;
    struct event *readable; /* NULL unless connected to the gateway */
    struct telemetry_parser parser;
    char trouble[256];    /* as last logged */
    usec_t current_until; /* 0 until the stream has been complete */
    usec_t behind_for;    /* counted in ticks, which stop while we are frozen */
    usec_t report_at;
    const char *reported_state;

    /* These serve one `mqtt` group. Without one, the settings are zeroed and the pointers NULL. */
    struct mqtt_settings settings;
    struct tag_set set;
    struct change_log *log;
    struct uplink *uplink;
    usec_t opened_at, closing_since; /* the latter is NEVER while they are to stay */

    size_t length;
    char input[INPUT_SIZE];
};

static void offer(struct publisher *publisher, struct mqtt_tag *tag, const struct reading *reading)
{
    if (!tag_has_moved(tag, reading))
        return;
    /* A value may have been read before the gap that it ends began. A historian sorts by time. */
    struct reading dated = *reading;
    if (tag->newest.quality != SAMPLE_GOOD)
        dated.time = usec_max(dated.time, tag->newest.time + MILLISECOND);
    change_log_add(publisher->log, tag, &dated, false);
}

static void take_tags(struct publisher *publisher, struct tag_set *listed)
{
    struct tag_set *set = &publisher->set, before = *set;
    if (tag_set_equal(set, listed)) {
        for (size_t i = 0; i < set->count; i++)
            offer(publisher, &set->tags[i], &listed->tags[i].newest);
        return;
    }
    change_log_skip_live(publisher->log);
    *set = *listed;
    *listed = before;
    size_t count = 0;
    for (struct mqtt_tag *tag = set->tags; tag < set->tags + set->count; tag++) {
        const struct mqtt_tag *earlier = tag_set_find(&before, tag);
        if (!earlier || tag_has_moved(earlier, &tag->newest))
            change_log_add(publisher->log, tag, &tag->newest, true);
        count += !tag->is_presence;
    }
    change_log_skip_live(publisher->log); /* the format's announcement tells these values */
    uplink_tags_changed(publisher->uplink);
    log_message(LOG_NOTICE, NO_SUBJECT, "the gateway offers %zu tags", count);
}

/* What came while the stream was behind is history; only each tag's newest value goes as live. */
static void set_current_until(struct publisher *publisher, usec_t until)
{
    if (publisher->current_until && clock_now(publisher->clock) >= publisher->current_until)
        change_log_skip_live(publisher->log);
    publisher->current_until = until;
}

static void on_progress(void *owner)
{
    struct publisher *publisher = owner;
    bool ready = change_log_status(publisher->log)->spool_tried ||
                 clock_now(publisher->clock) - publisher->opened_at > SPOOL_PATIENCE;
    uplink_work(publisher->uplink, ready ? publisher->current_until : 0);
}

static void leave_gateway(struct publisher *publisher)
{
    if (!publisher->readable)
        return;
    int fd = event_get_fd(publisher->readable);
    event_free(publisher->readable);
    close(fd);
    publisher->readable = NULL;
    publisher->length = 0;
    publisher->behind_for = publisher->report_at = 0;
    stream_reset(&publisher->parser);
    if (!publisher->log)
        return;
    struct reading stale = {change_log_wall_time(publisher->log), .quality = SAMPLE_STALE};
    for (size_t i = 0; i < publisher->set.count; i++)
        if (publisher->set.tags[i].newest.quality != SAMPLE_UNREAD)
            offer(publisher, &publisher->set.tags[i], &stale);
    set_current_until(publisher, 0);
    on_progress(publisher);
}

static void lose_gateway(struct publisher *publisher, const char *cause)
{
    if (strcmp(cause, publisher->trouble) != 0)
        log_message(LOG_WARNING, NO_SUBJECT, "no values from the gateway at %s: %s",
                    publisher->socket.length ? publisher->socket.text : publisher->path, cause);
    text_copy(publisher->trouble, sizeof publisher->trouble, cause);
    leave_gateway(publisher);
}

static void begin_closing(struct publisher *publisher)
{
    publisher->closing_since = usec_min(publisher->closing_since, clock_now(publisher->clock));
    timer_arm(&publisher->timer, 0);
    leave_gateway(publisher);
}

static void take_line(struct publisher *publisher, const json_t *line)
{
    struct telemetry_parser *parser = &publisher->parser;
    enum telemetry_event event = stream_take(parser, line, &publisher->set);
    if (event == STREAM_NONSENSE) {
        const char *refusal = json_string_value(json_object_get(line, "message"));
        lose_gateway(publisher, refusal ? refusal
                                        : "its answer makes no sense; is it mbgated " MBGATE_VERSION
                                          "?");
    } else if (event == STREAM_BEGAN) {
        if (publisher->trouble[0])
            log_message(LOG_NOTICE, NO_SUBJECT, "the gateway answers again");
        publisher->trouble[0] = '\0';
        if (!mqtt_settings_equal(&parser->settings, &publisher->settings))
            begin_closing(publisher);
        else if (!publisher->log)
            log_message(LOG_NOTICE, NO_SUBJECT, "the gateway has no mqtt group; waiting for one");
    } else if (!publisher->log) {
        return;
    } else if (event == STREAM_CLOCK) {
        change_log_set_clock(publisher->log, parser->time);
    } else if (event == STREAM_LISTED) {
        take_tags(publisher, &parser->listed);
        tag_set_release(&parser->listed);
    } else if (event == STREAM_CHANGE) {
        change_log_add_missed(publisher->log, parser->missed);
        offer(publisher, parser->change.tag, &parser->change.reading);
    } else if (event == STREAM_COMPLETE) {
        set_current_until(publisher, parser->time + CURRENT_FOR);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct publisher *publisher = argument;
    ssize_t length = read(fd, publisher->input + publisher->length, INPUT_SIZE - publisher->length);
    if (length < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    if (length <= 0) {
        lose_gateway(publisher, publisher->length == INPUT_SIZE ? "it sends an overlong line"
                                                                : "it has closed the connection");
        return;
    }
    char *next = publisher->input, *end = next + publisher->length + length;
    for (char *newline; (newline = memchr(next, '\n', end - next)) != NULL; next = newline + 1) {
        json_t *line = json_loadb(next, newline - next, JSON_DECODE_INT_AS_REAL, NULL);
        take_line(publisher, line);
        json_decref(line);
        if (!publisher->readable)
            return;
    }
    publisher->length = end - next;
    memmove(publisher->input, next, publisher->length);
    if (publisher->log)
        on_progress(publisher);
}

/* Frees the message. A line this short is taken whole or not at all. */
static bool send_line(int fd, json_t *message)
{
    char *text = required(json_dumps(message, JSON_COMPACT));
    size_t length = strlen(text);
    text[length++] = '\n';
    bool sent = send(fd, text, length, MSG_NOSIGNAL) == (ssize_t)length;
    free(text);
    json_decref(message);
    return sent;
}

/* Without settings there are no patterns, and the gateway tells only of its reloads. */
static bool subscribe(int fd, const struct mqtt_settings *settings)
{
    json_t *patterns = json_array();
    for (size_t i = 0; i < settings->tag_count; i++)
        json_array_append_new(patterns, json_string(settings->tags[i]));
    return send_line(fd, json_pack("{s:s, s:s, s:o}", "command", "subscribe", "form", "telemetry",
                                   "patterns", patterns));
}

bool publisher_read_file(struct publisher *publisher, bool log_errors)
{
    struct report report = {0};
    config_find_control_socket(publisher->path, &publisher->socket, &report);
    for (size_t i = 0; log_errors && i < report.count; i++)
        if (report.lines[i].severity == SEVERITY_ERROR)
            log_message(LOG_ERR | LOG_UNLABELLED, NO_SUBJECT, "%s", report.lines[i].text);
    bool good = report.errors == 0;
    report_release(&report);
    publisher->search_at = clock_now(publisher->clock) + SEARCH_INTERVAL;
    return good;
}

static void connect_gateway(struct publisher *publisher, usec_t now)
{
    const struct endpoint *endpoint = &publisher->socket;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 &&
        connect(fd, (const struct sockaddr *)&endpoint->address, endpoint->length) == 0 &&
        subscribe(fd, &publisher->settings)) {
        publisher->readable =
            required(event_new(publisher->base, fd, EV_READ | EV_PERSIST, on_readable, publisher));
        event_add(publisher->readable, NULL);
        return;
    }
    lose_gateway(publisher, !endpoint->length ? "the file has no mqtt group, or no control socket"
                            : errno == ENOENT || errno == ECONNREFUSED ? "mbgated is not running"
                            : errno == EACCES
                                ? "no permission; this user must be in the socket's group"
                                : strerror(errno));
    if (fd >= 0)
        close(fd);
    if (now >= publisher->search_at)
        publisher_read_file(publisher, false);
}

static void report_to_gateway(struct publisher *publisher, usec_t now)
{
    struct publisher_report report = {0};
    uplink_report(publisher->uplink, &report);
    if (now < publisher->report_at && report.state == publisher->reported_state)
        return;
    publisher->report_at = now + SECOND - TICK / 2;
    publisher->reported_state = report.state;
    change_log_count(publisher->log, report.counts);
    const char *problem = change_log_status(publisher->log)->problem;
    if (problem[0])
        text_append(report.cause, sizeof report.cause, "%sspool: %s", report.cause[0] ? "; " : "",
                    problem);
    text_make_printable(report.cause);
    send_line(event_get_fd(publisher->readable),
              publisher_write_report(publisher->settings.node, &report));
}

static void close_group(struct publisher *publisher)
{
    if (publisher->log) {
        publisher->left_thread |= !uplink_destroy(publisher->uplink);
        publisher->left_thread |= !change_log_destroy(publisher->log);
    }
    publisher->log = NULL;
    tag_set_release(&publisher->set);
}

static void open_group(struct publisher *publisher, usec_t now)
{
    const struct mqtt_settings *settings =
        memcpy(&publisher->settings, &publisher->parser.settings, sizeof *settings);
    publisher->opened_at = now;
    publisher->closing_since = NEVER;
    if (!settings->node[0])
        return;
    log_message(LOG_NOTICE, NO_SUBJECT, "mbgate-mqtt " MBGATE_VERSION " publishes as node %s",
                settings->node);
    publisher->log = change_log_create(publisher->base, publisher->clock, settings, &publisher->set,
                                       on_progress, publisher);
    publisher->uplink =
        uplink_create(publisher->base, publisher->clock, settings, &publisher->set, publisher->log);
}

static bool has_wound_down(struct publisher *publisher, usec_t waited)
{
    return !publisher->log || waited > CLOSE_PATIENCE ||
           ((uplink_is_idle(publisher->uplink) || waited > SIGN_OFF_PATIENCE) &&
            change_log_save(publisher->log));
}

static void tick(void *owner)
{
    struct publisher *publisher = owner;
    usec_t now = clock_now(publisher->clock);
    if (publisher->closing_since != NEVER &&
        has_wound_down(publisher, now - publisher->closing_since)) {
        close_group(publisher);
        if (publisher->ending) {
            event_base_loopbreak(publisher->base);
            return;
        }
        open_group(publisher, now);
    }
    timer_arm(&publisher->timer, now + (publisher->closing_since == NEVER ? TICK : TICK / 25));
    if (!publisher->readable && publisher->closing_since == NEVER)
        connect_gateway(publisher, now);
    if (!publisher->log)
        return;
    change_log_tick(publisher->log);
    uplink_tick(publisher->uplink);
    bool behind = publisher->current_until && now >= publisher->current_until;
    publisher->behind_for = behind ? publisher->behind_for + TICK : 0;
    if (publisher->behind_for + CURRENT_FOR > publisher->settings.keepalive_s * SECOND)
        lose_gateway(publisher, "it has fallen silent");
    if (publisher->parser.phase == STREAM_RUNNING)
        report_to_gateway(publisher, now);
}

void publisher_stop(struct publisher *publisher)
{
    publisher->ending = true;
    begin_closing(publisher);
}

struct publisher *publisher_create(struct event_base *base, struct clock *clock, const char *path)
{
    struct publisher *publisher = allocate(1, sizeof *publisher);
    publisher->base = base;
    publisher->clock = clock;
    publisher->path = path;
    publisher->closing_since = NEVER;
    timer_init(&publisher->timer, clock, tick, publisher);
    timer_arm(&publisher->timer, 0);
    return publisher;
}

bool publisher_destroy(struct publisher *publisher)
{
    timer_cancel(&publisher->timer);
    close_group(publisher);
    leave_gateway(publisher);
    bool tidy = !publisher->left_thread;
    free(publisher);
    return tidy;
}
