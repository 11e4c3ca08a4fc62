/* A pipe of bytes to a line's devices: a serial port, a TCP connection, or a test's fake. */
#pragma once

#include <mbgate/model/settings/settings.h>
#include <mbgate/model/writes/outcome.h>

struct transport_events {
    void (*opened)(void *owner);
    void (*received)(void *owner, const uint8_t *bytes, size_t length);
    /* It could not be opened, or it broke. It is closed by now. */
    void (*failed)(void *owner, const char *reason);
};

struct transport {
    /* Ends in `opened` or `failed`, perhaps before it returns. With `accept`, `opened` comes
     * unasked. */
    void (*open)(struct transport *transport);
    /* All or nothing, without waiting. Raises no event. */
    bool (*write)(struct transport *transport, const uint8_t *bytes, size_t length);
    /* Discards what is unsent, so that no request arrives late. Harmless when closed. */
    void (*close)(struct transport *transport);
    void (*destroy)(struct transport *transport);

    /* While open: how it falls short of its settings, in words; usually NULL. */
    const char *flaw;

    const struct transport_events *events; /* set by the owner */
    void *owner;
};

typedef struct transport *transport_factory(void *context, const struct line_settings *settings);

/*
 * Opens, locks and sets up a port. Returns a non-blocking descriptor, or -1 and the reason.
 * This and closing can take seconds.
 */
int serial_port_open(const struct line_settings *settings, char *reason, size_t size);
/* A driver drops what its hardware cannot do, and reports success. If it did, fills `flaw`. */
bool serial_port_keeps_format(int fd, const struct line_settings *settings, char *flaw,
                              size_t size);
void serial_port_close(int fd);
