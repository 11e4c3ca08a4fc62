/*
 * The kernel dates only the latest bytes: it merges the segments that wait, and a merged one takes
 * the newer SO_TIMESTAMP, which is wall time besides. So TCP_INFO dates the last byte, and those
 * before it count from when the socket was last seen empty.
 */
#include "link.h"

#include <mbgate/base/memory.h>
#include <mbgate/model/settings/network.h>
#include <mbgate/server/listeners/listeners.h>

#include <errno.h>
#include <linux/tcp.h>
#include <sys/syscall.h>
#include <unistd.h>

#define KEEPALIVE_IDLE_SECONDS 30
#define KEEPALIVE_INTERVAL_SECONDS 10
#define KEEPALIVE_PROBES 3
#define SEND_BUFFER 65536
#define FEED_SIZE 4096
/* What was kept back follows the handshake within a round trip. */
#define ROUND_TRIP_MAX (2 * SECOND)
/* Bytes that cannot be older than this count as new, which spares a busy client any system call. */
#define NEGLIGIBLE_WAIT (20 * MILLISECOND)

static bool ask_kernel(int fd, struct tcp_info *info)
{
    *info = (struct tcp_info){0};
    return getsockopt(fd, IPPROTO_TCP, TCP_INFO, info, &(socklen_t){sizeof *info}) == 0;
}

void link_open(struct link *link, int fd, const struct sockaddr *peer, usec_t now)
{
    static const int options[][3] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},
        {SOL_SOCKET, SO_SNDBUF, SEND_BUFFER},
        {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS},
        {IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS},
        {IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES},
    };
    for (size_t i = 0; i < COUNT_OF(options); i++)
        setsockopt(fd, options[i][0], options[i][1], &options[i][2], sizeof(int));
    struct tcp_info info;
    ask_kernel(fd, &info);
    *link = (struct link){
        .fd = fd,
        /* Until something is sent, this is the age of the connection. */
        .empty_at = now - info.tcpi_last_data_sent * MILLISECOND,
        .address = address_of(peer),
        .port = ntohs(((const struct sockaddr_in *)peer)->sin_port),
        .held_until = NEVER,
    };
    address_format(&link->address, link->name);
}

void link_close(struct link *link)
{
    channel_destroy(link->channel);
    close(link->fd);
}

void link_look(struct link *link, usec_t now)
{
    if (socket_is_drained(link->fd))
        link->empty_at = now;
}

/* Once the process has had a thread, recv() also sets up thread cancellation, on every call. */
static ssize_t read_socket(const struct link *link, void *buffer, size_t room)
{
    return syscall(SYS_recvfrom, link->fd, buffer, room, 0, NULL, NULL);
}

/* Dates the bytes that have just been read. */
static struct arrived date_by_kernel(struct link *link, usec_t now)
{
    struct arrived arrived = {link->empty_at, link->empty_at};
    struct tcp_info info;
    /* In this order, so that the answer is not about bytes that came after the read. */
    if (ask_kernel(link->fd, &info) && socket_is_drained(link->fd)) {
        arrived.last = usec_max(link->empty_at, now - info.tcpi_last_data_recv * MILLISECOND);
        if (info.tcpi_data_segs_in - link->segments == 1)
            arrived.first = arrived.last;
        link->empty_at = now;
        link->segments = info.tcpi_data_segs_in;
    }
    return arrived;
}

/* Likewise, if they count as new. `took_all` says that the read had room to spare. */
static bool date_as_new(struct link *link, usec_t now, bool took_all)
{
    if (now - link->empty_at >= NEGLIGIBLE_WAIT || !took_all)
        return false;
    link->empty_at = now;
    link->segments++;
    return true;
}

static bool is_passing(int error)
{
    return error == EAGAIN || error == EINTR;
}

static enum link_state state_after(ssize_t length)
{
    if (length == 0)
        return LINK_ENDED;
    return length > 0 || is_passing(errno) ? LINK_OPEN : LINK_LOST;
}

/* Only once the channel has used up the last feed, so that all that it holds has one date. */
static enum link_state feed(struct link *link, const struct clock *clock)
{
    if (channel_has_input(link->channel))
        return LINK_OPEN;
    uint8_t bytes[FEED_SIZE];
    ssize_t length = read_socket(link, bytes, sizeof bytes);
    if (length <= 0)
        return state_after(length);
    usec_t now = clock_now(clock);
    link->fed = date_as_new(link, now, length < FEED_SIZE) ? (struct arrived){now, now}
                                                           : date_by_kernel(link, now);
    channel_feed(link->channel, bytes, (size_t)length);
    if (link->fed.first < link->held_until)
        link->fed.first -= link->held_for;
    if (link->fed.last < link->held_until)
        link->fed.last -= link->held_for;
    return LINK_OPEN;
}

enum channel_result link_shake_hands(struct link *link, const struct clock *clock,
                                     struct credentials *credentials)
{
    if (!link->channel) {
        link->channel = channel_create(credentials, link->fd);
        link->fed.last = clock_now(clock);
    }
    if (feed(link, clock) != LINK_OPEN)
        return CHANNEL_ENDED;
    enum channel_result result = channel_shake_hands(link->channel);
    usec_t now = clock_now(clock);
    link->held_for = now - link->fed.last; /* which has the earlier steps' share in it */
    if (result == CHANNEL_DONE)
        link->held_until = now + ROUND_TRIP_MAX;
    return result;
}

static size_t input_room(const struct session *session)
{
    return sizeof session->input - session->input_length;
}

/* Not inlined, so that a plain client does not pay for its frame. */
__attribute__((noinline)) static enum link_state
receive_records(struct link *link, const struct clock *clock, struct session *session)
{
    enum link_state state = feed(link, clock);
    while (input_room(session) > 0 && channel_has_input(link->channel)) {
        size_t length;
        enum channel_result result = channel_read(
            link->channel, session->input + session->input_length, input_room(session), &length);
        if (result == CHANNEL_HUNGRY)
            break;
        if (result != CHANNEL_DONE)
            return result == CHANNEL_ENDED ? LINK_ENDED : LINK_LOST;
        session_received(session, length,
                         channel_has_later_bytes(link->channel) ? link->fed.first : link->fed.last);
        link->held_for = 0;
    }
    return state;
}

/* Not inlined, so that a busy client does not pay for its frame. */
__attribute__((noinline)) static void receive_after_pause(struct link *link, usec_t now,
                                                          struct session *session, size_t length)
{
    /* `empty_at` stays: the process may have been stopped between the read and `now`. */
    if (now - link->empty_at < LOOKOUT_INTERVAL && !session_needs_date(session, length)) {
        link->segments++;
        session_received(session, length, now);
        return;
    }
    struct arrived arrived = date_by_kernel(link, now);
    /* A request counts from its last byte. */
    size_t early = arrived.first < arrived.last ? length - 1 : 0;
    if (early)
        session_received(session, early, arrived.first);
    session_received(session, length - early, arrived.last);
}

enum link_state link_receive(struct link *link, const struct clock *clock, struct session *session)
{
    if (link->channel)
        return receive_records(link, clock, session);
    ssize_t length = read_socket(link, session->input + session->input_length, input_room(session));
    if (length <= 0)
        return state_after(length);
    usec_t now = clock_now(clock);
    if (date_as_new(link, now, (size_t)length < input_room(session)))
        session_received(session, (size_t)length, now);
    else
        receive_after_pause(link, now, session, (size_t)length);
    return LINK_OPEN;
}

bool link_send(struct link *link, struct session *session)
{
    if (session->output_length == 0)
        return true;
    if (link->channel) {
        size_t sent;
        enum channel_result result =
            channel_write(link->channel, session->output, session->output_length, &sent);
        session_sent(session, sent);
        return result == CHANNEL_DONE || result == CHANNEL_BLOCKED;
    }
    /* Not send(), which would set up thread cancellation on every call. */
    ssize_t sent = syscall(SYS_sendto, link->fd, session->output, session->output_length,
                           MSG_NOSIGNAL, NULL, 0);
    if (sent < 0)
        return is_passing(errno);
    session_sent(session, (size_t)sent);
    return true;
}
