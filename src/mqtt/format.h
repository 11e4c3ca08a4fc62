/* What a format does on a connection. The uplink decides when, and makes sure that there is room.
 */
#pragma once

#include "broker.h"
#include "catalog.h"
#include "spool.h"

#define CHANGES_PER_MESSAGE_MAX 256

enum stance {
    STANCE_WAIT, /* publish nothing yet */
    STANCE_GO,
    STANCE_QUIT, /* say farewell, and connect again */
};

/* The first member of each format's own struct. */
struct format {
    const struct format_kind *kind;
    const struct mqtt_settings *settings;
    const struct catalog *catalog;
    struct broker *broker;
    struct spool *spool;
    uint64_t unplaced; /* replayed changes that it has no place for */
};

struct format_kind {
    size_t changes_per_message;
    struct format *(*create)(const struct format *parts);
    void (*destroy)(struct format *format);

    /* Valid until the next call. `greetings` is how many wills a broker may have had before. */
    struct message (*will)(struct format *format, unsigned greetings);
    void (*connected)(struct format *format);
    /* Optional. */
    void (*received)(struct format *format, const struct message *message);
    /* The catalog has other tags now. Also called without a connection. */
    void (*recatalogued)(struct format *format);
    /* Optional: without it, STANCE_GO. */
    enum stance (*stance)(const struct format *format);

    /* Publishes one message of those that must go before any change. False if none is due. */
    bool (*announce)(struct format *format, usec_t now);
    /* Optional. The broker has confirmed all that was announced. */
    void (*announced)(struct format *format);
    /* Publishes at most one message, and returns how many changes it has dealt with. */
    size_t (*publish)(struct format *format, const struct change *changes, size_t count,
                      bool historical);
    /* Optional. No history is left. */
    void (*replayed)(struct format *format);
};

extern const struct format_kind json_format, sparkplug_format;
