/* Files are named here, not opened: the gateway's user need not be able to read the secrets. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>
#include <mbgate/model/tags/catalogue.h>

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PLAIN_PORT 1883
#define TLS_PORT 8883
#define DEFAULT_SPOOL "/var/lib/mbgate/spool"

static void check_pattern(const struct reader *reader, const config_setting_t *list, size_t index,
                          const char *pattern, const struct settings *settings, enum tag_use use)
{
    if (!list || pattern_selects_any(pattern, settings->catalogue, use))
        return;
    const config_setting_t *place = list_element(list, (unsigned)index);
    if (pattern_selects_any(pattern, settings->catalogue, USE_VALUES))
        setting_report(
            reader, SEVERITY_WARNING, place,
            "tags: \"%.60s\" publishes nothing: it matches only the gateway's clocks and "
            "counters; begin it with \"gateway.\" to publish those",
            pattern);
    else
        setting_error(reader, place,
                      "%s: \"%.60s\" matches no tag that can be read; mbgated --map lists them",
                      config_setting_name(list), pattern);
}

static int compare_names(const void *a, const void *b)
{
    return strcasecmp(*(const char *const *)a, *(const char *const *)b);
}

static void warn_of_case_clash(const struct reader *reader, const char **names, size_t count)
{
    qsort(names, count, sizeof *names, compare_names);
    for (size_t i = 1; i < count; i++)
        if (strcasecmp(names[i - 1], names[i]) == 0)
            reader_warning(reader, "format",
                           "a Sparkplug host may take %s and %s for one name; rename one",
                           names[i - 1], names[i]);
}

static void check_cases(const struct reader *reader, const struct settings *settings)
{
    const char **names = allocate(settings->device_count + BLOCK_WORDS, sizeof *names);
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct driver *driver = settings->devices[i].driver;
        for (size_t k = 0; k < driver->point_count; k++)
            names[k] = driver->points[k].name;
        warn_of_case_clash(reader, names, driver->point_count);
    }
    for (size_t i = 0; i < settings->device_count; i++)
        names[i] = settings->devices[i].name;
    warn_of_case_clash(reader, names, settings->device_count);
    free(names);
}

static void check_tags(struct reader *reader, const struct settings *settings)
{
    const struct mqtt_settings *mqtt = settings->mqtt;
    for (size_t i = 0; i < mqtt->tag_count; i++)
        check_pattern(reader, read_setting(reader, "tags"), i, mqtt->tags[i], settings,
                      USE_TELEMETRY);
    for (size_t i = 0; i < mqtt->deadband_count; i++)
        check_pattern(reader, read_setting(reader, "deadbands"), i, mqtt->deadbands[i].pattern,
                      settings, USE_VALUES);
    if (mqtt->format == MQTT_SPARKPLUG)
        check_cases(reader, settings);
}

/* MQTT forbids control characters, and Unicode's non-characters. */
static bool mqtt_allows(const char *text)
{
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool control = at[0] < 0x20 || at[0] == 0x7F || (at[0] == 0xC2 && at[1] < 0xA0);
        bool in_gap = at[0] == 0xEF && at[1] == 0xB7 && at[2] >= 0x90 && at[2] <= 0xAF;
        bool ends_plane = (at[0] == 0xEF || (at[0] < 0xC0 && (at[0] & 0x8F) == 0x8F)) &&
                          at[1] == 0xBF && (at[2] == 0xBE || at[2] == 0xBF);
        if (control || in_gap || ends_plane)
            return false;
    }
    return text_is_utf8(text, strlen(text));
}

static bool fits(const char *text, size_t size, const char *forbidden)
{
    return text[0] && strlen(text) < size && mqtt_allows(text) && !strpbrk(text, forbidden);
}

static void read_plain(struct reader *reader, const char *key, char *out, size_t size)
{
    const char *text = read_text(reader, key);
    if (text && fits(text, size, ""))
        text_copy(out, size, text);
    else if (text)
        reader_error(reader, key, "%s must be 1 to %zu bytes of printable text", key, size - 1);
}

/* One level of a topic. */
static void read_id(struct reader *reader, const char *key, char *out)
{
    const char *text = read_text(reader, key);
    if (text && fits(text, MQTT_ID_SIZE, "+/#"))
        text_copy(out, MQTT_ID_SIZE, text);
    else if (text)
        reader_error(reader, key,
                     "%s \"%.60s\" cannot be part of a topic: use 1 to %d bytes of printable text "
                     "without +, / and #",
                     key, text, MQTT_ID_SIZE - 1);
}

static void read_path(struct reader *reader, const char *key, const char *fallback, char *out)
{
    const char *name = read_text(reader, key);
    char *path = name ? reader_path(reader, key, name) : duplicate(fallback);
    /* The publisher has another working directory than the gateway. */
    char *folder = name && path[0] != '/' ? getcwd(NULL, 0) : NULL;
    int length =
        snprintf(out, MQTT_PATH_SIZE, "%s%s%s", folder ? folder : "", folder ? "/" : "", path);
    if (name && (!name[0] || length >= MQTT_PATH_SIZE))
        reader_error(reader, key, "%s must be a path of 1 to %d bytes", key, MQTT_PATH_SIZE - 1);
    free(folder);
    free(path);
}

static void read_broker_tls(struct reader *parent, struct mqtt_settings *mqtt)
{
    const config_setting_t *setting = read_setting(parent, "tls");
    if (!setting || setting_as_switch(setting, &mqtt->tls))
        return;
    struct reader reader = reader_enter(parent, "tls");
    mqtt->tls = true;
    read_path(&reader, "ca", "", mqtt->ca);
    read_path(&reader, "certificate", "", mqtt->certificate);
    read_path(&reader, "key", "", mqtt->key);
    if (!mqtt->certificate[0] != !mqtt->key[0])
        reader_error(&reader, NULL, "a client certificate needs both certificate and key");
    reader_finish(&reader);
}

static void read_connection(struct reader *reader, struct mqtt_settings *mqtt)
{
    static const char *const protocols[] = {"auto", "5", "3.1.1", NULL};
    const char *broker = read_required_text(reader, "broker", "\"broker.example:1883\"");
    read_broker_tls(reader, mqtt);
    mqtt->port = mqtt->tls ? TLS_PORT : PLAIN_PORT;
    if (broker && (!fits(broker, SIZE_MAX, " /@") ||
                   !split_host_port(broker, mqtt->host, sizeof mqtt->host, &mqtt->port)))
        reader_error(reader, "broker",
                     "broker is \"%.60s\"; write HOST or HOST:PORT, as in \"broker.example:1883\", "
                     "and choose TLS with the key tls",
                     broker);
    read_plain(reader, "username", mqtt->username, sizeof mqtt->username);
    read_path(reader, "password_file", "", mqtt->password_file);
    if (mqtt->password_file[0] && !read_setting(reader, "username"))
        reader_error(reader, "password_file", "a password needs a username");
    mqtt->protocol = read_choice(reader, "protocol", protocols, MQTT_PROTOCOL_AUTO);
    mqtt->keepalive_s = read_whole(reader, "keepalive_s", 10, 5, 600);
}

static void read_names(struct reader *reader, struct mqtt_settings *mqtt)
{
    static const char *const formats[] = {"json", "sparkplug", NULL};
    static const char *const sparkplug_keys[] = {"group", "primary_host"};
    if (read_required(reader, "node", "\"cabinet-3\""))
        read_id(reader, "node", mqtt->node);
    mqtt->format = read_choice(reader, "format", formats, MQTT_JSON);
    if (mqtt->format == MQTT_SPARKPLUG)
        read_required(reader, "group", "\"plant\"");
    read_id(reader, "group", mqtt->group);
    read_id(reader, "primary_host", mqtt->primary_host);
    for (size_t i = 0; mqtt->format != MQTT_SPARKPLUG && i < COUNT_OF(sparkplug_keys); i++)
        if (read_setting(reader, sparkplug_keys[i]))
            reader_error(reader, sparkplug_keys[i], "%s needs format = \"sparkplug\";",
                         sparkplug_keys[i]);
    if (strcmp(mqtt->group, "STATE") == 0)
        reader_error(reader, "group", "Sparkplug keeps the name STATE for its hosts");
    mqtt->qos = read_whole(reader, "qos", 1, 0, 1);
    if (mqtt->format == MQTT_SPARKPLUG && read_setting(reader, "qos"))
        reader_error(reader, "qos", "Sparkplug fixes the QoS; remove qos");
    read_plain(reader, "client_id", mqtt->client_id, sizeof mqtt->client_id);
    if (!mqtt->client_id[0])
        snprintf(mqtt->client_id, sizeof mqtt->client_id, "mbgate-%s%s%s", mqtt->group,
                 mqtt->group[0] ? "." : "", mqtt->node);
}

static void take_pattern(const struct reader *reader, const config_setting_t *setting,
                         const char *text, char *out)
{
    if (text && fits(text, MQTT_PATTERN_SIZE, "\"\\"))
        text_copy(out, MQTT_PATTERN_SIZE, text);
    else if (text)
        setting_error(reader, setting,
                      "\"%.60s\" will not do: write a tag or glob of 1 to %d bytes, as in "
                      "\"heater.*\"",
                      text, MQTT_PATTERN_SIZE - 1);
}

static void read_tags(struct reader *reader, struct mqtt_settings *mqtt)
{
    const config_setting_t *list = read_setting(reader, "tags");
    mqtt->tag_count = list ? list_length(list) : 1;
    if (mqtt->tag_count == 0 || mqtt->tag_count > MQTT_PATTERNS_MAX) {
        reader_error(reader, "tags", "tags needs 1 to %d tags or globs", MQTT_PATTERNS_MAX);
        mqtt->tag_count = 0;
    }
    for (unsigned i = 0; i < mqtt->tag_count; i++)
        take_pattern(reader, list ? list_element(list, i) : NULL,
                     list ? list_text(reader, list, i) : "*", mqtt->tags[i]);
}

static void read_deadbands(struct reader *parent, struct mqtt_settings *mqtt)
{
    const config_setting_t *list = read_list(parent, "deadbands", MQTT_PATTERNS_MAX, "use globs");
    for (unsigned i = 0; i < list_length(list); i++) {
        struct mqtt_deadband *deadband = &mqtt->deadbands[mqtt->deadband_count++];
        struct reader reader = reader_open(parent->document, list_element(list, i), "a deadband");
        if (reader.group && read_required(&reader, "tags", "\"chiller.*_temperature\""))
            take_pattern(&reader, reader_place(&reader, "tags"), read_text(&reader, "tags"),
                         deadband->pattern);
        if (reader.group && read_required(&reader, "band", "0.2") &&
            read_number(&reader, "band", &deadband->band) && deadband->band < 0)
            reader_error(&reader, "band", "band must be 0 or more, in the point's units");
        reader_finish(&reader);
    }
}

void read_mqtt(struct reader *root, struct settings *settings)
{
    struct reader reader = reader_enter(root, "mqtt");
    if (!reader.group)
        return;
    struct mqtt_settings *mqtt = settings->mqtt = allocate(1, sizeof *mqtt);
    read_connection(&reader, mqtt);
    read_names(&reader, mqtt);
    read_tags(&reader, mqtt);
    read_deadbands(&reader, mqtt);
    read_path(&reader, "spool", DEFAULT_SPOOL, mqtt->spool);
    mqtt->spool_mb = read_whole(&reader, "spool_mb", 64, 1, 2048);
    mqtt->flush_ms = read_whole(&reader, "flush_ms", 2000, 500, 60000);
    mqtt->replay_rate = read_whole(&reader, "replay_rate", 1000, 10, 100000);
    mqtt->resend_s = read_whole(&reader, "resend_s", mqtt->primary_host[0] ? 120 : 0, 0, 3600);
    if (mqtt->resend_s && !read_setting(&reader, "primary_host"))
        reader_error(&reader, "resend_s",
                     "resend_s needs a primary_host, whose STATE tells that it has been away");
    if (!read_setting(root, "control"))
        reader_error(&reader, NULL,
                     "mbgate-mqtt gets its values through the control socket; add control = { "
                     "socket = \"/run/mbgate/control\"; };");
    reader_finish(&reader);
    if (!root->document->report->errors)
        check_tags(&reader, settings);
}
