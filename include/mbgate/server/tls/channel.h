/* The server's end of one TLS connection. It writes to the socket; its owner reads for it. */
#pragma once

#include <mbgate/server/tls/credentials.h>

#define SUBJECT_SIZE 160

/* What a client's certificate says. The texts are printable. */
struct identity {
    char subject[SUBJECT_SIZE];
    char role[ROLE_SIZE];  /* empty if it has none */
    const char *role_flaw; /* why its role does not count, or NULL */
    int64_t expiry;        /* of the first certificate in its chain to run out */
};

enum channel_result {
    CHANNEL_DONE,
    CHANNEL_HUNGRY,  /* call channel_feed() with more bytes */
    CHANNEL_BLOCKED, /* call again when the socket is writable */
    CHANNEL_ENDED,   /* the client will send no more */
    CHANNEL_FAILED,  /* channel_cause() says why, unless the connection just broke */
};

struct channel *channel_create(struct credentials *credentials, int fd);
/* Takes NULL. Sends close_notify if it can, and leaves the socket open. */
void channel_destroy(struct channel *channel);

void channel_feed(struct channel *channel, const void *bytes, size_t length);
/* Whether bytes were fed beyond the record that is being read. */
bool channel_has_later_bytes(const struct channel *channel);
/* Whether channel_read() has anything to work on. */
bool channel_has_input(const struct channel *channel);

enum channel_result channel_shake_hands(struct channel *channel);
/* `length` is 0 unless the result is CHANNEL_DONE. One read never spans two records. */
enum channel_result channel_read(struct channel *channel, void *buffer, size_t room,
                                 size_t *length);
/* After CHANNEL_BLOCKED, the next call must begin with the same bytes. */
enum channel_result channel_write(struct channel *channel, const void *bytes, size_t count,
                                  size_t *length);

/* Both only after the handshake. The second judges the client anew, by other credentials. */
const struct identity *channel_identity(const struct channel *channel);
bool channel_is_trusted(struct channel *channel, struct credentials *credentials);

/* Empty if there is none to tell. */
const char *channel_cause(const struct channel *channel);
/* Whether the cause is a certificate that was shown. */
bool channel_refused_certificate(const struct channel *channel);
