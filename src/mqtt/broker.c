#include "broker.h"

#include <mbgate/base/blocking_call.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <errno.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#define PASSWORD_MAX 65535
#define WAIT_MS 100
/* The most messages unsent, and the most unacknowledged. The library sets no bound. */
#define WINDOW 256
/* What waits in the kernel grows old out of our sight. */
#define UNSENT_BYTES 65536
/* This reason code and all higher ones are failures. */
#define REFUSED 0x80

struct broker {
    struct event_base *base;
    const struct broker_hooks *hooks; /* NULL once it is destroyed but for its thread */
    void *owner;
    struct blocking_call call;
    bool dialling;
    atomic_bool cancelled;
    usec_t interrupt_at;

    /* While `dialling`, these belong to the thread. */
    struct mqtt_settings settings;
    struct mosquitto *client;
    bool answered, accepted;
    bool has_ever_answered; /* so `tls` suits its port */
    uint32_t packet_limit;
    uint16_t receive_maximum;
    struct broker_failure failure; /* its cause is set once the attempt or connection has failed */

    struct event *readable, *writable; /* NULL unless connected */
    unsigned queued;                   /* messages since the library last had nothing to write */
    unsigned unacknowledged;
};

/* The first cause is the one that tells. Returns false. */
__attribute__((format(printf, 2, 3))) static bool set_cause(struct broker *broker,
                                                            const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!broker->failure.cause[0])
        vsnprintf(broker->failure.cause, sizeof broker->failure.cause, format, arguments);
    va_end(arguments);
    return false;
}

/* For a result of libmosquitto, with errno as it left it. */
static const char *describe_failure(int result)
{
    switch (result) {
    case MOSQ_ERR_ERRNO:
        return errno == EINTR ? "no answer" : strerror(errno);
    case MOSQ_ERR_EAI:
        return gai_strerror(errno);
    case MOSQ_ERR_CONN_LOST:
    case MOSQ_ERR_NO_CONN:
        return "the broker has closed the connection";
    case MOSQ_ERR_KEEPALIVE:
        return "the broker has fallen silent";
    case MOSQ_ERR_PROTOCOL:
        return "the answer is not MQTT";
    default:
        return mosquitto_strerror(result);
    }
}

/* Files are read at each attempt, so that renewed ones need no reload. */
static bool set_login(struct broker *broker)
{
    const struct mqtt_settings *settings = &broker->settings;
    struct text_file file = {0};
    if (settings->password_file[0]) {
        const char *problem = text_file_read(settings->password_file, &file);
        if (problem)
            return set_cause(broker, "the password file %s %s", settings->password_file, problem);
        file.text[strcspn(file.text, "\n")] = '\0';
        if (!file.text[0] || strlen(file.text) > PASSWORD_MAX)
            set_cause(broker, "the first line of %s must be a password of 1 to %d bytes",
                      settings->password_file, PASSWORD_MAX);
    }
    if (settings->username[0] && mosquitto_username_pw_set(broker->client, settings->username,
                                                           file.text) != MOSQ_ERR_SUCCESS)
        set_cause(broker, "MQTT does not allow this username");
    free(file.text);
    return !broker->failure.cause[0];
}

/* NOLINTNEXTLINE(readability-non-const-parameter): OpenSSL's type */
static int refuse_passphrase(char *buffer, int size, int writing, void *client)
{
    (void)buffer;
    (void)size;
    (void)writing;
    struct broker *broker = mosquitto_userdata(client);
    set_cause(broker, "the key %s has a passphrase; store it without one", broker->settings.key);
    return 0;
}

static const char *unless_empty(const char *text)
{
    return text[0] ? text : NULL;
}

static bool set_tls(struct broker *broker)
{
    const struct mqtt_settings *settings = &broker->settings;
    const char *const files[] = {settings->ca, settings->certificate, settings->key};
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (files[i][0] && access(files[i], R_OK) != 0)
            return set_cause(broker, "cannot read %s: %s", files[i], strerror(errno));
    /* The call wants a file or a folder, even beside the system's authorities. */
    const char *folder = settings->ca[0] ? NULL : X509_get_default_cert_dir();
    mosquitto_int_option(broker->client, MOSQ_OPT_TLS_USE_OS_CERTS, folder != NULL);
    int result = mosquitto_tls_set(broker->client, unless_empty(settings->ca), folder,
                                   unless_empty(settings->certificate), unless_empty(settings->key),
                                   refuse_passphrase);
    return result == MOSQ_ERR_SUCCESS || set_cause(broker, "TLS: %s", describe_failure(result));
}

/* A hang-up is all that a port shows when `tls` does not suit it. */
static void note_hang_up(struct broker *broker, const char *cause)
{
    set_cause(broker, "%s%s", cause,
              broker->has_ever_answered ? ""
              : broker->settings.tls    ? "; does this port expect no TLS, or a client certificate?"
                                        : "; does this port expect TLS?");
}

/* The library tells the details of a TLS failure only to its log. */
static void on_log(struct mosquitto *client, void *argument, int level, const char *text)
{
    struct broker *broker = argument;
    if (level != MOSQ_LOG_ERR)
        return;
    const SSL *tls = mosquitto_ssl_get(client);
    long verdict = tls ? SSL_get_verify_result(tls) : X509_V_OK;
    const char *last_part = strrchr(text, ':');
    if (strstr(text, "host name verification"))
        set_cause(broker, "the broker's certificate is not for the name %s", broker->settings.host);
    else if (verdict != X509_V_OK)
        set_cause(broker, "the broker's certificate is not trusted: %s",
                  X509_verify_cert_error_string(verdict));
    else if (strstr(text, "alert") && last_part)
        set_cause(broker, "the broker refuses us: %s; check tls.certificate", last_part + 1);
    else if (strstr(text, "unexpected eof") || strstr(text, "wrong version"))
        note_hang_up(broker, "the broker ends the handshake");
    else
        set_cause(broker, "TLS: %s", strstr(text, "OpenSSL") && last_part ? last_part + 1 : text);
}

static void on_answer(struct mosquitto *client, void *argument, int code, int flags,
                      const mosquitto_property *properties)
{
    (void)client;
    (void)flags;
    struct broker *broker = argument;
    broker->answered = broker->has_ever_answered = true;
    broker->accepted = code == 0;
    mosquitto_property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, &broker->packet_limit,
                                  false);
    mosquitto_property_read_int16(properties, MQTT_PROP_RECEIVE_MAXIMUM, &broker->receive_maximum,
                                  false);
    broker->failure.lacks_mqtt5 =
        code == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION || code == CONNACK_REFUSED_PROTOCOL_VERSION;
    bool login = code == CONNACK_REFUSED_BAD_USERNAME_PASSWORD ||
                 code == CONNACK_REFUSED_NOT_AUTHORIZED ||
                 code == MQTT_RC_BAD_USERNAME_OR_PASSWORD || code == MQTT_RC_NOT_AUTHORIZED;
    if (code != 0)
        set_cause(broker, "the broker refuses us: %s%s",
                  code < REFUSED ? mosquitto_connack_string(code) : mosquitto_reason_string(code),
                  login ? "; check username and password_file" : "");
}

static void await_answer(struct broker *broker)
{
    usec_t deadline = time_on(CLOCK_MONOTONIC) + broker->settings.keepalive_s * SECOND;
    int result = MOSQ_ERR_SUCCESS;
    /* In a TLS handshake, the library takes a closed connection for a slow one, and spins. */
    for (int hang_ups = 0; result == MOSQ_ERR_SUCCESS && !broker->accepted && !broker->cancelled;) {
        result = mosquitto_loop(broker->client, WAIT_MS, 1);
        struct pollfd peer = {.fd = mosquitto_socket(broker->client), .events = POLLRDHUP};
        if (result == MOSQ_ERR_SUCCESS && poll(&peer, 1, 0) == 1 && ++hang_ups > 3)
            result = MOSQ_ERR_CONN_LOST;
        else if (result == MOSQ_ERR_SUCCESS && !broker->accepted &&
                 time_on(CLOCK_MONOTONIC) > deadline)
            result = MOSQ_ERR_KEEPALIVE;
    }
    broker->accepted &= result == MOSQ_ERR_SUCCESS;
    /* Some brokers of 3.1.1 hang up on a packet of MQTT 5 without a word. */
    if (result != MOSQ_ERR_SUCCESS && result != MOSQ_ERR_KEEPALIVE && !broker->answered)
        broker->failure.lacks_mqtt5 = true;
    if (result == MOSQ_ERR_KEEPALIVE)
        set_cause(broker, "the port is open, but no broker answers");
    else if (result != MOSQ_ERR_SUCCESS)
        note_hang_up(broker, describe_failure(result));
}

/* An interrupt gives up on the address that it is trying. */
static void dial(struct blocking_call *call)
{
    struct broker *broker = CONTAINER_OF(call, struct broker, call);
    const struct mqtt_settings *settings = &broker->settings;
    struct mosquitto *client = broker->client;
    mosquitto_log_callback_set(client, on_log);
    mosquitto_connect_v5_callback_set(client, on_answer);
    if (set_login(broker) && (!settings->tls || set_tls(broker))) {
        int result = mosquitto_connect(client, settings->host, (int)settings->port,
                                       (int)settings->keepalive_s);
        broker->failure.sent_connect = result == MOSQ_ERR_SUCCESS;
        if (broker->failure.sent_connect)
            await_answer(broker);
        else
            set_cause(broker, "%s", describe_failure(result));
    }
    mosquitto_log_callback_set(client, NULL);
}

static void set_option(const struct broker *broker, int name, int value)
{
    setsockopt(event_get_fd(broker->readable), IPPROTO_TCP, name, &value, sizeof value);
}

static void check(struct broker *broker, int result)
{
    if (result != MOSQ_ERR_SUCCESS)
        set_cause(broker, "%s", describe_failure(result));
}

void broker_flush(struct broker *broker)
{
    if (!broker->failure.cause[0] && mosquitto_want_write(broker->client)) {
        /* The library writes each message by itself. */
        bool several = broker->queued > 1;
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
    else
        broker->queued = 0;
}

void broker_disconnect(struct broker *broker, enum disconnect how)
{
    event_free(broker->readable);
    event_free(broker->writable);
    int reason = how == DISCONNECT_WITH_WILL ? MQTT_RC_DISCONNECT_WITH_WILL_MSG : 0;
    if (how != DISCONNECT_ABRUPTLY &&
        mosquitto_disconnect_v5(broker->client, reason, NULL) == MOSQ_ERR_SUCCESS)
        mosquitto_loop_write(broker->client, 1);
    mosquitto_destroy(broker->client);
    broker->readable = NULL;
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

static void on_published(struct mosquitto *client, void *argument, int id, int reason,
                         const mosquitto_property *properties)
{
    (void)client;
    (void)properties;
    struct broker *broker = argument;
    broker->unacknowledged -= broker->unacknowledged > 0;
    broker->hooks->acknowledged(broker->owner, id,
                                reason >= REFUSED ? mosquitto_reason_string(reason) : NULL);
}

static void on_socket(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    struct broker *broker = argument;
    if (what & EV_READ && !broker->failure.cause[0]) {
        /* Only while reading, since the library reports a write at QoS 0 as it reports a PUBACK. */
        mosquitto_publish_v5_callback_set(broker->client, on_published);
        check(broker, mosquitto_loop_read(broker->client, 1));
        mosquitto_publish_v5_callback_set(broker->client, NULL);
    }
    /* A broker may keep its next acknowledgements back until TCP has confirmed the last. */
    if (what & EV_READ && !broker->failure.cause[0] && broker->unacknowledged > 0)
        set_option(broker, TCP_QUICKACK, 1);
    carry_on(broker);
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
    if (reason >= REFUSED)
        set_cause(argument, "the broker has ended the connection: %s",
                  mosquitto_reason_string(reason));
}

static void on_subscribed(struct mosquitto *client, void *argument, int id, int count,
                          const int *granted)
{
    (void)client;
    (void)id;
    if (count > 0 && granted[0] >= REFUSED)
        set_cause(argument,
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

static void adopt(struct broker *broker)
{
    struct mosquitto *client = broker->client;
    int fd = mosquitto_socket(client);
    broker->failure = (struct broker_failure){0};
    broker->queued = broker->unacknowledged = 0;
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

static void on_dialled(struct blocking_call *call)
{
    struct broker *broker = CONTAINER_OF(call, struct broker, call);
    broker->dialling = false;
    if (broker->hooks && broker->accepted) {
        adopt(broker);
        broker->hooks->connected(broker->owner, broker->packet_limit);
        return;
    }
    mosquitto_destroy(broker->client);
    struct broker_failure failure = broker->failure; /* the hook may dial again */
    if (broker->hooks)
        broker->hooks->failed(broker->owner, &failure);
    else
        free(broker);
}

void broker_connect(struct broker *broker, const struct mqtt_message *will, bool mqtt5, usec_t now)
{
    broker->client = required(mosquitto_new(broker->settings.client_id, true, broker));
    broker->cancelled = broker->answered = broker->accepted = false;
    broker->packet_limit = 0;
    broker->receive_maximum = WINDOW;
    broker->failure = (struct broker_failure){0};
    mosquitto_int_option(broker->client, MOSQ_OPT_PROTOCOL_VERSION,
                         mqtt5 ? MQTT_PROTOCOL_V5 : MQTT_PROTOCOL_V311);
    /* This makes the library queue its messages, in place of writing each at once. */
    mosquitto_threaded_set(broker->client, true);
    mosquitto_int_option(broker->client, MOSQ_OPT_SEND_MAXIMUM, 2 * WINDOW);
    mosquitto_will_set(broker->client, will->topic, (int)will->size, will->payload, will->qos,
                       will->retained);
    broker->interrupt_at = now + broker->settings.keepalive_s * SECOND;
    broker->call = (struct blocking_call){dial, on_dialled};
    broker->dialling = true;
    if (blocking_call_start(&broker->call, broker->base) != 0)
        required(NULL); /* no thread is like no memory: systemd starts the program again */
}

void broker_cancel(struct broker *broker)
{
    broker->cancelled = broker->call.impatient = true;
}

void broker_tick(struct broker *broker, usec_t now)
{
    if (broker->readable) {
        mosquitto_loop_misc(broker->client);
        carry_on(broker);
    } else if (broker->dialling && now >= broker->interrupt_at) {
        /* The kernel would try one silent address for two minutes. */
        blocking_call_interrupt(&broker->call);
        broker->interrupt_at = now + broker->settings.keepalive_s * SECOND;
    }
}

/*
 * The library would queue what exceeds the Receive Maximum. But then it reads only one PUBACK at a
 * time, and each message costs a turn of the loop and a TCP segment of its own.
 */
bool broker_has_room(const struct broker *broker)
{
    return !broker->failure.cause[0] && broker->queued < WINDOW &&
           broker->unacknowledged < WINDOW && broker->unacknowledged < broker->receive_maximum;
}

int broker_publish(struct broker *broker, const struct mqtt_message *message)
{
    int id = 0;
    check(broker, mosquitto_publish(broker->client, &id, message->topic, (int)message->size,
                                    message->payload, message->qos, message->retained));
    broker->queued++;
    broker->unacknowledged += message->qos > 0;
    return message->qos > 0 ? id : 0;
}

void broker_subscribe(struct broker *broker, const char *topic)
{
    check(broker, mosquitto_subscribe(broker->client, NULL, topic, 1));
}

/* Leaving a topic that was never joined has no effect but an answer. */
int broker_fence(struct broker *broker)
{
    char topic[TOPIC_SIZE];
    snprintf(topic, sizeof topic, "mbgate/%s/fence", broker->settings.node);
    int id = 0;
    check(broker, mosquitto_unsubscribe(broker->client, &id, topic));
    return id;
}

struct broker *broker_create(struct event_base *base, const struct mqtt_settings *settings,
                             const struct broker_hooks *hooks, void *owner)
{
    struct broker *broker = allocate(1, sizeof *broker);
    *broker = (struct broker){base, hooks, owner, .settings = *settings};
    return broker;
}

bool broker_destroy(struct broker *broker)
{
    if (broker->readable)
        broker_disconnect(broker, DISCONNECT_ABRUPTLY);
    broker_cancel(broker);
    broker->hooks = NULL;
    if (broker->dialling)
        return false;
    free(broker);
    return true;
}
