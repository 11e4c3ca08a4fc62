/* The Modbus/TCP listener and its clients. */
#pragma once

#include <mbgate/listeners/listeners.h>
#include <mbgate/plant/plant.h>

struct server_status {
    size_t clients;
    uint64_t accepted, refused, evicted;
    uint64_t requests, exceptions;
};

struct client_status {
    const char *address;
    unsigned port;
    bool may_write;
    usec_t connected_for, idle_for;
    uint64_t requests;
};

struct server *server_create(struct event_base *base, struct plant *plant);
void server_destroy(struct server *server);
struct listeners *server_listeners(struct server *server);
/* Must follow each plant_apply(). New access rules bind the connections that exist. */
void server_refresh(struct server *server);

struct server_status server_status(const struct server *server);
/* A point of block 0, as a client of the table with this unit id would read it. 0 if none would. */
value_t server_status_value(const struct server *server, unsigned unit, unsigned address,
                            enum type type);
void server_each_client(const struct server *server,
                        void (*visit)(void *context, const struct client_status *client),
                        void *context);
