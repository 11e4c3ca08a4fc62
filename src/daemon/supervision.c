#include "systemd.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#define NAMES_SHOWN 8
/* Three lists of names, and the words around them. */
#define STATUS_SIZE (3 * NAMES_SHOWN * (NAME_SIZE + 2) + 256)

struct supervision {
    struct plant *plant;
    struct timer timer;
    usec_t tick;
    bool has_watchdog, reload_failed, stall_logged;
    char status[STATUS_SIZE];
};

void inherit_sockets(struct listeners *listeners)
{
    int count = sd_listen_fds(true);
    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + count; fd++) {
        if (sd_is_socket_inet(fd, AF_UNSPEC, SOCK_STREAM, 1, 0) > 0)
            listeners_inherit(listeners, fd);
        else
            log_message(LOG_WARNING, NO_SUBJECT,
                        "ignoring a socket from systemd that is not a TCP listener");
    }
}

static void append_names(const struct plant *plant, enum device_state state, char *status)
{
    const struct settings *settings = plant_settings(plant);
    size_t count = 0;
    for (size_t i = 0; i < settings->device_count; i++) {
        if (device_status(plant_device(plant, i))->state != state || count++ >= NAMES_SHOWN)
            continue;
        if (count == 1)
            text_append(status, STATUS_SIZE, "; %s:", device_state_name(state));
        text_append(status, STATUS_SIZE, "%s %s", count > 1 ? "," : "", settings->devices[i].name);
    }
    if (count > NAMES_SHOWN)
        text_append(status, STATUS_SIZE, " and %zu more", count - NAMES_SHOWN);
}

static void update_status(struct supervision *supervision)
{
    const struct plant *plant = supervision->plant;
    size_t configured = plant_settings(plant)->device_count;
    char status[STATUS_SIZE] = "";
    if (configured)
        text_append(status, sizeof status, "%zu of %zu devices answering",
                    plant_answering_count(plant), configured);
    else
        text_append(status, sizeof status, "No device is configured");
    append_names(plant, DEVICE_OFFLINE, status);
    append_names(plant, DEVICE_DEGRADED, status);
    append_names(plant, DEVICE_DISABLED, status);
    if (supervision->reload_failed)
        text_append(status, sizeof status, "; the last reload failed");
    if (strcmp(status, supervision->status) != 0)
        sd_notifyf(false, "STATUS=%s", status);
    text_copy(supervision->status, sizeof supervision->status, status);
}

/* That this timer fires at all shows that the loop turns. */
static void on_tick(void *owner)
{
    struct supervision *supervision = owner;
    update_status(supervision);
    const char *stalled = plant_stalled_line(supervision->plant);
    if (stalled && !supervision->stall_logged)
        log_message(LOG_CRIT, (struct log_subject){.line = stalled},
                    "the scheduler of line %s has stalled; leaving it to the watchdog", stalled);
    supervision->stall_logged = stalled != NULL;
    if (!stalled && supervision->has_watchdog)
        sd_notify(false, "WATCHDOG=1");
    timer_arm(&supervision->timer, clock_now(plant_clock(supervision->plant)) + supervision->tick);
}

struct supervision *supervision_create(struct plant *plant)
{
    struct supervision *supervision = allocate(1, sizeof *supervision);
    uint64_t watchdog = 0;
    supervision->plant = plant;
    supervision->has_watchdog = sd_watchdog_enabled(false, &watchdog) > 0;
    supervision->tick = supervision->has_watchdog ? usec_min(SECOND, (usec_t)watchdog / 3) : SECOND;
    timer_init(&supervision->timer, plant_clock(plant), on_tick, supervision);
    return supervision;
}

void supervision_destroy(struct supervision *supervision)
{
    timer_cancel(&supervision->timer);
    free(supervision);
}

void supervision_ready(struct supervision *supervision, bool reload_failed)
{
    supervision->reload_failed = reload_failed;
    update_status(supervision); /* first, so that it is there when systemctl returns */
    if (sd_notify(false, "READY=1") != 0)
        on_tick(supervision);
}

void supervision_reloading(void)
{
    sd_notifyf(false, "RELOADING=1\nMONOTONIC_USEC=%lld", (long long)time_on(CLOCK_MONOTONIC));
}

void supervision_stopping(struct supervision *supervision)
{
    timer_cancel(&supervision->timer);
    /* systemctl would go on showing the last status of a service that has stopped. */
    sd_notify(false, "STOPPING=1\nSTATUS=");
}
