#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#define MAPPED_PREFIX 96

static bool parse_decimal(const char *text, unsigned highest, unsigned *number)
{
    size_t digits = strspn(text, "0123456789");
    if (digits == 0 || digits > 5 || text[digits] != '\0')
        return false;
    *number = (unsigned)strtoul(text, NULL, 10);
    return *number <= highest;
}

bool split_host_port(const char *text, char *host, size_t host_size, unsigned *port)
{
    bool bracketed = text[0] == '[';
    const char *start = text + bracketed;
    size_t length = strcspn(start, bracketed ? "]" : ":");
    if (length == 0 || length >= host_size || (bracketed && start[length] != ']'))
        return false;
    text_copy(host, length + 1, start);
    struct in6_addr ignored;
    if (bracketed && inet_pton(AF_INET6, host, &ignored) != 1)
        return false;
    const char *rest = start + length + bracketed;
    return *rest == '\0' || (*rest == ':' && parse_decimal(rest + 1, 65535, port) && *port > 0);
}

bool endpoint_parse(const char *text, unsigned default_port, struct endpoint *endpoint)
{
    char host[INET6_ADDRSTRLEN];
    unsigned port = default_port;
    *endpoint = (struct endpoint){0};
    if (!split_host_port(text, host, sizeof host, &port))
        return false;
    if (strcasecmp(host, "localhost") == 0)
        text_copy(host, sizeof host, "127.0.0.1");
    struct sockaddr_in *v4 = (struct sockaddr_in *)&endpoint->address;
    struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)&endpoint->address;
    if (inet_pton(AF_INET, host, &v4->sin_addr) == 1) {
        v4->sin_family = AF_INET;
        v4->sin_port = htons((uint16_t)port);
        endpoint->length = sizeof *v4;
        snprintf(endpoint->text, sizeof endpoint->text, "%s:%u", host, port);
    } else if (inet_pton(AF_INET6, host, &v6->sin6_addr) == 1) {
        v6->sin6_family = AF_INET6;
        v6->sin6_port = htons((uint16_t)port);
        endpoint->length = sizeof *v6;
        snprintf(endpoint->text, sizeof endpoint->text, "[%s]:%u", host, port);
    }
    return endpoint->length != 0;
}

bool endpoint_from_path(const char *path, struct endpoint *endpoint)
{
    *endpoint = (struct endpoint){.length = sizeof(struct sockaddr_un)};
    struct sockaddr_un *local = (struct sockaddr_un *)&endpoint->address;
    local->sun_family = AF_UNIX;
    text_copy(local->sun_path, sizeof local->sun_path, path);
    text_copy(endpoint->text, sizeof endpoint->text, path);
    return path[0] != '\0' && strlen(path) < sizeof local->sun_path;
}

bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->length == b->length && memcmp(&a->address, &b->address, a->length) == 0 &&
           a->ipv6_only == b->ipv6_only;
}

unsigned endpoint_port(const struct endpoint *endpoint)
{
    if (endpoint->address.ss_family == AF_UNIX)
        return 0;
    /* The port has the same place in IPv4 and IPv6. */
    return ntohs(((const struct sockaddr_in *)&endpoint->address)->sin_port);
}

static struct in6_addr mapped(struct in_addr address)
{
    struct in6_addr result = {.s6_addr = {[10] = 0xFF, [11] = 0xFF}};
    memcpy(result.s6_addr + 12, &address, sizeof address);
    return result;
}

static bool bit_at(const struct in6_addr *address, unsigned index)
{
    return address->s6_addr[index / 8] & 0x80 >> index % 8;
}

const char *network_parse(const char *text, struct network *network)
{
    char host[INET6_ADDRSTRLEN];
    size_t length = strcspn(text, "/");
    text_copy(host, length < sizeof host ? length + 1 : 1, text);
    struct in_addr v4;
    unsigned base = 0;
    if (inet_pton(AF_INET, host, &v4) == 1) {
        network->address = mapped(v4);
        base = MAPPED_PREFIX;
    } else if (inet_pton(AF_INET6, host, &network->address) != 1) {
        return "is not an IPv4 or IPv6 address (host names are not accepted here)";
    }
    unsigned prefix = 128 - base;
    if (text[length] && !parse_decimal(text + length + 1, 128 - base, &prefix))
        return base ? "needs a prefix length from 0 to 32" : "needs a prefix length from 0 to 128";
    network->prefix = base + prefix;
    for (unsigned bit = network->prefix; bit < 128; bit++)
        if (bit_at(&network->address, bit))
            return "could mean one host or its whole network: leave out the prefix length, or "
                   "zero the host's part of the address";
    return NULL;
}

bool network_list_contains(const struct network_list *list, const struct in6_addr *address)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct network *network = &list->networks[i];
        /* "::/0" is about IPv6 clients; it must not let in IPv4 ones unawares. */
        if (IN6_IS_ADDR_V4MAPPED(address) && network->prefix < MAPPED_PREFIX)
            continue;
        unsigned bit = 0;
        while (bit < network->prefix && bit_at(address, bit) == bit_at(&network->address, bit))
            bit++;
        if (bit == network->prefix)
            return true;
    }
    return false;
}

void log_refused_reader(struct log_limit *limit, usec_t now, const char *client)
{
    log_limited(limit, now, LOG_WARNING, (struct log_subject){.client = client},
                "refused %s; to let it in, add allow_read = [ \"%s\" ]; to server", client, client);
}

struct in6_addr address_of(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return mapped(((const struct sockaddr_in *)address)->sin_addr);
    if (address->sa_family == AF_INET6)
        return ((const struct sockaddr_in6 *)address)->sin6_addr;
    return in6addr_any;
}

void address_format(const struct in6_addr *address, char *out)
{
    if (IN6_IS_ADDR_V4MAPPED(address))
        inet_ntop(AF_INET, address->s6_addr + 12, out, INET6_ADDRSTRLEN);
    else
        inet_ntop(AF_INET6, address, out, INET6_ADDRSTRLEN);
}
