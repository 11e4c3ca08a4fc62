/* A line on a loopback port. */
#include "plant.h"

#include <mbgate/base/memory.h>

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define CONNECTIONS_MAX 32

static bool peer_has_left(const struct connection *connection)
{
    struct pollfd state = {.fd = connection->fd, .events = POLLRDHUP};
    return poll(&state, 1, 0) > 0;
}

/* A master that reconnects may be accepted before its old connection's end has been read. */
static void close_abandoned(struct sim_line *line)
{
    struct connection *next;
    for (struct connection *each = line->connections; each; each = next) {
        next = each->next;
        while (peer_has_left(each) && connection_read(each))
            continue;
    }
}

static bool has_room(struct sim_line *line)
{
    unsigned count = 0;
    for (const struct connection *each = line->connections; each; each = each->next) {
        if (line_is_xport(line) && !each->vanished) {
            journal_violation(line->plant->journal, "%s: a second connection", line->name);
            return false;
        }
        count++;
    }
    return count < CONNECTIONS_MAX;
}

static void on_acceptable(evutil_socket_t listener, short what, void *owner)
{
    (void)what;
    struct sim_line *line = owner;
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return;
    line->connection_count++;
    close_abandoned(line);
    if (!has_room(line)) {
        close(fd);
        return;
    }
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    connection_create(line, fd);
}

static void release(struct sim_line *line)
{
    if (line->tcp.fd >= 0)
        close(line->tcp.fd);
    line->tcp.fd = -1;
}

static bool reserve_port(struct sim_line *line)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)line->tcp.port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int fd = line->tcp.fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&address, size) < 0 ||
        getsockname(fd, (struct sockaddr *)&address, &size) < 0) {
        release(line);
        return false;
    }
    line->tcp.port = ntohs(address.sin_port);
    snprintf(line->endpoint, sizeof line->endpoint, "127.0.0.1:%u", line->tcp.port);
    return true;
}

static bool plug(struct sim_line *line)
{
    if ((line->tcp.fd < 0 && !reserve_port(line)) || listen(line->tcp.fd, CONNECTIONS_MAX) < 0)
        return false;
    line->tcp.acceptable = required(
        event_new(line->plant->base, line->tcp.fd, EV_READ | EV_PERSIST, on_acceptable, line));
    event_add(line->tcp.acceptable, NULL);
    return true;
}

/* A socket that is bound but does not listen refuses connections and keeps the port ours. */
static void unplug(struct sim_line *line)
{
    event_free(line->tcp.acceptable);
    release(line);
    reserve_port(line);
}

const struct sim_transport tcp_transport = {
    .plug = plug, .unplug = unplug, .release = release, .is_network = true};
