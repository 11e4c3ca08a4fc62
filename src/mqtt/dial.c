#include "dial.h"

#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <errno.h>
#include <mqtt_protocol.h>
#include <netdb.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PASSWORD_MAX 65535
#define WAIT_MS 100

/* The first cause is the one that tells. Returns false. */
__attribute__((format(printf, 2, 3))) static bool set_cause(struct dial *dial, const char *format,
                                                            ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!dial->failure.cause[0])
        vsnprintf(dial->failure.cause, sizeof dial->failure.cause, format, arguments);
    va_end(arguments);
    return false;
}

const char *describe_failure(int result)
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
static bool set_login(struct dial *dial)
{
    const struct mqtt_settings *settings = &dial->settings;
    struct text_file file = {0};
    if (settings->password_file[0]) {
        const char *problem = text_file_read(settings->password_file, &file);
        if (problem)
            return set_cause(dial, "the password file %s %s", settings->password_file, problem);
        file.text[strcspn(file.text, "\n")] = '\0';
        if (!file.text[0] || strlen(file.text) > PASSWORD_MAX)
            set_cause(dial, "the first line of %s must be a password of 1 to %d bytes",
                      settings->password_file, PASSWORD_MAX);
    }
    if (settings->username[0] && !dial->failure.cause[0] &&
        mosquitto_username_pw_set(dial->client, settings->username, file.text) != MOSQ_ERR_SUCCESS)
        set_cause(dial, "MQTT does not allow this username");
    free(file.text);
    return !dial->failure.cause[0];
}

/* NOLINTNEXTLINE(readability-non-const-parameter): OpenSSL's type */
static int refuse_passphrase(char *buffer, int size, int writing, void *client)
{
    (void)buffer;
    (void)size;
    (void)writing;
    struct dial *dial = mosquitto_userdata(client);
    set_cause(dial, "the key %s has a passphrase; store it without one", dial->settings.key);
    return 0;
}

static const char *unless_empty(const char *text)
{
    return text[0] ? text : NULL;
}

static bool set_tls(struct dial *dial)
{
    const struct mqtt_settings *settings = &dial->settings;
    const char *const files[] = {settings->ca, settings->certificate, settings->key};
    for (size_t i = 0; i < sizeof files / sizeof files[0]; i++)
        if (files[i][0] && access(files[i], R_OK) != 0)
            return set_cause(dial, "cannot read %s: %s", files[i], strerror(errno));
    /* The call wants a file or a folder, even beside the system's authorities. */
    const char *folder = settings->ca[0] ? NULL : X509_get_default_cert_dir();
    mosquitto_int_option(dial->client, MOSQ_OPT_TLS_USE_OS_CERTS, folder != NULL);
    int result = mosquitto_tls_set(dial->client, unless_empty(settings->ca), folder,
                                   unless_empty(settings->certificate), unless_empty(settings->key),
                                   refuse_passphrase);
    return result == MOSQ_ERR_SUCCESS || set_cause(dial, "TLS: %s", describe_failure(result));
}

/* The library tells the details of a TLS failure only to its log. */
static void on_log(struct mosquitto *client, void *argument, int level, const char *text)
{
    struct dial *dial = argument;
    if (level != MOSQ_LOG_ERR)
        return;
    const SSL *tls = mosquitto_ssl_get(client);
    long verdict = tls ? SSL_get_verify_result(tls) : X509_V_OK;
    const char *last_part = strrchr(text, ':');
    if (strstr(text, "host name verification"))
        set_cause(dial, "the broker's certificate is not for the name %s", dial->settings.host);
    else if (verdict != X509_V_OK)
        set_cause(dial, "the broker's certificate is not trusted: %s",
                  X509_verify_cert_error_string(verdict));
    else if (strstr(text, "alert") && last_part)
        set_cause(dial, "the broker refuses us: %s; check tls.certificate", last_part + 1);
    else if (strstr(text, "unexpected eof") || strstr(text, "wrong version"))
        set_cause(dial, "the broker ends the handshake; does this port expect no TLS?");
    else
        set_cause(dial, "TLS: %s", strstr(text, "OpenSSL") && last_part ? last_part + 1 : text);
}

static const char *describe_refusal(const struct dial *dial, int code)
{
    switch (code) {
    case CONNACK_REFUSED_PROTOCOL_VERSION:
    case MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION:
        return dial->mqtt5 ? "it does not speak MQTT 5" : "it does not speak MQTT 3.1.1";
    case CONNACK_REFUSED_IDENTIFIER_REJECTED:
    case MQTT_RC_CLIENTID_NOT_VALID:
        return "it does not accept the client id; set client_id";
    case CONNACK_REFUSED_SERVER_UNAVAILABLE:
        return "it is unavailable";
    case CONNACK_REFUSED_BAD_USERNAME_PASSWORD:
    case MQTT_RC_BAD_USERNAME_OR_PASSWORD:
        return "wrong username or password";
    case CONNACK_REFUSED_NOT_AUTHORIZED:
    case MQTT_RC_NOT_AUTHORIZED:
        return "not authorised; check username and password_file";
    default:
        return mosquitto_reason_string(code);
    }
}

static void on_answer(struct mosquitto *client, void *argument, int code, int flags,
                      const mosquitto_property *properties)
{
    (void)client;
    (void)flags;
    struct dial *dial = argument;
    dial->answered = true;
    dial->accepted = code == 0;
    mosquitto_property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, &dial->packet_limit,
                                  false);
    dial->failure.lacks_mqtt5 = dial->mqtt5 && (code == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION ||
                                                code == CONNACK_REFUSED_PROTOCOL_VERSION);
    if (code != 0)
        set_cause(dial, "the broker refuses us: %s", describe_refusal(dial, code));
}

static bool has_hung_up(struct mosquitto *client)
{
    struct pollfd peer = {.fd = mosquitto_socket(client), .events = POLLRDHUP};
    return poll(&peer, 1, 0) == 1;
}

static time_t seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec;
}

static void await_answer(struct dial *dial)
{
    time_t deadline = seconds_now() + (time_t)dial->settings.keepalive_s;
    int result = MOSQ_ERR_SUCCESS;
    /* In a TLS handshake, the library takes a closed connection for a slow one, and spins. */
    for (int hang_ups = 0; result == MOSQ_ERR_SUCCESS && !dial->accepted && !dial->cancelled;) {
        result = mosquitto_loop(dial->client, WAIT_MS, 1);
        if (result == MOSQ_ERR_SUCCESS && has_hung_up(dial->client) && ++hang_ups > 3)
            result = MOSQ_ERR_CONN_LOST;
        else if (result == MOSQ_ERR_SUCCESS && !dial->accepted && seconds_now() > deadline)
            result = MOSQ_ERR_KEEPALIVE;
    }
    dial->accepted &= result == MOSQ_ERR_SUCCESS;
    /* Some brokers of 3.1.1 hang up on a packet of MQTT 5 without a word. */
    if (result != MOSQ_ERR_SUCCESS && result != MOSQ_ERR_KEEPALIVE && !dial->answered)
        dial->failure.lacks_mqtt5 = dial->mqtt5;
    if (result == MOSQ_ERR_KEEPALIVE)
        set_cause(dial, "the port is open, but no broker answers");
    else if (result != MOSQ_ERR_SUCCESS)
        set_cause(dial, "%s; does this port expect %s?", describe_failure(result),
                  dial->settings.tls ? "no TLS, or a client certificate" : "TLS");
}

void dial_run(struct dial *dial)
{
    const struct mqtt_settings *settings = &dial->settings;
    struct mosquitto *client = dial->client;
    mosquitto_user_data_set(client, dial);
    mosquitto_log_callback_set(client, on_log);
    mosquitto_connect_v5_callback_set(client, on_answer);
    if (set_login(dial) && (!settings->tls || set_tls(dial))) {
        int result = mosquitto_connect(client, settings->host, (int)settings->port,
                                       (int)settings->keepalive_s);
        dial->failure.sent_connect = result == MOSQ_ERR_SUCCESS;
        if (dial->failure.sent_connect)
            await_answer(dial);
        else
            set_cause(dial, "%s", describe_failure(result));
    }
    mosquitto_log_callback_set(client, NULL);
    mosquitto_connect_v5_callback_set(client, NULL);
}
