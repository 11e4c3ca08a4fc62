/* A build without OpenSSL. No credentials ever load, so nothing that needs them is reached. */
#include <mbgate/server/tls/channel.h>

#include <stdlib.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters,readability-non-const-parameter) */

struct credentials *credentials_load(const struct tls_settings *settings, struct report *report)
{
    const struct named_file *file = &settings->files[TLS_CERTIFICATE];
    report_add(report, SEVERITY_ERROR, file->named_in, file->line,
               "this mbgated was built without TLS; build it with -Dtls=enabled");
    return NULL;
}

// clang-format off
void credentials_release(struct credentials *credentials) {}
void channel_destroy(struct channel *channel) {}

struct credentials *credentials_hold(struct credentials *credentials) { abort(); }
bool credentials_share(const struct credentials *a, const struct credentials *b, enum tls_file file) { abort(); }
struct validity credentials_validity(const struct credentials *credentials, enum tls_file file, int64_t now) { abort(); }
struct channel *channel_create(struct credentials *credentials, int fd) { abort(); }
void channel_feed(struct channel *channel, const void *bytes, size_t length) { abort(); }
bool channel_has_later_bytes(const struct channel *channel) { abort(); }
bool channel_has_input(const struct channel *channel) { abort(); }
enum channel_result channel_shake_hands(struct channel *channel) { abort(); }
enum channel_result channel_read(struct channel *channel, void *buffer, size_t room, size_t *length) { abort(); }
enum channel_result channel_write(struct channel *channel, const void *bytes, size_t count, size_t *length) { abort(); }
const struct identity *channel_identity(const struct channel *channel) { abort(); }
bool channel_is_trusted(struct channel *channel, struct credentials *credentials) { abort(); }
const char *channel_cause(const struct channel *channel) { abort(); }
bool channel_refused_certificate(const struct channel *channel) { abort(); }
// clang-format on
/* NOLINTEND(misc-unused-parameters,readability-non-const-parameter) */
