/* The listeners for Modbus/TCP, RTU over TCP and TLS, and their clients. */
#pragma once

#include <mbgate/server/listeners/listeners.h>
#include <mbgate/server/service.h>
#include <mbgate/server/tls/channel.h>

enum port_kind {
    PORT_PLAIN,
    PORT_RTU,
    PORT_TLS,
    PORT_KINDS,
};

struct server_status {
    size_t clients, rtu_clients, handshakes;
    uint64_t accepted, refused, evicted;
    uint64_t requests, exceptions;
};

struct client_status {
    char address[INET6_ADDRSTRLEN];
    unsigned port;
    struct identity identity; /* zeroed on the plain port */
    enum framing framing;
    bool may_write;
    usec_t connected_for, idle_for;
    uint64_t requests;
};

struct server *server_create(struct event_base *base, struct plant *plant);
void server_destroy(struct server *server);
struct listeners *server_listeners(struct server *server, enum port_kind kind);
/*
 * Must follow each plant_apply(). New access rules bind the connections that exist. `credentials`
 * are NULL without TLS.
 */
void server_refresh(struct server *server, struct credentials *credentials);
const struct credentials *server_credentials(const struct server *server);

const struct service *server_service(const struct server *server);
struct server_status server_status(const struct server *server);
/* One for each of `server_status().clients`. The caller frees them. */
struct client_status *server_list_clients(const struct server *server);
/* For each file of `server.tls` that runs out, and for the first of the clients' certificates. */
void server_each_expiry(const struct server *server,
                        void (*visit)(void *context, const char *of,
                                      const struct validity *validity),
                        void *context);
