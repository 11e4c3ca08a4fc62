#include "broker.h"
#include "dial.h"
#include "worker.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Messages that are unsent, or at QoS 1 unacknowledged. The library's own queue has no bound. */
#define WINDOW 256
/* What waits in the kernel grows old out of our sight. */
#define UNSENT_BYTES 65536
#define CANCEL_TIME SECOND
#define SUBSCRIPTION_REFUSED 0x80

struct broker {
    struct event_base *base;
    const struct broker_hooks *hooks;
    void *owner;
    struct worker dialler;
    struct dial dial;
    usec_t interrupt_at;

    struct mosquitto *client; /* NULL unless connected */
    struct event *readable, *writable;
    char cause[CAUSE_SIZE]; /* set once it has failed */
    uint64_t published, finished, before_fence;
    bool full; /* until half of the window is free, so that writes stay large */
    bool fence_answered;
};

static void set_option(const struct broker *broker, int name, int value)
{
    setsockopt(event_get_fd(broker->readable), IPPROTO_TCP, name, &value, sizeof value);
}

static void check(struct broker *broker, int result)
{
    if (result != MOSQ_ERR_SUCCESS && !broker->cause[0])
        text_copy(broker->cause, sizeof broker->cause, describe_failure(result));
}

void broker_flush(struct broker *broker)
{
    if (!broker->cause[0] && mosquitto_want_write(broker->client)) {
        /* The library writes each message by itself. */
        bool several = broker->published - broker->finished > 1;
        if (several)
            set_option(broker, TCP_CORK, 1);
        check(broker, mosquitto_loop_write(broker->client, 1));
        if (several && !broker->cause[0])
            set_option(broker, TCP_CORK, 0);
    }
    if (broker->cause[0])
        event_active(broker->writable, EV_WRITE, 0);
    else if (mosquitto_want_write(broker->client))
        event_add(broker->writable, NULL);
}

void broker_close(struct broker *broker, bool politely)
{
    if (!broker->client)
        return;
    event_free(broker->readable);
    event_free(broker->writable);
    if (politely && mosquitto_disconnect(broker->client) == MOSQ_ERR_SUCCESS)
        mosquitto_loop_write(broker->client, 1);
    mosquitto_destroy(broker->client);
    broker->client = NULL;
}

static void carry_on(struct broker *broker)
{
    if (!broker->cause[0] && mosquitto_socket(broker->client) < 0)
        check(broker, MOSQ_ERR_KEEPALIVE);
    broker_flush(broker);
    if (broker->cause[0]) {
        broker_close(broker, false);
        broker->hooks->failed(broker->owner, broker->cause, true);
    } else {
        broker->hooks->progressed(broker->owner);
    }
}

static void on_socket(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    struct broker *broker = argument;
    if (what & EV_READ && !broker->cause[0])
        check(broker, mosquitto_loop_read(broker->client, 1));
    /* A broker may keep its next acknowledgements back until TCP has confirmed the last. */
    if (what & EV_READ && !broker->cause[0] && broker->full)
        set_option(broker, TCP_QUICKACK, 1);
    carry_on(broker);
}

static void on_finished(struct mosquitto *client, void *argument, int id)
{
    (void)client;
    (void)id;
    struct broker *broker = argument;
    broker->finished += broker->finished < broker->published;
    broker->full &= broker->published - broker->finished > WINDOW / 2;
}

static void on_unsubscribed(struct mosquitto *client, void *argument, int id)
{
    (void)client;
    (void)id;
    ((struct broker *)argument)->fence_answered = true;
}

static void on_subscribed(struct mosquitto *client, void *argument, int id, int count,
                          const int *granted)
{
    (void)client;
    (void)id;
    struct broker *broker = argument;
    if (count > 0 && granted[0] == SUBSCRIPTION_REFUSED)
        text_copy(broker->cause, sizeof broker->cause,
                  "the broker does not let us subscribe to NCMD or STATE; check its access rules");
}

static void on_message(struct mosquitto *client, void *argument,
                       const struct mosquitto_message *message)
{
    (void)client;
    struct broker *broker = argument;
    broker->hooks->received(broker->owner, &(struct message){message->topic, message->payload,
                                                             (size_t)message->payloadlen,
                                                             message->qos, message->retain});
}

static void adopt(struct broker *broker, struct mosquitto *client)
{
    int fd = mosquitto_socket(client);
    broker->client = client;
    broker->cause[0] = '\0';
    broker->published = broker->finished = 0;
    broker->full = false;
    mosquitto_user_data_set(client, broker);
    mosquitto_publish_callback_set(client, on_finished);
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

static void *run_dialler(void *argument)
{
    struct broker *broker = argument;
    dial_run(&broker->dial);
    worker_ring(&broker->dialler);
    return NULL;
}

static void on_dialled(void *owner)
{
    struct broker *broker = owner;
    struct mosquitto *client = broker->dial.client;
    worker_join(&broker->dialler, NEVER);
    broker->dial.client = NULL;
    if (broker->dial.accepted) {
        adopt(broker, client);
        broker->hooks->connected(broker->owner);
    } else {
        mosquitto_destroy(client);
        broker->hooks->failed(broker->owner, broker->dial.cause, broker->dial.greeted);
    }
}

void broker_connect(struct broker *broker, const struct message *will, usec_t now)
{
    struct dial *dial = &broker->dial;
    dial->client = required(mosquitto_new(dial->settings.client_id, true, NULL));
    dial->greeted = dial->accepted = false;
    dial->cause[0] = '\0';
    /* This makes the library queue its messages, in place of writing each at once. */
    mosquitto_threaded_set(dial->client, true);
    mosquitto_int_option(dial->client, MOSQ_OPT_SEND_MAXIMUM, 2 * WINDOW);
    mosquitto_will_set(dial->client, will->topic, (int)will->size, will->payload, will->qos,
                       will->retained);
    broker->interrupt_at = now + dial->settings.keepalive_s * SECOND;
    worker_start(&broker->dialler, run_dialler);
}

void broker_tick(struct broker *broker, usec_t now)
{
    if (broker->client) {
        mosquitto_loop_misc(broker->client);
        carry_on(broker);
    } else if (now >= broker->interrupt_at) {
        /* The kernel would try one silent address for two minutes. */
        worker_interrupt(&broker->dialler);
        broker->interrupt_at = now + broker->dial.settings.keepalive_s * SECOND;
    }
}

bool broker_has_room(const struct broker *broker)
{
    return !broker->cause[0] && !broker->full;
}

void broker_publish(struct broker *broker, const struct message *message)
{
    broker->full |= ++broker->published - broker->finished >= WINDOW;
    check(broker, mosquitto_publish(broker->client, NULL, message->topic, (int)message->size,
                                    message->payload, message->qos, message->retained));
}

void broker_subscribe(struct broker *broker, const char *topic)
{
    check(broker, mosquitto_subscribe(broker->client, NULL, topic, 1));
}

/* Leaving a topic that was never joined has no effect but an answer. */
void broker_fence(struct broker *broker)
{
    char topic[TOPIC_SIZE];
    snprintf(topic, sizeof topic, "mbgate/%s/fence", broker->dial.settings.node);
    broker->before_fence = broker->published;
    broker->fence_answered = false;
    check(broker, mosquitto_unsubscribe(broker->client, NULL, topic));
}

bool broker_passed_fence(const struct broker *broker)
{
    return broker->fence_answered && broker->finished >= broker->before_fence;
}

struct broker *broker_create(struct event_base *base, const struct mqtt_settings *settings,
                             const struct broker_hooks *hooks, void *owner)
{
    struct broker *broker = allocate(1, sizeof *broker);
    broker->base = base;
    broker->hooks = hooks;
    broker->owner = owner;
    broker->dial.settings = *settings;
    worker_init(&broker->dialler, base, on_dialled, broker);
    return broker;
}

bool broker_destroy(struct broker *broker)
{
    broker_close(broker, false);
    broker->dial.cancelled = true;
    worker_interrupt(&broker->dialler);
    bool ended = worker_join(&broker->dialler, CANCEL_TIME);
    worker_release(&broker->dialler);
    if (ended) {
        mosquitto_destroy(broker->dial.client);
        free(broker);
    }
    return ended;
}
