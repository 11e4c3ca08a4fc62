/* One read at a time, over a serial port or a TCP connection. */
#include "scan.h"

#include <mbgate/master/line/line.h>

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define CONNECT_TIMEOUT (5 * SECOND)
#define LONGEST_NOISE_WAIT (500 * MILLISECOND)
#define LOSSES_TO_GIVE_UP 8

static int open_connection(const struct line_settings *setup, char *reason, size_t size)
{
    struct addrinfo *addresses = NULL;
    int error = getaddrinfo(setup->host, phrase_of("%u", setup->port).text,
                            &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &addresses);
    int fd = -1;
    for (const struct addrinfo *each = addresses; each && fd < 0 && !stop_requested();
         each = each->ai_next)
        fd = connect_within(each->ai_addr, each->ai_addrlen, CONNECT_TIMEOUT);
    if (fd < 0 && !stop_requested())
        snprintf(reason, size, "cannot connect to %s port %u: %s", setup->host, setup->port,
                 error ? gai_strerror(error) : strerror(errno));
    if (addresses)
        freeaddrinfo(addresses);
    return fd;
}

void scan_port_close(struct scan_port *port)
{
    if (port->fd >= 0 && line_is_serial(port->setup))
        serial_port_close(port->fd);
    else if (port->fd >= 0)
        close(port->fd);
    port->fd = -1;
}

static bool open_port(struct scan_port *port, const struct line_settings *setup)
{
    if (port->fd >= 0 && port->setup == setup)
        return true;
    scan_port_close(port);
    wait_for(-1, 0, port->quiet_until);
    port->setup = setup;
    port->fd = (line_is_serial(setup) ? serial_port_open : open_connection)(setup, port->problem,
                                                                            sizeof port->problem);
    /* A device that answered would be reported with a format that it does not have. */
    if (port->fd >= 0 && line_is_serial(setup) &&
        !serial_port_keeps_format(port->fd, setup, port->flaw, sizeof port->flaw))
        scan_port_close(port);
    return port->fd >= 0;
}

static enum result lose_link(struct scan_port *port)
{
    scan_port_close(port);
    port->quiet_until = time_on(CLOCK_MONOTONIC) + port->pause;
    if (++port->losses == LOSSES_TO_GIVE_UP)
        snprintf(port->problem, sizeof port->problem, "%s",
                 line_is_serial(port->setup)
                     ? "the port keeps failing"
                     : "the device keeps closing the connection; it may allow only one, and the "
                       "daemon or another program may have that");
    return RESULT_LINK_LOST;
}

/* A late reply is thrown away, and its device gets the same pause as after any other. */
static bool await_silence(struct scan_port *port)
{
    usec_t latest = time_on(CLOCK_MONOTONIC) + LONGEST_NOISE_WAIT;
    uint8_t bytes[FRAME_MAX];
    while (time_on(CLOCK_MONOTONIC) < latest && wait_for(port->fd, POLLIN, port->quiet_until)) {
        if (read(port->fd, bytes, sizeof bytes) <= 0)
            return false;
        port->quiet_until = time_on(CLOCK_MONOTONIC) + port->pause;
    }
    return true;
}

static enum result await_reply(struct scan_port *port, const struct frame *request,
                               const uint8_t *sent, size_t sent_length, struct pdu *reply)
{
    enum framing framing = port->setup->framing;
    size_t characters = sent_length + frame_size(framing, pdu_reply_length(&request->pdu));
    usec_t deadline = time_on(CLOCK_MONOTONIC) + port->timeout +
                      (usec_t)characters * line_character_time(port->setup);
    uint8_t bytes[4 * FRAME_MAX];
    size_t length = 0;
    enum result result = RESULT_TIMEOUT;
    while (!result_is_reply(result) && length < sizeof bytes &&
           wait_for(port->fd, POLLIN, deadline)) {
        ssize_t count = read(port->fd, bytes + length, sizeof bytes - length);
        if (count <= 0)
            return lose_link(port);
        length += (size_t)count;
        port->quiet_until = time_on(CLOCK_MONOTONIC) + port->pause;
        bool echoed = length >= sent_length && memcmp(bytes, sent, sent_length) == 0;
        size_t start = echoed ? sent_length : 0;
        result = length == start
                     ? RESULT_TIMEOUT
                     : frame_find_reply(framing, 0, request, bytes + start, length - start, reply)
                           .result;
    }
    port->losses = 0;
    return result;
}

enum result scan_port_read(struct scan_port *port, const struct line_settings *setup,
                           unsigned address, struct span span, uint16_t *values)
{
    if (port->problem[0] || stop_requested() || !open_port(port, setup))
        return RESULT_LINK_LOST;
    if (!await_silence(port) || stop_requested())
        return lose_link(port);
    struct frame request = {++port->transaction, (uint8_t)address};
    pdu_build_read(&request.pdu, span);
    uint8_t sent[FRAME_MAX];
    size_t length = frame_encode(setup->framing, &request, sent);
    ssize_t written = line_is_serial(setup) ? write(port->fd, sent, length)
                                            : send(port->fd, sent, length, MSG_NOSIGNAL);
    if (written != (ssize_t)length)
        return lose_link(port);

    struct pdu reply;
    enum result result = await_reply(port, &request, sent, length, &reply);
    if (result == RESULT_OK)
        pdu_reply_values(&reply, span, values);
    /* With these, a gateway says that nothing answered behind it. */
    if (result == RESULT_EXCEPTION &&
        (reply.bytes[1] == EXCEPTION_NO_PATH || reply.bytes[1] == EXCEPTION_NO_ANSWER))
        return RESULT_TIMEOUT;
    return result;
}
