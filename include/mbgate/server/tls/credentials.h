/* The files of `server.tls`, loaded: the gateway's certificate and key, and whom it trusts. */
#pragma once

#include <mbgate/base/report.h>
#include <mbgate/model/settings/tls_settings.h>

#include <stdint.h>

#define DAY_SECONDS 86400
#define NO_EXPIRY INT64_MAX

struct credentials;

/* NULL, and reported, if a file will not do or the build has no TLS. */
struct credentials *credentials_load(const struct tls_settings *settings, struct report *report);
struct credentials *credentials_hold(struct credentials *credentials);
/* Takes NULL. */
void credentials_release(struct credentials *credentials);

/* Whether the file had the same content for both. */
bool credentials_share(const struct credentials *a, const struct credentials *b,
                       enum tls_file file);

/* What the date means for a file or a certificate. */
struct validity {
    int64_t expiry;    /* of the first thing in it to run out, in Unix time; or NO_EXPIRY */
    bool locks_out;    /* clients cannot connect with it */
    char warning[160]; /* such as "expired on DATE"; empty if all is well for 30 more days */
};

struct validity credentials_validity(const struct credentials *credentials, enum tls_file file,
                                     int64_t now);
/* For something that is valid from `start` to `expiry`. It leaves `locks_out` false. */
struct validity validity_of(int64_t start, int64_t expiry, int64_t now);

/* For --check by root, who can read anything: reports the files that the service could not. */
void check_service_can_read(const struct tls_settings *settings, const char *config_path,
                            struct report *report);
