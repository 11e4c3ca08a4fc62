#include "broker.h"
#include "dial.h"

#include <mbgate/base/blocking_call.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <mqtt_protocol.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Messages that are unsent, or at QoS 1 unacknowledged. The library's own queue has no bound. */
#define WINDOW 256
/* What waits in the kernel grows old out of our sight. */
#define UNSENT_BYTES 65536
/* This reason code and all higher ones are failures. */
#define REFUSED 0x80
#define PACKET_IDS 65536

struct broker {
    struct event_base *base;
    const struct broker_hooks *hooks; /* NULL once it is destroyed but for its thread */
    void *owner;
    struct blocking_call call;
    bool dialling;
    struct dial dial;
    usec_t interrupt_at;

    struct mosquitto *client; /* NULL unless connected */
    struct event *readable, *writable;
    struct broker_failure failure; /* its cause is set once the connection has failed */
    uint64_t published, finished;
    bool full; /* until half of the window is free, so that writes stay large */
    /* A bit for each packet id. The library reports a write at QoS 0 as it reports a PUBACK. */
    uint8_t awaits_puback[PACKET_IDS / 8];
};

static void set_option(const struct broker *broker, int name, int value)
{
    setsockopt(event_get_fd(broker->readable), IPPROTO_TCP, name, &value, sizeof value);
}

static void check(struct broker *broker, int result)
{
    if (result != MOSQ_ERR_SUCCESS && !broker->failure.cause[0])
        text_copy(broker->failure.cause, sizeof broker->failure.cause, describe_failure(result));
}

void broker_flush(struct broker *broker)
{
    if (!broker->failure.cause[0] && mosquitto_want_write(broker->client)) {
        /* The library writes each message by itself. */
        bool several = broker->published - broker->finished > 1;
        if (several)
            set_option(broker, TCP_CORK, 1);
        check(broker, mosquitto_loop_write(broker->client, 1));
        if (several && !broker->failure.cause[0])
            set_option(broker, TCP_CORK, 0);
    }
    if (broker->failure.cause[0])
        event_active(broker->writable, EV_WRITE, 0);
    else if (mosquitto_want_write(broker->client))
        event_add(broker->writable, NULL);
}

void broker_disconnect(struct broker *broker, enum disconnect how)
{
    if (!broker->client)
        return;
    event_free(broker->readable);
    event_free(broker->writable);
    int reason = how == DISCONNECT_WITH_WILL ? MQTT_RC_DISCONNECT_WITH_WILL_MSG : 0;
    if (how != DISCONNECT_ABRUPTLY &&
        mosquitto_disconnect_v5(broker->client, reason, NULL) == MOSQ_ERR_SUCCESS)
        mosquitto_loop_write(broker->client, 1);
    mosquitto_destroy(broker->client);
    broker->client = NULL;
}

static void carry_on(struct broker *broker)
{
    if (!broker->failure.cause[0] && mosquitto_socket(broker->client) < 0)
        check(broker, MOSQ_ERR_KEEPALIVE);
    broker_flush(broker);
    if (broker->failure.cause[0]) {
        broker_disconnect(broker, DISCONNECT_ABRUPTLY);
        broker->hooks->failed(broker->owner, &broker->failure);
    } else {
        broker->hooks->progressed(broker->owner);
    }
}

static void on_socket(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    struct broker *broker = argument;
    if (what & EV_READ && !broker->failure.cause[0])
        check(broker, mosquitto_loop_read(broker->client, 1));
    /* A broker may keep its next acknowledgements back until TCP has confirmed the last. */
    if (what & EV_READ && !broker->failure.cause[0] && broker->published > broker->finished)
        set_option(broker, TCP_QUICKACK, 1);
    carry_on(broker);
}

static void on_published(struct mosquitto *client, void *argument, int id, int reason,
                         const mosquitto_property *properties)
{
    (void)client;
    (void)properties;
    struct broker *broker = argument;
    broker->finished += broker->finished < broker->published;
    broker->full &= broker->published - broker->finished > WINDOW / 2;
    if (!(broker->awaits_puback[id / 8] & 1 << id % 8))
        return;
    broker->awaits_puback[id / 8] &= (uint8_t) ~(1 << id % 8);
    broker->hooks->acknowledged(broker->owner, id,
                                reason >= REFUSED ? mosquitto_reason_string(reason) : NULL);
}

static void on_unsubscribed(struct mosquitto *client, void *argument, int id)
{
    (void)client;
    struct broker *broker = argument;
    broker->hooks->acknowledged(broker->owner, id, NULL);
}

/* Reasons below REFUSED are the library's own results, which its calls return too. */
static void on_disconnected(struct mosquitto *client, void *argument, int reason)
{
    (void)client;
    struct broker *broker = argument;
    if (reason >= REFUSED && !broker->failure.cause[0])
        snprintf(broker->failure.cause, sizeof broker->failure.cause,
                 "the broker has ended the connection: %s", mosquitto_reason_string(reason));
}

static void on_subscribed(struct mosquitto *client, void *argument, int id, int count,
                          const int *granted)
{
    (void)client;
    (void)id;
    struct broker *broker = argument;
    if (count > 0 && granted[0] >= REFUSED)
        text_copy(broker->failure.cause, sizeof broker->failure.cause,
                  "the broker does not let us subscribe to NCMD or STATE; check its access rules");
}

static void on_message(struct mosquitto *client, void *argument,
                       const struct mosquitto_message *message)
{
    (void)client;
    struct broker *broker = argument;
    broker->hooks->received(broker->owner, &(struct mqtt_message){message->topic, message->payload,
                                                                  (size_t)message->payloadlen,
                                                                  message->qos, message->retain});
}

static void adopt(struct broker *broker, struct mosquitto *client)
{
    int fd = mosquitto_socket(client);
    broker->client = client;
    broker->failure = (struct broker_failure){0};
    memset(broker->awaits_puback, 0, sizeof broker->awaits_puback);
    broker->published = broker->finished = 0;
    broker->full = false;
    mosquitto_user_data_set(client, broker);
    mosquitto_publish_v5_callback_set(client, on_published);
    mosquitto_disconnect_callback_set(client, on_disconnected);
    mosquitto_subscribe_callback_set(client, on_subscribed);
    mosquitto_unsubscribe_callback_set(client, on_unsubscribed);
    mosquitto_message_callback_set(client, on_message);
    broker->readable =
        required(event_new(broker->base, fd, EV_READ | EV_PERSIST, on_socket, broker));
    broker->writable = required(event_new(broker->base, fd, EV_WRITE, on_socket, broker));
    event_add(broker->readable, NULL);
    set_option(broker, TCP_NODELAY, 1);
    set_option(broker, TCP_NOTSENT_LOWAT, UNSENT_BYTES);
}

static void run_dial(struct blocking_call *call)
{
    dial_run(&CONTAINER_OF(call, struct broker, call)->dial);
}

static void on_dialled(struct blocking_call *call)
{
    struct broker *broker = CONTAINER_OF(call, struct broker, call);
    broker->dialling = false;
    if (broker->hooks && broker->dial.accepted) {
        adopt(broker, broker->dial.client);
        broker->hooks->connected(broker->owner, broker->dial.packet_limit);
        return;
    }
    mosquitto_destroy(broker->dial.client);
    struct broker_failure failure = broker->dial.failure; /* the hook may dial again */
    if (broker->hooks)
        broker->hooks->failed(broker->owner, &failure);
    else
        free(broker);
}

void broker_connect(struct broker *broker, const struct mqtt_message *will, bool mqtt5, usec_t now)
{
    struct dial *dial = &broker->dial;
    dial->client = required(mosquitto_new(dial->settings.client_id, true, NULL));
    dial->mqtt5 = mqtt5;
    dial->cancelled = dial->answered = dial->accepted = false;
    dial->packet_limit = 0;
    dial->failure = (struct broker_failure){0};
    mosquitto_int_option(dial->client, MOSQ_OPT_PROTOCOL_VERSION,
                         mqtt5 ? MQTT_PROTOCOL_V5 : MQTT_PROTOCOL_V311);
    /* This makes the library queue its messages, in place of writing each at once. */
    mosquitto_threaded_set(dial->client, true);
    mosquitto_int_option(dial->client, MOSQ_OPT_SEND_MAXIMUM, 2 * WINDOW);
    mosquitto_will_set(dial->client, will->topic, (int)will->size, will->payload, will->qos,
                       will->retained);
    broker->interrupt_at = now + dial->settings.keepalive_s * SECOND;
    broker->call = (struct blocking_call){run_dial, on_dialled};
    broker->dialling = true;
    if (blocking_call_start(&broker->call, broker->base) != 0)
        required(NULL); /* no thread is like no memory: systemd starts the program again */
}

void broker_cancel(struct broker *broker)
{
    broker->dial.cancelled = broker->call.impatient = true;
}

void broker_tick(struct broker *broker, usec_t now)
{
    if (broker->client) {
        mosquitto_loop_misc(broker->client);
        carry_on(broker);
    } else if (broker->dialling && now >= broker->interrupt_at) {
        /* The kernel would try one silent address for two minutes. */
        blocking_call_interrupt(&broker->call);
        broker->interrupt_at = now + broker->dial.settings.keepalive_s * SECOND;
    }
}

bool broker_has_room(const struct broker *broker)
{
    return !broker->failure.cause[0] && !broker->full;
}

int broker_publish(struct broker *broker, const struct mqtt_message *message)
{
    int id = 0;
    broker->full |= ++broker->published - broker->finished >= WINDOW;
    check(broker, mosquitto_publish(broker->client, &id, message->topic, (int)message->size,
                                    message->payload, message->qos, message->retained));
    if (message->qos == 0)
        return 0;
    broker->awaits_puback[id / 8] |= (uint8_t)(1 << id % 8);
    return id;
}

void broker_subscribe(struct broker *broker, const char *topic)
{
    check(broker, mosquitto_subscribe(broker->client, NULL, topic, 1));
}

/* Leaving a topic that was never joined has no effect but an answer. */
int broker_fence(struct broker *broker)
{
    char topic[TOPIC_SIZE];
    snprintf(topic, sizeof topic, "mbgate/%s/fence", broker->dial.settings.node);
    int id = 0;
    check(broker, mosquitto_unsubscribe(broker->client, &id, topic));
    return id;
}

struct broker *broker_create(struct event_base *base, const struct mqtt_settings *settings,
                             const struct broker_hooks *hooks, void *owner)
{
    struct broker *broker = allocate(1, sizeof *broker);
    broker->base = base;
    broker->hooks = hooks;
    broker->owner = owner;
    broker->dial.settings = *settings;
    return broker;
}

bool broker_destroy(struct broker *broker)
{
    broker_disconnect(broker, DISCONNECT_ABRUPTLY);
    broker_cancel(broker);
    broker->hooks = NULL;
    if (broker->dialling)
        return false;
    free(broker);
    return true;
}
