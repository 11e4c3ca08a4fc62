/* What a format publishes on a connection. The uplink decides when, and makes sure of room. */
#pragma once

#include "outbox.h"

#define CHANGES_PER_MESSAGE_MAX 256

enum announcement {
    ANNOUNCED_ALL,
    ANNOUNCED_ONE,  /* call again */
    ANNOUNCE_LATER, /* no change may be published meanwhile */
};

/* The first member of each format's own struct. */
struct publishing_format {
    const struct format_kind *kind;
    const struct mqtt_settings *settings;
    struct tag_set *set;
    struct change_log *log;
    struct outbox *outbox;

    /* Set by the format. */
    char waiting_for[CAUSE_SIZE]; /* why nothing may be published yet, or empty */
    bool wants_new_connection;
};

struct format_kind {
    struct publishing_format *(*create)(const struct publishing_format *parts);
    void (*destroy)(struct publishing_format *format);

    /* For the next CONNECT packet. Valid until the next call. */
    struct mqtt_message (*will)(struct publishing_format *format);
    /* Optional. That packet has been sent, but no connection came of it. */
    void (*sent_connect)(struct publishing_format *format);
    void (*connected)(struct publishing_format *format);
    /* Optional. */
    void (*received)(struct publishing_format *format, const struct mqtt_message *message,
                     usec_t now);
    /* The set has other tags now. Also called without a connection. */
    void (*tags_changed)(struct publishing_format *format);
    /* The broker has refused something, and it is time to try the notices and births again. */
    void (*retry)(struct publishing_format *format);

    /* Publishes at most one of the messages that must go before any change. */
    enum announcement (*announce)(struct publishing_format *format, usec_t now);
    /*
     * Publishes at most one message, and returns how many changes it has dealt with, at least one.
     * A change that it leaves out goes on waiting in the log.
     */
    size_t (*publish)(struct publishing_format *format, const struct change *changes, size_t count);
};

extern const struct format_kind json_format, sparkplug_format;
