/* A client's connection as a stream of dated bytes, with or without TLS. */
#pragma once

#include <mbgate/server/service.h>
#include <mbgate/server/tls/channel.h>

/* How early the bytes of one read may have come. More is often known of the last byte. */
struct arrived {
    usec_t first, last;
};

struct link {
    int fd;
    usec_t empty_at;   /* whatever is unread came after this */
    uint32_t segments; /* at least so many have been read to their end */
    struct in6_addr address;
    unsigned port;
    char name[INET6_ADDRSTRLEN];
    bool speaks_rtu;

    struct channel *channel; /* NULL on the plain port, and until a handshake begins */
    struct arrived fed;      /* of the bytes that the channel got last */
    /*
     * A client such as stunnel keeps its first request back until the handshake ends. So whatever
     * comes before `held_until` is older by the time for which we held the handshake up.
     */
    usec_t held_for, held_until;
};

enum link_state {
    LINK_OPEN,
    LINK_ENDED, /* the client has sent all that it will */
    LINK_LOST,
};

/* For a connection that has just been accepted, however long it waited for that. */
void link_open(struct link *link, int fd, const struct sockaddr *peer, usec_t now);
void link_close(struct link *link);
/* Call it every LOOKOUT_INTERVAL, so that a quiet connection's next bytes do not count as old. */
void link_look(struct link *link, usec_t now);

/* One step. `credentials` serve from the first. */
enum channel_result link_shake_hands(struct link *link, const struct clock *clock,
                                     struct credentials *credentials);

/* Adds to the session's input, which must have room. */
enum link_state link_receive(struct link *link, const struct clock *clock, struct session *session);
/* Whether there is more to receive although the socket may not be readable. */
static inline bool link_has_input(const struct link *link)
{
    return link->channel && channel_has_input(link->channel);
}
/* Takes from the session's output as much as can go now. False if the connection is lost. */
bool link_send(struct link *link, struct session *session);
