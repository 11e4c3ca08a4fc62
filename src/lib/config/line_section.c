/* The list `lines`. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>
#include <mbgate/model/settings/network.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define GAP_MS_MAX 10000

static void read_format(struct reader *reader, struct line_settings *line)
{
    const char *format = read_required_text(reader, "format", "\"8N1\"");
    if (!format)
        return;
    if (strlen(format) == 3 && strchr("78", format[0]) && strchr("NEOneo", format[1]) &&
        strchr("12", format[2])) {
        text_copy(line->format, sizeof line->format, format);
        line->format[1] = (char)toupper(format[1]);
    } else {
        reader_error(reader, "format",
                     "format is \"%.20s\"; write 7 or 8 data bits, parity N, E or O, and 1 or 2 "
                     "stop bits, as in \"8N1\"",
                     format);
    }
}

static void read_serial(struct reader *reader, const char *path, struct line_settings *line)
{
    if (path[0] == '/' && strlen(path) < sizeof line->serial)
        text_copy(line->serial, sizeof line->serial, path);
    else
        reader_error(reader, "serial",
                     "serial is \"%.60s\"; it must be the port's full path, as in \"/dev/ttyS1\"",
                     path);

    double baud;
    if (read_required(reader, "baud", "19200") && read_number(reader, "baud", &baud)) {
        char word[32];
        snprintf(word, sizeof word, "%.17g", baud);
        if (word_listed(serial_bauds, word))
            line->baud = (unsigned)baud;
        else
            reader_error(reader, "baud", "baud is %.10g, which a port does not have; use one of %s",
                         baud, serial_bauds);
    }
    read_format(reader, line);
    if (line->framing == FRAMING_MBAP)
        reader_error(reader, "framing",
                     "mbap framing is for TCP; a serial line takes \"rtu\" or \"ascii\"");
    if (line->framing == FRAMING_RTU && line->format[0] == '7')
        reader_error(reader, "format",
                     "rtu framing needs 8 data bits; with %s, add framing = \"ascii\";",
                     line->format);
}

static void read_tcp(struct reader *reader, const char *address, struct line_settings *line)
{
    static const char allowed[] = "abcdefghijklmnopqrstuvwxyz0123456789.:_-";
    line->port = MODBUS_TCP_DEFAULT_PORT;
    bool valid = split_host_port(address, line->host, sizeof line->host, &line->port);
    for (char *letter = line->host; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    struct endpoint numeric;
    bool digits_only = line->host[strspn(line->host, "0123456789.")] == '\0';
    if (!valid || line->host[strspn(line->host, allowed)] ||
        (digits_only && !endpoint_parse(address, line->port, &numeric))) {
        reader_error(reader, "tcp",
                     "tcp is \"%.60s\"; write a host name, an IPv4 address or an [IPv6] one, and "
                     "perhaps a :port from 1 to 65535",
                     address);
        line->host[0] = '\0';
    }
}

static void read_accept(struct reader *reader, const char *address, struct line_settings *line)
{
    if (!endpoint_parse(address, 0, &line->accept) || !endpoint_port(&line->accept)) {
        reader_error(reader, "accept",
                     "accept is \"%.60s\"; write an address of this machine and a port from 1 to "
                     "65535, as in \"0.0.0.0:4001\"",
                     address);
        line->accept = (struct endpoint){0};
    }
    line->port = endpoint_port(&line->accept);
    if (!read_required(reader, "from", "[ \"192.0.2.50\" ]"))
        return;
    unsigned count = list_length(read_setting(reader, "from"));
    if (count == 0 || count > FROM_MAX) {
        reader_error(reader, "from", "from needs 1 to %d addresses or networks", FROM_MAX);
        return;
    }
    struct network_list from = {0};
    read_networks(reader, "from", NULL, &from);
    memcpy(line->from, from.networks, from.count * sizeof *from.networks);
    line->from_count = from.count;
    free(from.networks);
}

static void refuse_serial_keys(struct reader *reader, const struct line_settings *line)
{
    static const char *const serial_keys[] = {"baud", "format", "rs485"};
    for (size_t i = 0; i < COUNT_OF(serial_keys); i++)
        if (read_setting(reader, serial_keys[i]))
            reader_error(reader, serial_keys[i],
                         "%s belongs to serial lines; set it in the serial device server, and "
                         "remove it here",
                         serial_keys[i]);
    if (line->echo && line->framing == FRAMING_MBAP)
        reader_error(reader, "echo", "echo belongs to rtu and ascii framing; remove it");
}

static void read_line(struct reader *reader, struct line_settings *line)
{
    static const char *const framings[] = {"rtu", "ascii", "mbap", NULL};
    read_name(reader, line->name);
    const char *serial = read_text(reader, "serial");
    const char *tcp = read_text(reader, "tcp");
    const char *accept = read_text(reader, "accept");
    line->framing = read_choice(reader, "framing", framings, tcp ? FRAMING_MBAP : FRAMING_RTU);
    line->echo = read_switch(reader, "echo", false);
    line->rs485 = read_switch(reader, "rs485", false);
    line->gap_ms = read_whole(reader, "gap_ms", 0, 0, GAP_MS_MAX);
    read_setting(reader, "baud");
    read_setting(reader, "format");
    int ports = !!serial + !!tcp + !!accept;
    if (ports != 1)
        reader_error(reader, NULL,
                     "a line needs either serial = \"/dev/...\"; or tcp = \"host:port\";%s",
                     ports == 0 ? " or accept = \"0.0.0.0:port\";"
                     : accept   ? " or accept, but only one of them"
                                : " not both");
    else if (serial)
        read_serial(reader, serial, line);
    else if (tcp)
        read_tcp(reader, tcp, line);
    else
        read_accept(reader, accept, line);
    if (ports == 1 && !serial)
        refuse_serial_keys(reader, line);
    if (read_setting(reader, "from") && !accept)
        reader_error(reader, "from", "from belongs to lines with accept; remove it");
    reader_finish(reader);
    line->digest = reader_digest(reader, 0);
}

/* The same for every name of one port, as far as can be told without opening or resolving. */
static char *port_identity(const struct line_settings *line)
{
    char *real_path = line_is_serial(line) ? realpath(line->serial, NULL) : NULL;
    if (real_path)
        return real_path;
    char text[sizeof line->host + 16];
    struct endpoint endpoint;
    line_settings_describe(line, text, sizeof text);
    bool numeric = !line_is_serial(line) && endpoint_parse(text, line->port, &endpoint);
    return duplicate(numeric ? endpoint.text : line_is_serial(line) || line->host[0] ? text : "");
}

static void check_line_clashes(const struct reader *reader, const struct settings *settings,
                               size_t index, char *const *ports)
{
    const struct line_settings *line = &settings->lines[index];
    const struct endpoint *listener =
        line_accepts(line) ? find_listener_clash(settings, &line->accept) : NULL;
    if (listener)
        reader_error(reader, "accept", "%s clashes with the listener on %s: use another port",
                     line->accept.text, listener->text);
    for (size_t i = 0; i < index; i++) {
        const struct line_settings *other = &settings->lines[i];
        if (line->name[0] && strcmp(line->name, other->name) == 0)
            reader_error(reader, "name",
                         "there is already a line named \"%s\"; give each its own name",
                         line->name);
        else if ((ports[index][0] && strcmp(ports[index], ports[i]) == 0) ||
                 (line_accepts(line) && endpoints_clash(&line->accept, &other->accept)))
            reader_error(reader,
                         line_is_serial(line) ? "serial"
                         : line_accepts(line) ? "accept"
                                              : "tcp",
                         "%s is already the port of line \"%s\"; put all its devices on that line",
                         ports[i], other->name);
        else
            continue;
        return;
    }
}

void read_lines(struct reader *root, struct settings *settings)
{
    const config_setting_t *entries = read_list(root, "lines", LINES_MAX, NULL);
    unsigned count = list_length(entries);
    settings->lines = allocate(count, sizeof *settings->lines);
    char *ports[LINES_MAX];
    for (unsigned i = 0; i < count; i++) {
        struct reader reader = reader_open(root->document, list_element(entries, i), "a line");
        struct line_settings *line = &settings->lines[settings->line_count++];
        if (reader.group)
            read_line(&reader, line);
        ports[i] = port_identity(line);
        check_line_clashes(&reader, settings, i, ports);
    }
    for (unsigned i = 0; i < count; i++)
        free(ports[i]);
}
