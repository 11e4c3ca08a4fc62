/*
 * Not libevent's bufferevent_openssl: that reads and shakes hands whenever bytes are there, so its
 * owner could neither date them nor ration the time that handshakes take.
 */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <openssl/err.h>
#include <stdlib.h>

struct channel {
    SSL *ssl;
    BIO *fed;                        /* belongs to `ssl` */
    struct credentials *credentials; /* those that the client was last judged by */
    struct identity identity;
    bool failed, refused_certificate;
    char cause[SUBJECT_SIZE + 128];
};

/*
 * OpenSSL's own check would shut out every client once a list is past its next update, which at a
 * site that is left alone is only a matter of time.
 */
static bool is_revoked(const struct credentials *credentials, X509 *certificate)
{
    for (int i = 0; i < sk_X509_CRL_num(credentials->revocations); i++)
        if (X509_CRL_get0_by_cert(sk_X509_CRL_value(credentials->revocations, i), NULL,
                                  certificate) == 1)
            return true;
    return false;
}

static const char *describe_flaw(int flaw)
{
    switch (flaw) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
        return "it has expired";
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return "it is not valid yet; is this machine's clock right?";
    case X509_V_ERR_CERT_REVOKED:
        return "it is revoked";
    case X509_V_ERR_INVALID_PURPOSE:
        return "it is not meant for a client";
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
        return "it is not from an authority in client_ca";
    default:
        return X509_verify_cert_error_string(flaw);
    }
}

/* Called for each certificate of a chain, last for the client's own, and for each flaw. */
static int judge(int sound, X509_STORE_CTX *check)
{
    struct channel *channel =
        SSL_get_app_data(X509_STORE_CTX_get_ex_data(check, SSL_get_ex_data_X509_STORE_CTX_idx()));
    X509 *certificate = X509_STORE_CTX_get_current_cert(check);
    if (sound && is_revoked(channel->credentials, certificate)) {
        X509_STORE_CTX_set_error(check, X509_V_ERR_CERT_REVOKED);
        sound = false;
    }
    bool own = X509_STORE_CTX_get_error_depth(check) == 0;
    struct identity *identity = &channel->identity;
    if (!sound || own)
        read_subject(X509_STORE_CTX_get0_cert(check), identity->subject);
    if (!sound) {
        channel->refused_certificate = true;
        snprintf(channel->cause, sizeof channel->cause, "the %s of %s is refused: %s",
                 own ? "certificate" : "authority", identity->subject,
                 describe_flaw(X509_STORE_CTX_get_error(check)));
    } else if (own) {
        identity->role_flaw = read_role(certificate, identity->role);
        identity->expiry = first_expiry(X509_STORE_CTX_get0_chain(check));
    }
    return sound;
}

struct channel *channel_create(struct credentials *credentials, int fd)
{
    struct channel *channel = allocate(1, sizeof *channel);
    channel->credentials = credentials_hold(credentials);
    channel->ssl = required(SSL_new(credentials->context));
    channel->fed = required(BIO_new(BIO_s_mem()));
    SSL_set_bio(channel->ssl, channel->fed, required(BIO_new_socket(fd, BIO_NOCLOSE)));
    SSL_set_app_data(channel->ssl, channel);
    SSL_set_verify(channel->ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, judge);
    SSL_set_accept_state(channel->ssl);
    return channel;
}

void channel_destroy(struct channel *channel)
{
    if (!channel)
        return;
    if (!channel->failed && SSL_is_init_finished(channel->ssl))
        SSL_shutdown(channel->ssl);
    ERR_clear_error();
    SSL_free(channel->ssl);
    credentials_release(channel->credentials);
    free(channel);
}

void channel_feed(struct channel *channel, const void *bytes, size_t length)
{
    if (BIO_write(channel->fed, bytes, (int)length) != (int)length)
        abort(); /* out of memory */
}

bool channel_has_later_bytes(const struct channel *channel)
{
    return BIO_ctrl_pending(channel->fed) > 0;
}

bool channel_has_input(const struct channel *channel)
{
    return SSL_pending(channel->ssl) > 0 || channel_has_later_bytes(channel);
}

static void note_failure(struct channel *channel, unsigned long error)
{
    int reason = ERR_GET_LIB(error) == ERR_LIB_SSL ? ERR_GET_REASON(error) : 0;
    const char *known = NULL;
    if (reason == SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE)
        known = "it showed no certificate";
    else if (reason == SSL_R_UNSUPPORTED_PROTOCOL || reason == SSL_R_VERSION_TOO_LOW)
        known = "it offers no TLS 1.2 or later";
    else if (reason == SSL_R_WRONG_VERSION_NUMBER || reason == SSL_R_HTTP_REQUEST)
        known = "it does not speak TLS";
    if (known)
        text_copy(channel->cause, sizeof channel->cause, known);
    else if (reason >= SSL_AD_REASON_OFFSET && reason <= SSL_AD_REASON_OFFSET + UINT8_MAX)
        snprintf(channel->cause, sizeof channel->cause,
                 "it broke off with \"%s\"; does it trust the gateway's certificate?",
                 SSL_alert_desc_string_long(reason - SSL_AD_REASON_OFFSET));
    else
        snprintf(channel->cause, sizeof channel->cause, "TLS failed: %s", error_text(error));
}

/* Leaves OpenSSL's queue of errors empty, as the next call on any channel needs it. */
static enum channel_result result_of(struct channel *channel, int returned)
{
    if (returned > 0)
        return CHANNEL_DONE;
    int kind = SSL_get_error(channel->ssl, returned);
    if (kind == SSL_ERROR_WANT_READ)
        return CHANNEL_HUNGRY;
    if (kind == SSL_ERROR_WANT_WRITE)
        return CHANNEL_BLOCKED;
    unsigned long error = take_error();
    if (kind == SSL_ERROR_ZERO_RETURN)
        return CHANNEL_ENDED;
    channel->failed = true;
    if (kind == SSL_ERROR_SSL && !channel->refused_certificate)
        note_failure(channel, error);
    return CHANNEL_FAILED;
}

enum channel_result channel_shake_hands(struct channel *channel)
{
    enum channel_result result = result_of(channel, SSL_do_handshake(channel->ssl));
    ERR_clear_error();
    return result;
}

enum channel_result channel_read(struct channel *channel, void *buffer, size_t room, size_t *length)
{
    *length = 0;
    return result_of(channel, SSL_read_ex(channel->ssl, buffer, room, length));
}

enum channel_result channel_write(struct channel *channel, const void *bytes, size_t count,
                                  size_t *length)
{
    *length = 0;
    return result_of(channel, SSL_write_ex(channel->ssl, bytes, count, length));
}

const struct identity *channel_identity(const struct channel *channel)
{
    return &channel->identity;
}

static bool verify_again(const struct channel *channel)
{
    SSL *ssl = channel->ssl;
    X509_STORE_CTX *check = required(X509_STORE_CTX_new());
    bool sound =
        X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(channel->credentials->context),
                            SSL_get0_peer_certificate(ssl), SSL_get_peer_cert_chain(ssl)) &&
        X509_STORE_CTX_set_default(check, "ssl_client") &&
        X509_STORE_CTX_set_ex_data(check, SSL_get_ex_data_X509_STORE_CTX_idx(), ssl);
    X509_STORE_CTX_set_verify_cb(check, judge);
    sound = sound && X509_verify_cert(check) == 1;
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return sound;
}

bool channel_is_trusted(struct channel *channel, struct credentials *credentials)
{
    struct credentials *old = channel->credentials;
    bool same = credentials_share(old, credentials, TLS_CLIENT_CA) &&
                credentials_share(old, credentials, TLS_CRL);
    channel->credentials = credentials_hold(credentials);
    credentials_release(old);
    /* Signatures take time, so they are checked only when the verdict may have changed. */
    return (same && time(NULL) <= channel->identity.expiry) || verify_again(channel);
}

const char *channel_cause(const struct channel *channel)
{
    return channel->cause;
}

bool channel_refused_certificate(const struct channel *channel)
{
    return channel->refused_certificate;
}
