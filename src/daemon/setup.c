#include "setup.h"

#include <mbgate/config/config.h>

#include <time.h>

struct setup setup_load(const char *path, struct report *report)
{
    struct setup setup = {config_load(path, report)};
    if (setup.settings && setup.settings->tls_listen.count) {
        setup.credentials = credentials_load(&setup.settings->tls, report);
        if (!setup.credentials)
            setup_release(&setup);
    }
    return setup;
}

void setup_release(struct setup *setup)
{
    settings_release(setup->settings);
    credentials_release(setup->credentials);
    *setup = (struct setup){0};
}

struct settings *setup_check(const char *path, struct report *report)
{
    struct setup setup = setup_load(path, report);
    if (setup.credentials)
        check_service_can_read(&setup.settings->tls, path, report);
    struct settings *settings =
        setup.settings && !report->errors ? settings_hold(setup.settings) : NULL;
    setup_release(&setup);
    return settings;
}

bool setup_may_replace(const struct setup *setup, const struct credentials *in_force,
                       struct report *report)
{
    int64_t now = time(NULL);
    if (!in_force || !setup->credentials || credentials_expiry(in_force, TLS_CERTIFICATE) < now ||
        credentials_expiry(setup->credentials, TLS_CERTIFICATE) >= now)
        return true;
    const struct named_file *file = &setup->settings->tls.files[TLS_CERTIFICATE];
    report_add(report, SEVERITY_ERROR, file->named_in, file->line,
               "certificate: %s has expired, and the one in force has not", file->path);
    return false;
}
