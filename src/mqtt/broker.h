/* The connection to the broker. No call waits, and the backlog of messages is bounded. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/model/settings/mqtt.h>

#include <event2/event.h>

#define TOPIC_SIZE 1024
#define CAUSE_SIZE 400

struct mqtt_message {
    const char *topic;
    const void *payload;
    size_t size;
    int qos;
    bool retained;
};

struct broker_failure {
    char cause[CAUSE_SIZE];
    bool sent_connect; /* of an attempt: the broker may have had the will */
    bool lacks_mqtt5;  /* it behaved as a broker does that knows only 3.1.1 */
};

enum disconnect {
    DISCONNECT_ABRUPTLY, /* with no packet, so the broker publishes the will */
    DISCONNECT_NORMALLY,
    DISCONNECT_WITH_WILL, /* MQTT 5 only */
};

/* They are called only from the loop and from broker_tick(). */
struct broker_hooks {
    /* `packet_limit` is the broker's Maximum Packet Size, or 0 if it names none. */
    void (*connected)(void *owner, size_t packet_limit);
    /* The attempt has failed, or the connection. */
    void (*failed)(void *owner, const struct broker_failure *failure);
    /* These two must not call the broker. `refusal` is NULL if the broker took the message. */
    void (*received)(void *owner, const struct mqtt_message *message);
    void (*acknowledged)(void *owner, int packet_id, const char *refusal);
    /* After those, and when there may be room again. */
    void (*progressed)(void *owner);
};

struct broker *broker_create(struct event_base *base, const struct mqtt_settings *settings,
                             const struct broker_hooks *hooks, void *owner);
/* False if an attempt to connect is still under way, and its thread lives on. */
bool broker_destroy(struct broker *broker);

/* Ends in `connected` or `failed`. */
void broker_connect(struct broker *broker, const struct mqtt_message *will, bool mqtt5, usec_t now);
/* Makes an attempt to connect end soon. */
void broker_cancel(struct broker *broker);
/* Call several times a second. */
void broker_tick(struct broker *broker, usec_t now);

/* The rest need a connection. Nothing is sent before broker_flush(). */
void broker_disconnect(struct broker *broker, enum disconnect how);
bool broker_has_room(const struct broker *broker);
/* Returns the packet id that will be acknowledged, or 0 at QoS 0. */
int broker_publish(struct broker *broker, const struct mqtt_message *message);
void broker_subscribe(struct broker *broker, const char *topic);
/* Returns a packet id whose acknowledgement proves that the broker has read all before it. */
int broker_fence(struct broker *broker);
void broker_flush(struct broker *broker);
