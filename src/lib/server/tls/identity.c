/* What a certificate says: its subject, its role and its end. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <string.h>

/* 1.3.6.1.4.1.50316.802.1 */
static const uint8_t role_oid[] = {0x2B, 0x06, 0x01, 0x04, 0x01, 0x83,
                                   0x89, 0x0C, 0x86, 0x22, 0x01};

void read_subject(const X509 *certificate, char out[SUBJECT_SIZE])
{
    BIO *text = required(BIO_new(BIO_s_mem()));
    X509_NAME_print_ex(text, X509_get_subject_name(certificate), 0,
                       XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB);
    int length = BIO_read(text, out, SUBJECT_SIZE - 1);
    BIO_free(text);
    if (length > 0)
        out[length] = '\0';
    else
        text_copy(out, SUBJECT_SIZE, "no subject");
    text_make_printable(out);
}

/* Not by OpenSSL's decoder, which takes BER's many spellings. In DER a short text has one. */
const char *parse_role(const uint8_t *der, size_t length, char out[ROLE_SIZE])
{
    out[0] = '\0';
    if (length < 2 || der[0] != V_ASN1_UTF8STRING)
        return "is not a UTF8String";
    length -= 2;
    if (length == 0 || length >= ROLE_SIZE)
        return "is not 1 to 63 bytes long";
    if (der[1] != length)
        return "has a wrong length";
    char role[ROLE_SIZE] = "";
    memcpy(role, der + 2, length);
    text_make_printable(role);
    if (strlen(role) != length || memcmp(role, der + 2, length) != 0)
        return "is not printable UTF-8";
    memcpy(out, role, ROLE_SIZE);
    return NULL;
}

const char *read_role(const X509 *certificate, char out[ROLE_SIZE])
{
    const ASN1_OCTET_STRING *value = NULL;
    out[0] = '\0';
    for (int i = 0; i < X509_get_ext_count(certificate); i++) {
        X509_EXTENSION *extension = X509_get_ext(certificate, i);
        const ASN1_OBJECT *oid = X509_EXTENSION_get_object(extension);
        if (OBJ_length(oid) != sizeof role_oid ||
            memcmp(OBJ_get0_data(oid), role_oid, sizeof role_oid) != 0)
            continue;
        if (value)
            return "is given twice";
        value = X509_EXTENSION_get_data(extension);
    }
    return value ? parse_role(ASN1_STRING_get0_data(value), ASN1_STRING_length(value), out) : NULL;
}

int64_t unix_time_of(const ASN1_TIME *time)
{
    if (!time)
        return NO_EXPIRY;
    /* Not through time_t, which may end in 2038. */
    ASN1_TIME *epoch = required(ASN1_TIME_set(NULL, 0));
    int days = 0, seconds = 0;
    ASN1_TIME_diff(&days, &seconds, epoch, time);
    ASN1_TIME_free(epoch);
    return (int64_t)days * DAY_SECONDS + seconds;
}

int64_t first_expiry(const STACK_OF(X509) * certificates)
{
    int64_t first = NO_EXPIRY;
    for (int i = 0; i < sk_X509_num(certificates); i++) {
        int64_t expiry = unix_time_of(X509_get0_notAfter(sk_X509_value(certificates, i)));
        first = expiry < first ? expiry : first;
    }
    return first;
}
