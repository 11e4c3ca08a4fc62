#include "link.h"

#include <mbgate/base/memory.h>
#include <mbgate/model/settings/network.h>

#include <errno.h>
#include <netinet/tcp.h>
#include <sys/syscall.h>
#include <unistd.h>

#define KEEPALIVE_IDLE_SECONDS 30
#define KEEPALIVE_INTERVAL_SECONDS 10
#define KEEPALIVE_PROBES 3
#define SEND_BUFFER 65536
#define FEED_SIZE 4096
/* What was kept back follows the handshake within a round trip. */
#define ROUND_TRIP_MAX (2 * SECOND)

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
    *link = (struct link){
        .address = address_of(peer),
        .port = ntohs(((const struct sockaddr_in *)peer)->sin_port),
        .held_until = NEVER,
    };
    address_format(&link->address, link->name);
    inlet_open(&link->inlet, fd, now);
}

void link_close(struct link *link)
{
    channel_destroy(link->channel);
    close(link->inlet.fd);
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
    ssize_t length = inlet_read(&link->inlet, clock, bytes, sizeof bytes, &link->fed);
    if (length <= 0)
        return state_after(length);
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
        link->channel = channel_create(credentials, link->inlet.fd);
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

static enum link_state receive_records(struct link *link, const struct clock *clock,
                                       struct session *session)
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

enum link_state link_receive(struct link *link, const struct clock *clock, struct session *session)
{
    if (link->channel)
        return receive_records(link, clock, session);
    struct arrived arrived;
    ssize_t length = inlet_read(&link->inlet, clock, session->input + session->input_length,
                                input_room(session), &arrived);
    if (length <= 0)
        return state_after(length);
    /* A request counts from its last byte. */
    size_t early = arrived.first < arrived.last ? (size_t)length - 1 : 0;
    if (early)
        session_received(session, early, arrived.first);
    session_received(session, (size_t)length - early, arrived.last);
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
    ssize_t sent = syscall(SYS_sendto, link->inlet.fd, session->output, session->output_length,
                           MSG_NOSIGNAL, NULL, 0);
    if (sent < 0)
        return is_passing(errno);
    session_sent(session, (size_t)sent);
    return true;
}
