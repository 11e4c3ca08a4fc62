#pragma once

#include <mbgate/server/tls/channel.h>

#include <openssl/sha.h>
#include <openssl/ssl.h>

struct credentials {
    unsigned holders;
    SSL_CTX *context;
    STACK_OF(X509_CRL) * revocations;              /* each is signed by an authority in client_ca */
    STACK_OF(X509) * certificates[TLS_FILE_COUNT]; /* NULL for the key and the lists */
    uint8_t digests[TLS_FILE_COUNT][SHA256_DIGEST_LENGTH];
};

/* credentials.c */
/* Takes the earliest of OpenSSL's errors, which is the cause of the others, and drops the rest. */
unsigned long take_error(void);
const char *error_text(unsigned long error);

/* identity.c */
void read_subject(const X509 *certificate, char out[SUBJECT_SIZE]);
/* Leaves `out` empty unless there is one sound role. Returns what is wrong with it, or NULL. */
const char *read_role(const X509 *certificate, char out[ROLE_SIZE]);
/* The same for the value of one extension. */
const char *parse_role(const uint8_t *der, size_t length, char out[ROLE_SIZE]);
/* NO_EXPIRY for NULL. */
int64_t unix_time_of(const ASN1_TIME *time);
int64_t first_expiry(const STACK_OF(X509) * certificates);
