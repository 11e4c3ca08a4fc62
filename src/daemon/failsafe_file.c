#include "failsafe_file.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text_file.h>

#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FORMAT_VERSION 1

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

static void keep(void *owner, const struct failsafe_status *status)
{
    static bool warned;
    const char *path = owner;
    if (status->state == FAILSAFE_NONE) {
        unlink(path);
        return;
    }
    json_t *tags = required(json_array());
    for (size_t i = 0; i < status->outstanding_count; i++)
        json_array_append_new(tags, json_string(status->outstanding[i]));
    json_t *memory = required(json_pack(
        "{s:i, s:i, s:I, s:i, s:o}", "version", FORMAT_VERSION, "state", (int)status->state,
        "trips", (json_int_t)status->trips, "heartbeat", status->heartbeat, "outstanding", tags));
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

static bool understand(json_t *memory, struct failsafe_status *status)
{
    int version, state, heartbeat;
    json_int_t trips;
    json_t *tags;
    if (json_unpack(memory, "{s:i, s:i, s:I, s:i, s:o}", "version", &version, "state", &state,
                    "trips", &trips, "heartbeat", &heartbeat, "outstanding", &tags) != 0 ||
        version != FORMAT_VERSION || state < FAILSAFE_WAITING || state > FAILSAFE_OUTSTANDING ||
        json_array_size(tags) > FAILSAFE_ACTIONS_MAX ||
        (state == FAILSAFE_OUTSTANDING) != (json_array_size(tags) > 0))
        return false;
    *status =
        (struct failsafe_status){(enum failsafe_state)state, (uint64_t)trips, (uint16_t)heartbeat,
                                 .outstanding_count = json_array_size(tags)};
    for (size_t i = 0; i < status->outstanding_count; i++)
        if ((status->outstanding[i] = json_string_value(json_array_get(tags, i))) == NULL)
            return false;
    return true;
}

char *failsafe_file_open(struct failsafe *failsafe, const char *config_path,
                         const struct settings *settings)
{
    char *path = choose_path(config_path, settings);
    struct failsafe_status earlier;
    bool exists = access(path, F_OK) == 0;
    json_t *memory = exists ? json_load_file(path, 0, NULL) : NULL;
    if (exists && !understand(memory, &earlier)) {
        log_message(LOG_WARNING, NO_SUBJECT,
                    "%s is damaged or from a later release; taking the failsafe as armed", path);
        earlier = (struct failsafe_status){FAILSAFE_ARMED};
    }
    failsafe_resume(failsafe, exists ? &earlier : NULL, keep, path);
    json_decref(memory);
    return path;
}
