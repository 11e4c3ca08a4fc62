#include "setup.h"

#include <mbgate/base/blocking_call.h>
#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>
#include <mbgate/model/settings/map.h>

#include <time.h>

/* An upper estimate of the memory for serving one row of a map. */
#define MAP_ROW_BYTES 128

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

static void destroy(void *settings)
{
    config_destroy_settings(settings);
}

static void destroy_in_thread(struct settings *settings)
{
    blocking_call_detach(destroy, settings);
}

void setup_retire(struct setup *setup)
{
    if (setup->settings)
        setup->settings->destroy = destroy_in_thread;
    setup_release(setup);
}

static bool certificate_may_replace(const struct setup *setup, const struct credentials *in_force,
                                    struct report *report)
{
    int64_t now = time(NULL);
    size_t errors = report->errors;
    for (enum tls_file kind = 0; in_force && setup->credentials && kind < TLS_FILE_COUNT; kind++) {
        const struct named_file *file = &setup->settings->tls.files[kind];
        if (credentials_validity(setup->credentials, kind, now).locks_out &&
            !credentials_validity(in_force, kind, now).locks_out)
            report_add(report, SEVERITY_ERROR, file->named_in, file->line,
                       "%s: %s is not valid now, so it would lock all clients out; the one in "
                       "force is still valid",
                       tls_file_name(kind), file->path);
    }
    return report->errors == errors;
}

static bool may_replace(struct reload *reload)
{
    if (reload->next.settings->blank) {
        report_add(&reload->report, SEVERITY_ERROR, reload->path, 0,
                   "the file holds no setting; was it saved whole? To drop all devices, write "
                   "devices = ();");
        return false;
    }
    return certificate_may_replace(&reload->next, reload->in_force.credentials, &reload->report);
}

static size_t memory_for_maps(const struct settings *settings)
{
    size_t bytes = 0;
    for (size_t i = 0; i < settings->map_count; i++)
        bytes += settings->maps[i].row_count * MAP_ROW_BYTES;
    return bytes;
}

void reload_read(struct reload *reload)
{
    memory_be_careful();
    reload->next = setup_load(reload->path, &reload->report);
    if (!reload->next.settings || !may_replace(reload)) {
        setup_release(&reload->next);
        return;
    }
    reload->first_change = reload->report.count;
    describe_changes(&reload->in_force, &reload->next, &reload->report);
    reload->change = plant_change_create(reload->in_force.settings, reload->next.settings);
    if (!reload->change || !memory_has_room(memory_for_maps(reload->next.settings)))
        reload_fail(reload, "there is not enough memory to run this configuration");
}

static void drop_next(struct reload *reload)
{
    plant_change_destroy(reload->change);
    reload->change = NULL;
    setup_retire(&reload->next);
}

void reload_fail(struct reload *reload, const char *problem)
{
    report_cut(&reload->report, reload->first_change);
    report_add(&reload->report, SEVERITY_ERROR, reload->path, 0, "%s", problem);
    drop_next(reload);
}

void reload_release(struct reload *reload)
{
    drop_next(reload);
    report_release(&reload->report);
}
