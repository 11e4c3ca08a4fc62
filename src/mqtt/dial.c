#include "dial.h"

#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <errno.h>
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
__attribute__((format(printf, 2, 3))) static bool blame(struct dial *dial, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!dial->cause[0])
        vsnprintf(dial->cause, sizeof dial->cause, format, arguments);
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
            return blame(dial, "the password file %s %s", settings->password_file, problem);
        file.text[strcspn(file.text, "\n")] = '\0';
        if (!file.text[0] || strlen(file.text) > PASSWORD_MAX)
            blame(dial, "the first line of %s must be a password of 1 to %d bytes",
                  settings->password_file, PASSWORD_MAX);
    }
    if (settings->username[0] && !dial->cause[0] &&
        mosquitto_username_pw_set(dial->client, settings->username, file.text) != MOSQ_ERR_SUCCESS)
        blame(dial, "MQTT does not allow this username");
    free(file.text);
    return !dial->cause[0];
}

/* NOLINTNEXTLINE(readability-non-const-parameter): OpenSSL's type */
static int refuse_passphrase(char *buffer, int size, int writing, void *client)
{
    (void)buffer;
    (void)size;
    (void)writing;
    struct dial *dial = mosquitto_userdata(client);
    blame(dial, "the key %s has a passphrase; store it without one", dial->settings.key);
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
            return blame(dial, "cannot read %s: %s", files[i], strerror(errno));
    /* The call wants a file or a folder, even beside the system's authorities. */
    const char *folder = settings->ca[0] ? NULL : X509_get_default_cert_dir();
    mosquitto_int_option(dial->client, MOSQ_OPT_TLS_USE_OS_CERTS, folder != NULL);
    int result = mosquitto_tls_set(dial->client, unless_empty(settings->ca), folder,
                                   unless_empty(settings->certificate), unless_empty(settings->key),
                                   refuse_passphrase);
    return result == MOSQ_ERR_SUCCESS || blame(dial, "TLS: %s", describe_failure(result));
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
        blame(dial, "the broker's certificate is not for the name %s", dial->settings.host);
    else if (verdict != X509_V_OK)
        blame(dial, "the broker's certificate is not trusted: %s",
              X509_verify_cert_error_string(verdict));
    else if (strstr(text, "alert") && last_part)
        blame(dial, "the broker refuses us: %s; check tls.certificate", last_part + 1);
    else if (strstr(text, "unexpected eof") || strstr(text, "wrong version"))
        blame(dial, "the broker ends the handshake; does this port expect no TLS?");
    else
        blame(dial, "TLS: %s", strstr(text, "OpenSSL") && last_part ? last_part + 1 : text);
}

static void on_answer(struct mosquitto *client, void *argument, int code)
{
    static const char *const refusals[] = {
        NULL,
        "it does not speak MQTT 3.1.1",
        "it does not accept the client id; set client_id",
        "it is unavailable",
        "wrong username or password",
        "not authorised; check username and password_file",
    };
    (void)client;
    struct dial *dial = argument;
    dial->accepted = code == 0;
    if (code != 0)
        blame(dial, "the broker refuses us: %s",
              code > 0 && code <= 5 ? refusals[code] : "it gives no known reason");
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
    if (result == MOSQ_ERR_KEEPALIVE)
        blame(dial, "the port is open, but no broker answers");
    else if (result != MOSQ_ERR_SUCCESS)
        blame(dial, "%s; does this port expect %s?", describe_failure(result),
              dial->settings.tls ? "no TLS, or a client certificate" : "TLS");
}

void dial_run(struct dial *dial)
{
    const struct mqtt_settings *settings = &dial->settings;
    struct mosquitto *client = dial->client;
    mosquitto_user_data_set(client, dial);
    mosquitto_log_callback_set(client, on_log);
    mosquitto_connect_callback_set(client, on_answer);
    if (set_login(dial) && (!settings->tls || set_tls(dial))) {
        int result = mosquitto_connect(client, settings->host, (int)settings->port,
                                       (int)settings->keepalive_s);
        dial->greeted = result == MOSQ_ERR_SUCCESS;
        if (dial->greeted)
            await_answer(dial);
        else
            blame(dial, "%s", describe_failure(result));
    }
    mosquitto_log_callback_set(client, NULL);
    mosquitto_connect_callback_set(client, NULL);
}
