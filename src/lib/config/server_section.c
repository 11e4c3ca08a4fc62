/* The groups `server`, `control` and `http`. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>
#include <mbgate/model/settings/network.h>

#include <stdlib.h>
#include <string.h>

#define HTTP_DEFAULT_PORT 8502
#define RTU_DEFAULT_PORT 5020
#define TLS_DEFAULT_PORT 802
#define NETWORKS_MAX 1024

static bool is_wildcard(const struct endpoint *endpoint)
{
    return strncmp(endpoint->text, "0.0.0.0:", 8) == 0 || strncmp(endpoint->text, "[::]:", 5) == 0;
}

bool endpoints_clash(const struct endpoint *a, const struct endpoint *b)
{
    return a->address.ss_family == b->address.ss_family && endpoint_port(a) == endpoint_port(b) &&
           (is_wildcard(a) || is_wildcard(b) || strcmp(a->text, b->text) == 0);
}

static const struct endpoint *find_clash(const struct endpoint_list *list,
                                         const struct endpoint *endpoint)
{
    for (size_t i = 0; i < list->count; i++)
        if (endpoints_clash(&list->endpoints[i], endpoint))
            return &list->endpoints[i];
    return NULL;
}

const struct endpoint *find_listener_clash(const struct settings *settings,
                                           const struct endpoint *endpoint)
{
    const struct endpoint_list *lists[] = {&settings->listen, &settings->rtu_listen,
                                           &settings->tls_listen, &settings->http_listen};
    const struct endpoint *clash = NULL;
    for (size_t i = 0; !clash && i < COUNT_OF(lists); i++)
        clash = find_clash(lists[i], endpoint);
    return clash;
}

/* "[::]" alone takes IPv4 clients too. Beside an IPv4 listener on its port it must not. */
static void separate_families(struct endpoint_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        for (size_t k = 0; k < list->count; k++)
            list->endpoints[i].ipv6_only |=
                list->endpoints[i].address.ss_family == AF_INET6 &&
                list->endpoints[k].address.ss_family == AF_INET &&
                endpoint_port(&list->endpoints[i]) == endpoint_port(&list->endpoints[k]);
}

static void read_endpoints(struct reader *reader, const char *key, unsigned default_port,
                           const struct settings *settings, struct endpoint_list *list)
{
    const config_setting_t *setting = read_setting(reader, key);
    unsigned count = list_length(setting);
    if (setting && (count == 0 || count > ENDPOINTS_MAX)) {
        reader_error(reader, key, "%s needs 1 to %d addresses", key, ENDPOINTS_MAX);
        return;
    }
    for (unsigned i = 0; i < count; i++) {
        const char *text = list_text(reader, setting, i);
        struct endpoint endpoint;
        const struct endpoint *clash;
        if (!text)
            continue;
        if (!endpoint_parse(text, default_port, &endpoint))
            setting_error(reader, list_element(setting, i),
                          "cannot listen on \"%.60s\": write an address and a port from 1 to "
                          "65535, as in \"0.0.0.0:%u\" or \"[::1]:%u\"",
                          text, default_port, default_port);
        else if ((clash = find_listener_clash(settings, &endpoint)) != NULL)
            setting_error(reader, list_element(setting, i),
                          "%s clashes with the listener on %s: use another port", endpoint.text,
                          clash->text);
        else
            list->endpoints[list->count++] = endpoint;
    }
    separate_families(list);
}

static void listen_by_default(struct endpoint_list *list, unsigned port)
{
    endpoint_parse("0.0.0.0", port, &list->endpoints[0]);
    endpoint_parse("[::]", port, &list->endpoints[1]);
    list->endpoints[1].optional = true;
    list->count = 2;
    separate_families(list);
}

void read_networks(struct reader *reader, const char *key, const char *const defaults[2],
                   struct network_list *list)
{
    const config_setting_t *setting =
        read_list(reader, key, NETWORKS_MAX, "use networks, as in \"192.0.2.0/24\"");
    unsigned count = setting ? list_length(setting) : defaults ? 2 : 0;
    list->networks = allocate(count, sizeof *list->networks);
    for (unsigned i = 0; i < count; i++) {
        const char *text = setting ? list_text(reader, setting, i) : defaults[i];
        const char *problem = text ? network_parse(text, &list->networks[list->count]) : NULL;
        if (problem)
            setting_error(reader, list_element(setting, i), "%s: \"%.60s\" %s", key, text, problem);
        else if (text)
            list->count++;
    }
}

static void warn_of_locked_out_writers(const struct reader *reader, const struct settings *settings)
{
    const config_setting_t *place = reader_place(reader, "allow_write");
    for (size_t i = 0; place != reader->place && i < settings->allow_write.count; i++) {
        const struct network *network = &settings->allow_write.networks[i];
        char address[INET6_ADDRSTRLEN];
        address_format(&network->address, address);
        if (network->prefix == 128 &&
            !network_list_contains(&settings->allow_read, &network->address))
            setting_report(reader, SEVERITY_WARNING, place,
                           "%s is in allow_write but cannot connect; add it to allow_read too",
                           address);
    }
}

void read_control(struct reader *root, struct settings *settings)
{
    struct reader reader = reader_enter(root, "control");
    reader.prefix = "control.";
    if (reader.group)
        read_required(&reader, "socket", "\"/run/mbgate/control\"");
    const char *name = read_text(&reader, "socket");
    if (name) {
        char *path = read_file_path(&reader, "socket");
        if (name[0] && endpoint_from_path(path, &settings->control_socket.endpoints[0]))
            settings->control_socket.count = 1;
        else
            reader_error(&reader, "socket", "socket must be a path of 1 to %d bytes",
                         ENDPOINT_TEXT_SIZE - 1);
        free(path);
    }
    reader_finish(&reader);
}

static void read_http(struct reader *root, struct settings *settings)
{
    struct reader reader = reader_enter(root, "http");
    reader.prefix = "http.";
    if (reader.group)
        read_required(&reader, "listen", "\"127.0.0.1:8502\"");
    read_endpoints(&reader, "listen", HTTP_DEFAULT_PORT, settings, &settings->http_listen);
    reader_finish(&reader);
}

static void read_ports(struct reader *server, struct settings *settings)
{
    const config_setting_t *plain = read_setting(server, "listen");
    struct reader tls = reader_enter(server, "tls");
    tls.prefix = "server.tls.";
    if (!plain)
        listen_by_default(&settings->listen, MODBUS_TCP_DEFAULT_PORT);
    else if (list_length(plain) > 0 || !(tls.group || read_setting(server, "rtu_listen")))
        read_endpoints(server, "listen", MODBUS_TCP_DEFAULT_PORT, settings, &settings->listen);
    if (!tls.group)
        return;
    if (read_setting(&tls, "listen")) {
        read_endpoints(&tls, "listen", TLS_DEFAULT_PORT, settings, &settings->tls_listen);
    } else {
        listen_by_default(&settings->tls_listen, TLS_DEFAULT_PORT);
        for (size_t i = 0; i < settings->listen.count; i++)
            if (find_clash(&settings->tls_listen, &settings->listen.endpoints[i]))
                reader_error(server, "listen", "%s clashes with the default port of tls",
                             settings->listen.endpoints[i].text);
    }
    read_tls(&tls, &settings->tls);
    reader_finish(&tls);
}

void read_server(struct reader *root, struct settings *settings)
{
    static const char *const word_orders[] = {"high-first", "low-first", NULL};
    static const char *const stale_rules[] = {"exception", "hold", "mark", NULL};
    static const char *const anyone[] = {"0.0.0.0/0", "::/0"};
    static const char *const loopback[] = {"127.0.0.0/8", "::1"};

    struct reader reader = reader_enter(root, "server");
    reader.prefix = "server.";
    read_ports(&reader, settings);
    read_endpoints(&reader, "rtu_listen", RTU_DEFAULT_PORT, settings, &settings->rtu_listen);
    settings->unit = read_whole(&reader, "unit", 1, 0, UNIT_COUNT - 1);
    settings->low_word_first = read_choice(&reader, "word_order", word_orders, 0) == 1;
    settings->on_stale = read_choice(&reader, "on_stale", stale_rules, ON_STALE_EXCEPTION);
    settings->max_clients = read_whole(&reader, "max_clients", 256, 1, CLIENTS_MAX);
    read_networks(&reader, "allow_read", anyone, &settings->allow_read);
    read_networks(&reader, "allow_write", loopback, &settings->allow_write);
    warn_of_locked_out_writers(&reader, settings);
    reader_finish(&reader);

    read_control(root, settings);
    read_http(root, settings);
}
