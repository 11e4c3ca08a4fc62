/* A role is exactly what its extension spells in DER, or there is none. */
#include "fuzz.h"

#include "../../src/lib/server/tls/internal.h"

#include <mbgate/base/text.h>

#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

/* OpenSSL's encoder is the judge. */
static bool spells(const uint8_t *der, size_t length, const char *role)
{
    ASN1_UTF8STRING *string = ASN1_UTF8STRING_new();
    ASN1_STRING_set(string, role, -1);
    uint8_t *encoded = NULL;
    bool same =
        i2d_ASN1_UTF8STRING(string, &encoded) == (int)length && memcmp(encoded, der, length) == 0;
    OPENSSL_free(encoded);
    ASN1_UTF8STRING_free(string);
    return same;
}

static void check_text(const char *text)
{
    for (const char *at = text; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7F)
            abort();
    if (!text_is_utf8(text, strlen(text)))
        abort();
}

/* The input is tried as an extension's value, and as a whole certificate. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char role[ROLE_SIZE];
    const char *flaw = parse_role(data, size, role);
    if (flaw ? role[0] != '\0' : !role[0] || !spells(data, size, role))
        abort();
    check_text(role);

    X509 *certificate = d2i_X509(NULL, &data, (long)size);
    if (certificate) {
        char subject[SUBJECT_SIZE];
        read_subject(certificate, subject);
        if (read_role(certificate, role) && role[0])
            abort();
        check_text(subject);
        check_text(role);
        unix_time_of(X509_get0_notAfter(certificate));
    }
    X509_free(certificate);
    ERR_clear_error();
    return 0;
}
