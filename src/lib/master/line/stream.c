#include <mbgate/master/line/stream.h>

#include <mbgate/base/memory.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct stream *stream = argument;
    struct transport *transport = &stream->transport;
    uint8_t bytes[1024];
    ssize_t length = read(fd, bytes, sizeof bytes);
    if (length > 0) {
        stream->unheard = false;
        transport->events->received(transport->owner, bytes, (size_t)length);
        return;
    }
    if (length < 0 && (errno == EAGAIN || errno == EINTR))
        return;

    const char *cause = length < 0 ? strerror(errno) : "closed by the other end";
    if (line_is_serial(&stream->settings))
        cause = "the adapter was unplugged or has failed";
    char place[REASON_SIZE];
    char reason[REASON_SIZE];
    line_settings_describe(&stream->settings, place, sizeof place);
    snprintf(reason, sizeof reason, "lost %s: %s", place, cause);
    /* At once: while the descriptor is open, a returning adapter gets another name. */
    transport->close(transport);
    transport->events->failed(transport->owner, reason);
}

void stream_opened(struct stream *stream, int fd)
{
    stream->event =
        required(event_new(stream->base, fd, EV_READ | EV_PERSIST, on_readable, stream));
    event_add(stream->event, NULL);
    stream->unheard = false;
    stream->transport.events->opened(stream->transport.owner);
}

int stream_detach(struct stream *stream)
{
    if (!stream->event)
        return -1;
    int fd = event_get_fd(stream->event);
    event_free(stream->event);
    stream->event = NULL;
    return fd;
}

bool stream_write(struct transport *transport, const uint8_t *bytes, size_t length)
{
    struct stream *stream = CONTAINER_OF(transport, struct stream, transport);
    stream->unheard = true;
    return write(event_get_fd(stream->event), bytes, length) == (ssize_t)length;
}
