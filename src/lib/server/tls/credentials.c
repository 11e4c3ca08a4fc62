/* From the files of `server.tls` to an OpenSSL context. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* For TLS 1.2. The last has no forward secrecy, but is the one of the specification of 2018. */
#define SUITES "ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES+SHA256:AES128-SHA256"
/* Only elliptic curves: a key exchange in a large finite field would hold up the loop. */
#define GROUPS "X25519:P-256:P-384"
#define CHAIN_BYTES_MAX 32768
#define INTERMEDIATES_MAX 6
#define SECURITY_LEVEL 2 /* 112 bits: RSA from 2048, and no SHA-1 */

struct pem_loader {
    struct credentials *credentials;
    struct report *report;
    enum tls_file kind; /* of the file that is being loaded */
    const struct named_file *file;
};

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

/* Reports a problem with the file that is being loaded. The words follow the file's name. */
__attribute__((format(printf, 3, 4))) static void
complain(const struct pem_loader *loader, enum severity severity, const char *format, ...)
{
    char words[400];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(words, sizeof words, format, arguments);
    va_end(arguments);
    report_add(loader->report, severity, loader->file->named_in, loader->file->line, "%s: %s %s",
               tls_file_name(loader->kind), loader->file->path, words);
}

/* OpenSSL's own callback would wait for a passphrase at the terminal. */
/* NOLINTNEXTLINE(readability-non-const-parameter): the type is OpenSSL's */
static int refuse_passphrase(char *buffer, int size, int writing, void *asked)
{
    (void)buffer;
    (void)size;
    (void)writing;
    if (asked)
        *(bool *)asked = true;
    return -1;
}

/* Call this after the last read. A half-written file must not pass for a shorter, sound one. */
static bool was_read_whole(const struct pem_loader *loader, bool lacking, const char *what)
{
    bool at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    const char *cause = error_text(take_error());
    if (!at_end)
        complain(loader, SEVERITY_ERROR, "has a damaged %s: %s", what, cause);
    else if (lacking)
        complain(loader, SEVERITY_ERROR, "holds no %s in PEM form", what);
    return at_end && !lacking;
}

/* NULL, and reported, unless there is at least one. The credentials own the result. */
static STACK_OF(X509) * read_certificates(const struct pem_loader *loader, BIO *pem)
{
    STACK_OF(X509) *all = required(sk_X509_new_null());
    for (X509 *one; (one = PEM_read_bio_X509_AUX(pem, NULL, refuse_passphrase, NULL)) != NULL;)
        sk_X509_push(all, one);
    if (!was_read_whole(loader, sk_X509_num(all) == 0, "certificate")) {
        sk_X509_pop_free(all, X509_free);
        return NULL;
    }
    return loader->credentials->certificates[loader->kind] = all;
}

/* OpenSSL also loads DSA keys and other curves, with which no usual client can shake hands. */
static bool suits_clients(const EVP_PKEY *key)
{
    char curve[64] = "";
    if (!EVP_PKEY_is_a(key, "EC"))
        return !EVP_PKEY_is_a(key, "DSA") && !EVP_PKEY_is_a(key, "SM2");
    EVP_PKEY_get_group_name(key, curve, sizeof curve, NULL);
    return word_listed("prime256v1 secp384r1 secp521r1", curve);
}

static void load_certificate(struct pem_loader *loader, BIO *pem)
{
    SSL_CTX *context = loader->credentials->context;
    const STACK_OF(X509) *all = read_certificates(loader, pem);
    if (!all)
        return;
    STACK_OF(X509) *chain = required(sk_X509_dup(all));
    X509 *own = sk_X509_shift(chain);
    if (!SSL_CTX_use_certificate(context, own) ||
        (sk_X509_num(chain) > 0 && !SSL_CTX_set1_chain(context, chain)))
        complain(loader, SEVERITY_ERROR, "cannot be used: %s", error_text(take_error()));
    else if (!suits_clients(X509_get0_pubkey(own)))
        complain(loader, SEVERITY_ERROR,
                 "has a kind of key that clients do not accept; use RSA, or EC on P-256 or P-384");
    else if (X509_check_purpose(own, X509_PURPOSE_SSL_SERVER, 0) != 1)
        complain(loader, SEVERITY_WARNING, "is not meant for a server, so clients may refuse it");
    sk_X509_free(chain);
}

static void load_key(struct pem_loader *loader, BIO *pem)
{
    SSL_CTX *context = loader->credentials->context;
    const X509 *certificate = SSL_CTX_get0_certificate(context);
    bool encrypted = false;
    EVP_PKEY *key = PEM_read_bio_PrivateKey(pem, NULL, refuse_passphrase, &encrypted);
    struct stat file;
    if (!key)
        complain(loader, SEVERITY_ERROR, "%s",
                 encrypted ? "needs a passphrase, which a service cannot type; remove it with "
                             "openssl pkey"
                           : "holds no private key in PEM form");
    else if (certificate && !X509_check_private_key(certificate, key))
        complain(loader, SEVERITY_ERROR, "does not match the certificate");
    else if (!SSL_CTX_use_PrivateKey(context, key))
        complain(loader, SEVERITY_ERROR, "cannot be used: %s", error_text(take_error()));
    else if (stat(loader->file->path, &file) == 0 && (file.st_mode & S_IROTH))
        complain(loader, SEVERITY_WARNING, "can be read by every user; give it mode 640");
    EVP_PKEY_free(key);
}

static bool is_signed_by_any(X509_CRL *list, const STACK_OF(X509) * authorities)
{
    for (int i = 0; i < sk_X509_num(authorities); i++) {
        const X509 *authority = sk_X509_value(authorities, i);
        if (X509_NAME_cmp(X509_CRL_get_issuer(list), X509_get_subject_name(authority)) == 0 &&
            X509_CRL_verify(list, X509_get0_pubkey(authority)) == 1)
            return true;
    }
    return false;
}

static void load_revocations(struct pem_loader *loader, BIO *pem)
{
    STACK_OF(X509_CRL) *lists = loader->credentials->revocations;
    const STACK_OF(X509) *authorities = loader->credentials->certificates[TLS_CLIENT_CA];
    int earlier = sk_X509_CRL_num(lists);
    for (X509_CRL *one; (one = PEM_read_bio_X509_CRL(pem, NULL, refuse_passphrase, NULL)) != NULL;)
        sk_X509_CRL_push(lists, one);
    bool lacking = loader->kind == TLS_CRL && sk_X509_CRL_num(lists) == earlier;
    if (!was_read_whole(loader, lacking, "revocation list") || !authorities)
        return;
    for (int i = earlier; i < sk_X509_CRL_num(lists); i++)
        if (!is_signed_by_any(sk_X509_CRL_value(lists, i), authorities))
            complain(loader, SEVERITY_ERROR, "has a list that no authority in client_ca signed");
}

static void load_authorities(struct pem_loader *loader, BIO *pem)
{
    SSL_CTX *context = loader->credentials->context;
    const STACK_OF(X509) *authorities = read_certificates(loader, pem);
    for (int i = 0; i < sk_X509_num(authorities); i++) {
        X509 *authority = sk_X509_value(authorities, i);
        char subject[SUBJECT_SIZE];
        read_subject(authority, subject);
        if (!X509_check_ca(authority))
            complain(loader, SEVERITY_ERROR, "holds %s, which is not an authority", subject);
        else if (!X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority) ||
                 !SSL_CTX_add_client_CA(context, authority))
            complain(loader, SEVERITY_ERROR, "cannot be used: %s", error_text(take_error()));
    }
    /* Other servers take revocation lists from this file too, so people append them here. */
    if (authorities && BIO_reset(pem) > 0)
        load_revocations(loader, pem);
}

static void load_file(struct pem_loader *loader)
{
    static void (*const loaders[TLS_FILE_COUNT])(struct pem_loader *, BIO *) = {
        [TLS_CERTIFICATE] = load_certificate,
        [TLS_KEY] = load_key,
        [TLS_CLIENT_CA] = load_authorities,
        [TLS_CRL] = load_revocations,
    };
    struct text_file file;
    const char *problem = text_file_read(loader->file->path, &file);
    if (problem) {
        complain(loader, SEVERITY_ERROR, "%s%s", problem,
                 access(loader->file->path, R_OK) == 0 ? "; it must be in PEM form" : "");
        return;
    }
    SHA256((const uint8_t *)file.text, file.length, loader->credentials->digests[loader->kind]);
    BIO *pem = required(BIO_new_mem_buf(file.text, (int)file.length));
    loaders[loader->kind](loader, pem);
    BIO_free(pem);
    ERR_clear_error();
    explicit_bzero(file.text, file.length);
    free(file.text);

    /* A wrong date is only a warning. Failing the start would stop the plain port and the polls. */
    struct validity validity = credentials_validity(loader->credentials, loader->kind, time(NULL));
    if (validity.warning[0])
        complain(loader, SEVERITY_WARNING, "%s", validity.warning);
}

/* The rules of Modbus/TCP Security, without any certificate. NULL if OpenSSL cannot meet them. */
static SSL_CTX *create_context(void)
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

struct credentials *credentials_load(const struct tls_settings *settings, struct report *report)
{
    SSL_CTX *context = create_context();
    if (!context) {
        const struct named_file *file = &settings->files[TLS_CERTIFICATE];
        report_add(report, SEVERITY_ERROR, file->named_in, file->line,
                   "OpenSSL cannot be set up: %s", error_text(take_error()));
        return NULL;
    }
    struct credentials *credentials = allocate(1, sizeof *credentials);
    *credentials = (struct credentials){1, context, required(sk_X509_CRL_new_null())};
    struct pem_loader loader = {credentials, report};
    size_t errors = report->errors;
    for (; loader.kind < TLS_FILE_COUNT; loader.kind++) {
        loader.file = &settings->files[loader.kind];
        if (loader.file->path)
            load_file(&loader);
    }
    if (report->errors == errors)
        return credentials;
    credentials_release(credentials);
    return NULL;
}

struct credentials *credentials_hold(struct credentials *credentials)
{
    credentials->holders++;
    return credentials;
}

void credentials_release(struct credentials *credentials)
{
    if (!credentials || --credentials->holders > 0)
        return;
    SSL_CTX_free(credentials->context);
    sk_X509_CRL_pop_free(credentials->revocations, X509_CRL_free);
    for (enum tls_file file = 0; file < TLS_FILE_COUNT; file++)
        sk_X509_pop_free(credentials->certificates[file], X509_free);
    free(credentials);
}

bool credentials_share(const struct credentials *a, const struct credentials *b, enum tls_file file)
{
    return memcmp(a->digests[file], b->digests[file], sizeof a->digests[file]) == 0;
}

static int64_t first_update_due(const STACK_OF(X509_CRL) * lists)
{
    int64_t first = NO_EXPIRY;
    for (int i = 0; i < sk_X509_CRL_num(lists); i++) {
        int64_t due = unix_time_of(X509_CRL_get0_nextUpdate(sk_X509_CRL_value(lists, i)));
        first = due < first ? due : first;
    }
    return first;
}

struct validity credentials_validity(const struct credentials *credentials, enum tls_file file,
                                     int64_t now)
{
    if (file == TLS_CRL)
        return validity_of(0, first_update_due(credentials->revocations), now);
    const STACK_OF(X509) *all = credentials->certificates[file];
    int64_t last_start = 0;
    int invalid = 0;
    for (int i = 0; i < sk_X509_num(all); i++) {
        const X509 *one = sk_X509_value(all, i);
        int64_t start = unix_time_of(X509_get0_notBefore(one));
        last_start = start > last_start ? start : last_start;
        invalid += start > now || unix_time_of(X509_get0_notAfter(one)) < now;
    }
    struct validity validity = validity_of(last_start, first_expiry(all), now);
    /* The gateway's chain needs each of its links, but one valid authority admits its clients. */
    validity.locks_out = file == TLS_CLIENT_CA ? invalid == sk_X509_num(all) : invalid > 0;
    return validity;
}
