/* The connection to the broker. No call waits, and the backlog of messages is bounded. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/model/settings/mqtt.h>

#include <event2/event.h>

#define TOPIC_SIZE 1024

struct message {
    const char *topic;
    const void *payload;
    size_t size;
    int qos;
    bool retained;
};

/* They are called only from the loop and from broker_tick(). */
struct broker_hooks {
    void (*connected)(void *owner);
    /* The attempt has failed, or the connection. `greeted`: the broker may have had the will. */
    void (*failed)(void *owner, const char *cause, bool greeted);
    /* Must not call the broker. */
    void (*received)(void *owner, const struct message *message);
    /* There may be room again, or the fence may have been passed. */
    void (*progressed)(void *owner);
};

struct broker *broker_create(struct event_base *base, const struct mqtt_settings *settings,
                             const struct broker_hooks *hooks, void *owner);
/* False if an attempt to connect is stuck, and its thread lives on. */
bool broker_destroy(struct broker *broker);

/* Ends in `connected` or `failed`. */
void broker_connect(struct broker *broker, const struct message *will, usec_t now);
/* Unless `politely`, the broker publishes the will. */
void broker_close(struct broker *broker, bool politely);
/* Call several times a second. */
void broker_tick(struct broker *broker, usec_t now);

/* The rest need a connection. Nothing is sent before broker_flush(). */
bool broker_has_room(const struct broker *broker);
void broker_publish(struct broker *broker, const struct message *message);
void broker_subscribe(struct broker *broker, const char *topic);
/* Asks for proof that the broker has all that was published so far, at any QoS. One at a time. */
void broker_fence(struct broker *broker);
bool broker_passed_fence(const struct broker *broker);
void broker_flush(struct broker *broker);
