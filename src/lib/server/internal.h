#pragma once

#include <mbgate/server/service.h>

struct table {
    struct device *blocks[BLOCK_LAST + 1];
};

/* What a unit id leads to: one of these, or nothing. */
struct route {
    struct table *table;
    struct device *view;
    const struct route_settings *slave;
    struct map *map;
};

struct service {
    struct plant *plant;
    struct clock *clock;
    struct failsafe *failsafe;
    const struct network_list *feeders; /* the failsafe's clients; NULL without one */
    unsigned refreshes;
    struct route routes[UNIT_COUNT];
    struct table *tables; /* that `routes` point to */
    enum quality tolerated;
    size_t clients;
    struct log_limit broadcast_limit;
    uint64_t requests, exceptions;
    uint64_t outcomes; /* of requests that went by a ticket */
};

static inline unsigned session_unit(const struct session *session)
{
    return session->header[MBAP_HEADER - 1];
}

static inline unsigned session_function(const struct session *session)
{
    return session->header[MBAP_HEADER];
}

/* Where the reply's PDU goes. There is room for any. */
static inline uint8_t *session_reply_pdu(struct session *session)
{
    return session->output + session->output_length + MBAP_HEADER;
}

/* session.c. Each ends the request. */
void session_reply(struct session *session, size_t pdu_length);
void session_refuse(struct session *session, unsigned code);

/* dispatch.c. Each replies, or sets `waiting` and gives the session's ticket away. */
void dispatch(struct session *session, const uint8_t *pdu, size_t length);
void dispatch_read_after_write(struct session *session);

/* table.c. Writes the reply PDU and returns its length. */
size_t table_read(const struct service *service, const struct table *table,
                  const struct request *request, usec_t asked_at, uint8_t *out);
bool table_has(const struct table *table, struct span span);
/* The device whose block holds the address, or NULL. */
struct device *table_device(const struct table *table, unsigned address);

/* status_block.c. One value for each address of `span`, words or bits by its space. */
void status_block_read(const struct service *service, const struct table *table, struct span span,
                       uint16_t *values);

/* diagnostics.c. FC8 and FC43; each writes the reply PDU and returns its length. */
size_t answer_echo(const uint8_t *request, size_t length, uint8_t *out);
size_t answer_identification(const struct route *route, const uint8_t *request, size_t length,
                             uint8_t *out);
