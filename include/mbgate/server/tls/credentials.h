/* The gateway's certificate and key, and whom it trusts, as loaded from the files of `server.tls`.
 */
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
/* When the first thing in the file runs out, in Unix time, or NO_EXPIRY. */
int64_t credentials_expiry(const struct credentials *credentials, enum tls_file file);

/* False while it is more than 30 days off. Else `out` gets words such as "expired on DATE". */
bool describe_expiry(int64_t expiry, int64_t now, char *out, size_t size);
#define EXPIRY_TEXT_SIZE 64

/* For --check by root, who can read anything: reports the files that the service could not. */
void check_service_can_read(const struct tls_settings *settings, const char *config_path,
                            struct report *report);
