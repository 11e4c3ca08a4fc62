/* Addresses of clients and listeners, as text and as rules. */
#pragma once

#include <mbgate/base/log.h>
#include <mbgate/model/settings/settings.h>

/* Splits "host", "host:port" or "[IPv6]:port". `port` is kept if the text has none. */
bool split_host_port(const char *text, char *host, size_t host_size, unsigned *port);
/* Numeric addresses only, and "localhost". */
bool endpoint_parse(const char *text, unsigned default_port, struct endpoint *endpoint);
/* False if the path is empty or too long. */
bool endpoint_from_path(const char *path, struct endpoint *endpoint);
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);
/* 0 for a path. */
unsigned endpoint_port(const struct endpoint *endpoint);

/* NULL on success, or what is wrong with the text. */
const char *network_parse(const char *text, struct network *network);
bool network_list_contains(const struct network_list *list, const struct in6_addr *address);

/* Tells the log which line would let the client in. */
void log_refused_reader(struct log_limit *limit, usec_t now, const char *client);

/* IPv4 comes back mapped, so that one client has one address whichever socket it used. */
struct in6_addr address_of(const struct sockaddr *address);
/* A mapped address is written as plain IPv4. `out` holds INET6_ADDRSTRLEN. */
void address_format(const struct in6_addr *address, char *out);
