#include <mbgate/admin/state/publisher.h>

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <event2/http.h>
#include <stdlib.h>
#include <string.h>

const char *const mqtt_count_names[MQTT_COUNT_END] = {
    [MQTT_PUBLISHED] = "published", [MQTT_REPLAYED] = "replayed", [MQTT_TAKEN] = "taken",
    [MQTT_DELIVERED] = "delivered", [MQTT_PENDING] = "pending",   [MQTT_HELD] = "held",
    [MQTT_LOST] = "lost",
};

/* A text has a size. A number, which is an unsigned, has a range. */
struct mqtt_field {
    const char *name;
    size_t offset, size;
    unsigned min, max;
};

/* clang-format off */
#define TEXT(member) \
    {#member, offsetof(struct mqtt_settings, member), sizeof((struct mqtt_settings *)0)->member}
#define NUMBER(member, min, max) {#member, offsetof(struct mqtt_settings, member), 0, min, max}

static const struct mqtt_field fields[] = {
    TEXT(host), TEXT(client_id), TEXT(username), TEXT(password_file), TEXT(ca), TEXT(certificate),
    TEXT(key), TEXT(node), TEXT(group), TEXT(primary_host), TEXT(spool),
    NUMBER(port, 1, UINT16_MAX), NUMBER(keepalive_s, 1, UINT16_MAX), NUMBER(qos, 0, 1),
    NUMBER(protocol, 0, MQTT_PROTOCOL_311), NUMBER(format, 0, MQTT_SPARKPLUG),
    NUMBER(spool_mb, 1, INT32_MAX), NUMBER(flush_ms, 1, INT32_MAX),
    NUMBER(replay_rate, 1, INT32_MAX), NUMBER(resend_s, 0, INT32_MAX),
};
/* clang-format on */

/* With percent-encoding, since a path may hold bytes that JSON cannot. */
static json_t *encode(const char *text)
{
    char *encoded = required(evhttp_uriencode(text, -1, false));
    json_t *string = json_string(encoded);
    free(encoded);
    return string;
}

static bool decode(const json_t *string, char *out, size_t size)
{
    if (!json_is_string(string))
        return false;
    char *text = required(evhttp_uridecode(json_string_value(string), false, NULL));
    bool fits = strlen(text) < size;
    text_copy(out, size, text);
    free(text);
    return fits;
}

void emit_publisher_settings(struct emitter *json, const struct mqtt_settings *settings)
{
    json_t *tags = json_array(), *deadbands = json_array();
    json_t *group =
        json_pack("{s:b, s:o, s:o}", "tls", settings->tls, "tags", tags, "deadbands", deadbands);
    for (const struct mqtt_field *field = fields; field < fields + COUNT_OF(fields); field++) {
        const void *member = (const char *)settings + field->offset;
        json_object_set_new(group, field->name,
                            field->size ? encode(member) : json_integer(*(const unsigned *)member));
    }
    for (size_t i = 0; i < settings->tag_count; i++)
        json_array_append_new(tags, encode(settings->tags[i]));
    for (size_t i = 0; i < settings->deadband_count; i++)
        json_array_append_new(deadbands, json_pack("[o, f]", encode(settings->deadbands[i].pattern),
                                                   settings->deadbands[i].band));
    char *text = required(json_dumps(group, JSON_COMPACT));
    emit_literal(json, "mqtt", text);
    free(text);
    json_decref(group);
}

bool publisher_read_settings(const json_t *group, struct mqtt_settings *settings)
{
    const json_t *tags = json_object_get(group, "tags");
    const json_t *deadbands = json_object_get(group, "deadbands");
    memset(settings, 0, sizeof *settings);
    if (!group)
        return true;
    settings->tls = json_is_true(json_object_get(group, "tls"));
    settings->tag_count = json_array_size(tags);
    settings->deadband_count = json_array_size(deadbands);
    bool good =
        settings->tag_count <= MQTT_PATTERNS_MAX && settings->deadband_count <= MQTT_PATTERNS_MAX;
    for (const struct mqtt_field *field = fields; good && field < fields + COUNT_OF(fields);
         field++) {
        void *member = (char *)settings + field->offset;
        const json_t *value = json_object_get(group, field->name);
        double number = json_number_value(value);
        good = field->size ? decode(value, member, field->size)
                           : number >= field->min && number <= field->max;
        if (good && !field->size)
            *(unsigned *)member = (unsigned)number;
    }
    for (size_t i = 0; good && i < settings->tag_count; i++)
        good = decode(json_array_get(tags, i), settings->tags[i], MQTT_PATTERN_SIZE);
    for (size_t i = 0; good && i < settings->deadband_count; i++) {
        const json_t *pair = json_array_get(deadbands, i);
        good = decode(json_array_get(pair, 0), settings->deadbands[i].pattern, MQTT_PATTERN_SIZE);
        settings->deadbands[i].band = json_number_value(json_array_get(pair, 1));
    }
    return good;
}

json_t *publisher_write_report(const char *node, const struct publisher_report *report)
{
    json_t *message = json_pack("{s:s, s:s, s:s, s:s, s:b}", "node", node, "state", report->state,
                                "cause", report->cause, "protocol", report->protocol,
                                "sees_refusals", report->sees_refusals);
    for (size_t i = 0; i < MQTT_COUNT_END; i++)
        json_object_set_new(message, mqtt_count_names[i],
                            json_integer((json_int_t)report->counts[i]));
    return message;
}
