/* All that the daemon runs by: the configuration, and the certificates that it names. */
#pragma once

#include <mbgate/model/settings/settings.h>
#include <mbgate/server/tls/credentials.h>

struct setup {
    struct settings *settings;       /* NULL if anything was refused */
    struct credentials *credentials; /* NULL without TLS */
};

struct setup setup_load(const char *path, struct report *report);
void setup_release(struct setup *setup);
/* For --check: the settings, if the service could start with them. */
struct settings *setup_check(const char *path, struct report *report);
/* Whether a reload may go from the credentials in force, which may be NULL, to the setup's. */
bool setup_may_replace(const struct setup *setup, const struct credentials *in_force,
                       struct report *report);
