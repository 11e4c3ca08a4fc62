/* Passes clients' requests, as they are, to one slave that has no driver. */
#pragma once

#include <mbgate/master/bus/write_source.h>
#include <mbgate/master/write/write_log.h>

struct routed_request {
    const struct route_settings *route;
    const uint8_t *pdu;
    size_t length;
    const char *client;
    const char *why_not_allowed; /* NULL if the client may write */
    struct write_source source;
};

struct relay_status {
    const struct station_status *station;
    const char *cause; /* while it is offline */
    uint64_t shared;   /* reads that were answered by another client's exchange */
};

/* Its station waits until station_start(). */
struct relay *relay_create(struct bus *bus, const struct route_settings *route,
                           struct write_log *log);
void relay_destroy(struct relay *relay);
/* For a route to the same slave. */
void relay_configure(struct relay *relay, const struct route_settings *route);
struct station *relay_station(const struct relay *relay);
struct relay_status relay_status(const struct relay *relay);
bool relay_is_writing(const struct relay *relay);

/* The ticket gets the slave's reply in `outcome.reply`, or the gateway's own exception. */
void relay_pass(struct relay *relay, const struct routed_request *routed, struct ticket *ticket);
/* Drops the writes that wait, where a reload has withdrawn their right. */
void relay_revoke(struct relay *relay, const struct settings *settings);
