#include "feed.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define INPUT_SIZE 98304

struct feed {
    struct event_base *base;
    struct endpoint endpoint;
    const struct feed_hooks *hooks;
    struct telemetry_parser stream;
    struct event *readable; /* NULL unless connected */
    char logged[256];       /* the last trouble */
    size_t length;
    char input[INPUT_SIZE];
};

static void log_trouble(struct feed *feed, const char *cause)
{
    if (strcmp(cause, feed->logged) != 0)
        log_message(LOG_WARNING, NO_SUBJECT, "no values from the gateway at %s: %s",
                    feed->endpoint.text, cause);
    text_copy(feed->logged, sizeof feed->logged, cause);
}

static void disconnect(struct feed *feed)
{
    if (!feed->readable)
        return;
    int fd = event_get_fd(feed->readable);
    event_free(feed->readable);
    close(fd);
    feed->readable = NULL;
    feed->length = 0;
    stream_reset(&feed->stream);
}

void feed_drop(struct feed *feed, const char *cause)
{
    log_trouble(feed, cause);
    disconnect(feed);
    feed->hooks->lost(feed->stream.owner);
}

/* NULL, or what is wrong. */
static const char *take_lines(struct feed *feed)
{
    char *line = feed->input, *end = feed->input + feed->length;
    for (char *newline; (newline = memchr(line, '\n', end - line)) != NULL; line = newline + 1)
        if (!stream_take(&feed->stream, line, newline - line))
            return feed->stream.problem;
    feed->length = end - line;
    memmove(feed->input, line, feed->length);
    return feed->length == INPUT_SIZE ? "it sends an overlong line" : NULL;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct feed *feed = argument;
    ssize_t length = read(fd, feed->input + feed->length, INPUT_SIZE - feed->length);
    if (length < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    feed->length += length > 0 ? (size_t)length : 0;
    const char *problem = length > 0 ? take_lines(feed) : "it has closed the connection";
    if (problem) {
        feed_drop(feed, problem);
        return;
    }
    if (feed->logged[0] && feed_is_running(feed)) {
        log_message(LOG_NOTICE, NO_SUBJECT, "the gateway answers again");
        feed->logged[0] = '\0';
    }
    feed->hooks->paused(feed->stream.owner);
}

/* A line this short is taken whole or not at all. */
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

static json_t *build_request(const struct mqtt_settings *settings)
{
    json_t *patterns = json_array();
    for (size_t i = 0; i < settings->tag_count; i++)
        json_array_append_new(patterns, json_string(settings->tags[i]));
    return json_pack("{s:s, s:s, s:o}", "command", "subscribe", "form", "telemetry", "patterns",
                     patterns);
}

void feed_connect(struct feed *feed)
{
    if (feed->readable)
        return;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 &&
        connect(fd, (struct sockaddr *)&feed->endpoint.address, feed->endpoint.length) == 0 &&
        send_line(fd, build_request(feed->stream.settings))) {
        feed->readable =
            required(event_new(feed->base, fd, EV_READ | EV_PERSIST, on_readable, feed));
        event_add(feed->readable, NULL);
        return;
    }
    log_trouble(feed, errno == ENOENT || errno == ECONNREFUSED ? "mbgated is not running"
                      : errno == EACCES ? "no permission; this user must be in the socket's group"
                                        : strerror(errno));
    if (fd >= 0)
        close(fd);
}

bool feed_is_running(const struct feed *feed)
{
    return feed->stream.phase == STREAM_RUNNING;
}

void feed_report(struct feed *feed, json_t *report)
{
    if (feed_is_running(feed))
        send_line(event_get_fd(feed->readable), report);
    else
        json_decref(report);
}

struct feed *feed_create(struct event_base *base, const char *path,
                         const struct mqtt_settings *settings, const struct tag_set *set,
                         const struct feed_hooks *hooks, void *owner)
{
    struct feed *feed = allocate(1, sizeof *feed);
    feed->base = base;
    feed->hooks = hooks;
    feed->stream = (struct telemetry_parser){&hooks->stream, owner, settings, set};
    endpoint_from_path(path, &feed->endpoint);
    return feed;
}

void feed_destroy(struct feed *feed)
{
    disconnect(feed);
    free(feed);
}
