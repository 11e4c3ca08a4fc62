/* Reads a master's bytes and cuts them into frames. */
#include "plant.h"

#include <mbgate/base/memory.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Far longer than a real slave waits, so that a busy host does not break a frame. */
#define UNFINISHED_RTU_LIMIT (100 * MILLISECOND)
#define UNFINISHED_LIMIT SECOND

/* These give the size of the first frame, or 0 if it cannot be told yet. */
static size_t rtu_size(const uint8_t *bytes, size_t length)
{
    if (length < 4)
        return 0;
    if (bytes[1] >= MODBUS_FC_READ_COILS && bytes[1] <= MODBUS_FC_WRITE_SINGLE_REGISTER)
        return 8;
    if (bytes[1] == MODBUS_FC_WRITE_MULTIPLE_COILS ||
        bytes[1] == MODBUS_FC_WRITE_MULTIPLE_REGISTERS)
        return length > 6 ? 9U + bytes[6] : 0;
    return rtu_crc(bytes, length) == 0 ? length : 0;
}

static size_t ascii_size(const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] == '\n')
            return i + 1;
        if (bytes[i] == ':' && i > 0)
            return i;
    }
    return 0;
}

static size_t first_frame_size(const struct connection *connection)
{
    if (connection->line->framing == FRAMING_RTU)
        return rtu_size(connection->bytes, connection->length);
    if (connection->line->framing == FRAMING_ASCII)
        return ascii_size(connection->bytes, connection->length);
    return connection->length < MBAP_HEADER ? 0 : 6U + get_be16(connection->bytes + 4);
}

static void consume(struct connection *connection, size_t size)
{
    connection->length -= size;
    memmove(connection->bytes, connection->bytes + size, connection->length);
}

static void reject(struct connection *connection, size_t size)
{
    char start[3 * 12 + 1] = "";
    for (size_t i = 0; i < size && i < 12; i++)
        snprintf(start + 3 * i, 4, " %02X", connection->bytes[i]);
    journal_violation(connection->line->plant->journal, "%s: an undecodable frame of %zu bytes:%s",
                      connection->line->name, size, start);
    consume(connection, size);
}

static void take_frames(struct connection *connection, usec_t arrival)
{
    enum framing framing = connection->line->framing;
    size_t size;
    while ((size = first_frame_size(connection)) && size <= connection->length) {
        struct frame frame = {0};
        if (frame_decode(framing, connection->bytes, size, &frame)) {
            consume(connection, size);
            connection->line->plant->request_came(connection, &frame, arrival);
        } else {
            /* Only ASCII marks where the next frame starts. */
            reject(connection, framing == FRAMING_ASCII ? size : connection->length);
        }
    }
    if (connection->length > FRAME_MAX)
        reject(connection, connection->length);
    usec_t limit = framing == FRAMING_RTU ? UNFINISHED_RTU_LIMIT : UNFINISHED_LIMIT;
    timer_arm(&connection->unfinished, connection->length ? arrival + limit : NEVER);
}

bool connection_read(struct connection *connection)
{
    struct sim_line *line = connection->line;
    uint8_t bytes[FRAME_MAX];
    ssize_t count = read(connection->fd, bytes, sizeof bytes);
    if (count < 0 && (errno == EAGAIN || errno == EINTR))
        return true;
    if (count <= 0) {
        connection_close(connection, false);
        return false;
    }
    /* Stamped after the read: a delay here can only make the master look more patient. */
    usec_t arrival = line_now(line);
    if (line->transport->bytes_came)
        line->transport->bytes_came(line->plant);
    if (connection->vanished)
        return true;
    if (line->echoes)
        connection_write(connection, bytes, (size_t)count);
    memcpy(connection->bytes + connection->length, bytes, (size_t)count);
    connection->length += (size_t)count;
    take_frames(connection, arrival);
    connection->mixed = false;
    connection_restart_idle_timer(connection);
    return true;
}

void connection_write(struct connection *connection, const uint8_t *bytes, size_t length)
{
    /* As on a wire, what nobody takes is lost. A closed socket is noticed by the next read. */
    if (!connection->vanished && write(connection->fd, bytes, length) < 0)
        return;
}

static void on_readable(evutil_socket_t fd, short what, void *connection)
{
    (void)fd;
    (void)what;
    connection_read(connection);
}

static void on_unfinished(void *owner)
{
    struct connection *connection = owner;
    size_t before = connection->length;
    if (connection_read(connection) && before && connection->length == before)
        reject(connection, before);
}

static void on_idle(void *owner)
{
    struct connection *connection = owner;
    if (connection->line->replies)
        connection_restart_idle_timer(connection);
    else if (!connection->vanished)
        connection_close(connection, false);
}

void connection_restart_idle_timer(struct connection *connection)
{
    usec_t limit = connection->line->tcp.idle_limit;
    timer_arm(&connection->idle, limit ? line_now(connection->line) + limit : NEVER);
}

struct connection *connection_create(struct sim_line *line, int fd)
{
    struct connection *connection = allocate(1, sizeof *connection);
    connection->next = line->connections;
    line->connections = connection;
    connection->line = line;
    connection->fd = fd;
    connection->readable =
        required(event_new(line->plant->base, fd, EV_READ | EV_PERSIST, on_readable, connection));
    event_add(connection->readable, NULL);
    timer_init(&connection->unfinished, line->plant->clock, on_unfinished, connection);
    timer_init(&connection->idle, line->plant->clock, on_idle, connection);
    connection_restart_idle_timer(connection);
    return connection;
}

void connection_close(struct connection *connection, bool reset)
{
    struct connection **link = &connection->line->connections;
    while (*link != connection)
        link = &(*link)->next;
    *link = connection->next;
    connection->line->plant->closing(connection);
    timer_cancel(&connection->unfinished);
    timer_cancel(&connection->idle);
    event_free(connection->readable);
    if (reset) {
        struct linger at_once = {.l_onoff = 1};
        setsockopt(connection->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    }
    close(connection->fd);
    free(connection);
}
