/* What Modbus/TCP Security asks of TLS, and what keeps a handshake cheap. */
#include "internal.h"

#include <openssl/err.h>

/* For TLS 1.2. The last has no forward secrecy, but is the one of the specification of 2018. */
#define SUITES "ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES+SHA256:AES128-SHA256"
/* A stranger who could choose a large finite field would hold the loop for long. */
#define GROUPS "X25519:P-256:P-384"
#define CHAIN_BYTES_MAX 32768
#define INTERMEDIATES_MAX 6
#define SECURITY_LEVEL 2 /* 112 bits: RSA from 2048, and no SHA-1 */

SSL_CTX *context_create(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context)
        return NULL;
    /* A resumed session would skip the check of its certificate, and a renegotiated one swap it. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION |
                                     SSL_OP_NO_COMPRESSION | SSL_OP_CIPHER_SERVER_PREFERENCE);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_max_cert_list(context, CHAIN_BYTES_MAX);
    SSL_CTX_set_verify_depth(context, INTERMEDIATES_MAX);
    /* client_ca may be a plant's own branch of a company's authority. */
    X509_STORE_set_flags(SSL_CTX_get_cert_store(context), X509_V_FLAG_PARTIAL_CHAIN);
    if (SSL_CTX_get_security_level(context) < SECURITY_LEVEL)
        SSL_CTX_set_security_level(context, SECURITY_LEVEL);
    if ((SSL_CTX_get_min_proto_version(context) >= TLS1_2_VERSION ||
         SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION)) &&
        SSL_CTX_set_cipher_list(context, SUITES) && SSL_CTX_set1_groups_list(context, GROUPS))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

unsigned long take_error(void)
{
    unsigned long error = ERR_get_error();
    ERR_clear_error();
    return error;
}

const char *error_text(unsigned long error)
{
    const char *text = ERR_reason_error_string(error);
    return text ? text : "an unknown error in OpenSSL";
}
