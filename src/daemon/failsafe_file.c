/* Carries the failsafe's state from one process to the next, in a small file. */
#include "daemon.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Version 1 lacks `latch` and `places`. */
#define FORMAT_VERSION 2
#define BOOT_ID_SIZE 40

/* The service's runtime folder is in memory, so writing there cannot hold up the loop. */
static char *choose_path(const char *config_path, const struct settings *settings)
{
    const char *runtime = getenv("RUNTIME_DIRECTORY");
    char name[PATH_MAX];
    if (runtime && runtime[0] == '/')
        snprintf(name, sizeof name, "%.*s/%s.failsafe", (int)strcspn(runtime, ":"), runtime,
                 basename(config_path));
    else
        snprintf(name, sizeof name, "%s.failsafe", basename(config_path));
    const struct endpoint_list *control = &settings->control_socket;
    return path_beside(control->count ? control->endpoints[0].text : config_path, name);
}

/* A latch does not outlast a boot, even where this file does. */
static const char *boot_id(void)
{
    static char id[BOOT_ID_SIZE];
    return id[0] ? id : read_system_line("/proc/sys/kernel/random/boot_id", "", id, sizeof id);
}

static json_t *describe(const struct failsafe_status *status)
{
    json_t *tags = required(json_array());
    json_t *places = required(json_array());
    for (size_t i = 0; i < status->outstanding_count; i++) {
        const struct device_place *place = &status->outstanding[i]->device;
        json_t *entry = json_pack("[s, s, i]", place->line, place->port, (int)place->address);
        json_array_append_new(tags, json_string(status->outstanding[i]->tag));
        json_array_append_new(places, entry ? entry : json_null()); /* a path may not be UTF-8 */
    }
    return required(
        json_pack("{s:i, s:i, s:I, s:i, s:o, s:o, s:{s:b, s:s, s:i, s:b}}", "version",
                  FORMAT_VERSION, "state", (int)status->state, "trips", (json_int_t)status->trips,
                  "heartbeat", status->heartbeat, "outstanding", tags, "places", places, "latch",
                  "holds", status->latched, "boot", boot_id(), "acknowledged", status->acknowledged,
                  "acknowledged_before_trip", status->acknowledged_before_trip));
}

static void keep(void *owner, const struct failsafe_status *status)
{
    static bool warned;
    const char *path = owner;
    if (status->state == FAILSAFE_NONE) {
        unlink(path);
        return;
    }
    json_t *memory = describe(status);
    char draft[PATH_MAX + 8];
    snprintf(draft, sizeof draft, "%s.new", path);
    bool kept = json_dump_file(memory, draft, 0) == 0 && rename(draft, path) == 0;
    if (!kept && !warned)
        log_message(LOG_ERR, NO_SUBJECT,
                    "cannot write %s: %s. Until that is mended, a restart disarms the failsafe "
                    "unless it has arm = \"start\"",
                    path, strerror(errno));
    warned = !kept;
    json_decref(memory);
}

static bool understand_latch(json_t *latch, struct failsafe_status *status)
{
    int holds, acknowledged, before_trip;
    const char *boot;
    if (json_unpack(latch, "{s:b, s:s, s:i, s:b}", "holds", &holds, "boot", &boot, "acknowledged",
                    &acknowledged, "acknowledged_before_trip", &before_trip) != 0)
        return false;
    status->latched = holds && strcmp(boot, boot_id()) == 0;
    status->acknowledged = (uint16_t)acknowledged;
    status->acknowledged_before_trip = before_trip;
    return true;
}

static void understand_place(json_t *entry, struct device_place *place)
{
    const char *line, *port;
    int address;
    if (json_unpack(entry, "[s, s, i]", &line, &port, &address) != 0)
        return;
    text_copy(place->line, sizeof place->line, line);
    text_copy(place->port, sizeof place->port, port);
    place->address = (unsigned)address;
}

/* `places` has room for every action. */
static bool understand(json_t *memory, struct failsafe_status *status, struct action_place *places)
{
    int version, state, heartbeat;
    json_int_t trips;
    json_t *tags;
    if (json_unpack(memory, "{s:i, s:i, s:I, s:i, s:o}", "version", &version, "state", &state,
                    "trips", &trips, "heartbeat", &heartbeat, "outstanding", &tags) != 0 ||
        version < 1 || version > FORMAT_VERSION || state < FAILSAFE_WAITING ||
        state > FAILSAFE_LATCHED || json_array_size(tags) > FAILSAFE_ACTIONS_MAX ||
        (state != FAILSAFE_LATCHED &&
         (state == FAILSAFE_OUTSTANDING) != (json_array_size(tags) > 0)))
        return false;
    *status = (struct failsafe_status){(enum failsafe_state)state, (uint64_t)trips,
                                       .heartbeat = (uint16_t)heartbeat,
                                       .outstanding_count = json_array_size(tags)};
    for (size_t i = 0; i < status->outstanding_count; i++) {
        const char *tag = json_string_value(json_array_get(tags, i));
        if (!tag)
            return false;
        text_copy(places[i].tag, sizeof places[i].tag, tag);
        understand_place(json_array_get(json_object_get(memory, "places"), i), &places[i].device);
        status->outstanding[i] = &places[i];
    }
    return version == 1 || understand_latch(json_object_get(memory, "latch"), status);
}

char *failsafe_file_open(struct failsafe *failsafe, const char *config_path,
                         const struct settings *settings)
{
    char *path = choose_path(config_path, settings);
    struct failsafe_status earlier;
    struct action_place *places = allocate(FAILSAFE_ACTIONS_MAX, sizeof *places);
    bool exists = access(path, F_OK) == 0;
    json_t *memory = exists ? json_load_file(path, 0, NULL) : NULL;
    if (exists && !understand(memory, &earlier, places)) {
        log_message(LOG_WARNING, NO_SUBJECT,
                    "%s is damaged or from a later release; taking the failsafe as armed", path);
        earlier = (struct failsafe_status){FAILSAFE_ARMED};
    }
    failsafe_resume(failsafe, exists ? &earlier : NULL, keep, path);
    json_decref(memory);
    free(places);
    return path;
}
