/* The part that serial ports and sockets have in common: a descriptor watched by the loop. */
#pragma once

#include <mbgate/master/line/transport.h>

#include <event2/event.h>

struct stream {
    struct transport transport;
    struct event_base *base;
    struct line_settings settings;
    struct event *event; /* NULL while closed */
    bool unheard;        /* nothing has come since the last write */
};

/* Starts reading from `fd`, and raises `opened`. */
void stream_opened(struct stream *stream, int fd);
/* Likewise for a TCP connection, which it first sets up to notice a dead peer. */
void stream_connected(struct stream *stream, int fd);
/* Closes a TCP connection with a reset. Harmless with -1. */
void socket_reset(int fd);
/* Stops reading. Returns the descriptor for the caller to close, or -1. */
int stream_detach(struct stream *stream);
bool stream_write(struct transport *transport, const uint8_t *bytes, size_t length);

struct transport *serial_transport_create(struct event_base *base,
                                          const struct line_settings *settings);
struct transport *tcp_transport_create(struct event_base *base,
                                       const struct line_settings *settings);
