/* The group `mqtt`. It holds no pointer and starts zeroed, so memcmp() tells whether it changed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* The user that the publisher runs as. The gateway lets it only read. */
#define MQTT_USER "mbgate-mqtt"

#define MQTT_ID_SIZE 129
#define MQTT_TEXT_SIZE 256
#define MQTT_PATH_SIZE 1024
#define MQTT_PATTERNS_MAX 64
#define MQTT_PATTERN_SIZE 121

enum mqtt_format {
    MQTT_JSON,
    MQTT_SPARKPLUG,
};

enum mqtt_protocol {
    MQTT_PROTOCOL_AUTO,
    MQTT_PROTOCOL_5,
    MQTT_PROTOCOL_311,
};

struct mqtt_deadband {
    char pattern[MQTT_PATTERN_SIZE];
    double band;
};

/* Texts that were not given are empty. admin/state/publisher.c sends each member to mbgate-mqtt. */
struct mqtt_settings {
    char host[MQTT_TEXT_SIZE];
    unsigned port, keepalive_s;
    enum mqtt_protocol protocol;
    char client_id[2 * MQTT_ID_SIZE + 16];
    char username[MQTT_TEXT_SIZE], password_file[MQTT_PATH_SIZE];
    bool tls;
    char ca[MQTT_PATH_SIZE], certificate[MQTT_PATH_SIZE], key[MQTT_PATH_SIZE];

    enum mqtt_format format;
    unsigned qos; /* of values as JSON */
    char node[MQTT_ID_SIZE], group[MQTT_ID_SIZE], primary_host[MQTT_ID_SIZE];
    char tags[MQTT_PATTERNS_MAX][MQTT_PATTERN_SIZE];
    size_t tag_count;
    struct mqtt_deadband deadbands[MQTT_PATTERNS_MAX];
    size_t deadband_count;

    char spool[MQTT_PATH_SIZE];
    unsigned spool_mb, flush_ms, replay_rate;
    unsigned resend_s; /* 0 without a primary host */
};

/* Either may be NULL. */
static inline bool mqtt_settings_equal(const struct mqtt_settings *a, const struct mqtt_settings *b)
{
    /* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison,cert-exp42-c,cert-flp37-c) */
    return a && b ? memcmp(a, b, sizeof *a) == 0 : a == b;
}
