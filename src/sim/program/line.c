/* A line's wire: its speed, whether it is there at all, and its noise. */
#include "reply.h"

#include <mbgate/base/memory.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define BABBLE_INTERVAL (2 * MILLISECOND)
#define FAST_FRAME_GAP 1750

usec_t line_wire_time(const struct sim_line *line, size_t bytes)
{
    if (!line->baud)
        return 0;
    int bits = 1 + (line->format[0] - '0') + (line->format[1] != 'N') + (line->format[2] - '0');
    return (usec_t)bytes * bits * SECOND / line->baud;
}

usec_t line_frame_gap(const struct sim_line *line)
{
    if (line->framing != FRAMING_RTU)
        return 0;
    if (line->baud == 0 || line->baud > 19200)
        return line->baud ? FAST_FRAME_GAP : 0;
    /* The specification's character has 11 bits, also where the line's has 10. */
    return usec_max(line_wire_time(line, 7), 7 * 11 * SECOND / line->baud) / 2;
}

bool line_is_xport(const struct sim_line *line)
{
    return line->transport->is_network && model_traits(line->devices->model)->behind_xport;
}

static void take_down(struct sim_line *line)
{
    /* First, so that a master that reconnects at once finds nothing. */
    if (line->present)
        line->transport->unplug(line);
    line->present = false;
    while (line->connections)
        connection_close(line->connections, false);
}

static bool update_presence(struct sim_line *line)
{
    if (line->unplugged || line->rebooting) {
        take_down(line);
        return true;
    }
    if (!line->present)
        line->present = line->transport->plug(line);
    return line->present;
}

bool line_set_plugged(struct sim_line *line, bool plugged)
{
    line->unplugged = !plugged;
    return update_presence(line);
}

static void on_reboot_timer(void *owner)
{
    struct sim_line *line = owner;
    line->rebooting = !line->rebooting;
    if (line->rebooting)
        timer_arm(&line->reboot_timer, model_away_until(line->devices->model));
    if (!update_presence(line))
        fprintf(stderr, "mbgate-sim: cannot bring back %s: %s\n", line->name, strerror(errno));
}

void line_reboot(struct sim_line *line)
{
    timer_arm(&line->reboot_timer, line_now(line));
}

static void on_babble_timer(void *owner)
{
    struct sim_line *line = owner;
    uint8_t noise[256];
    size_t length = 0;
    do {
        line->babble_state = line->babble_state * 1664525 + 1013904223;
        noise[length++] = (uint8_t)(line->babble_state >> 24);
    } while (length < sizeof noise && line_wire_time(line, length) < BABBLE_INTERVAL);
    for (struct connection *each = line->connections; each; each = each->next)
        connection_write(each, noise, length);
    timer_arm(&line->babble_timer,
              line_now(line) + usec_max(BABBLE_INTERVAL, line_wire_time(line, length)));
}

void line_set_babble(struct sim_line *line, bool on)
{
    line->babbles = on;
    replies_excuse(line);
    timer_arm(&line->babble_timer, on ? line_now(line) : NEVER);
}

struct sim_line *line_create(struct sim_plant *plant)
{
    struct sim_line *line = allocate(1, sizeof *line);
    line->plant = plant;
    line->tcp.fd = -1;
    timer_init(&line->reboot_timer, plant->clock, on_reboot_timer, line);
    timer_init(&line->babble_timer, plant->clock, on_babble_timer, line);
    timer_init(&line->reply_timer, plant->clock, replies_send_due, line);
    return line;
}

void line_destroy(struct sim_line *line)
{
    take_down(line);
    if (line->transport && line->transport->release)
        line->transport->release(line);
    timer_cancel(&line->reboot_timer);
    timer_cancel(&line->babble_timer);
    timer_cancel(&line->reply_timer);
    while (line->devices) {
        struct sim_device *device = line->devices;
        line->devices = device->next;
        faults_clear(&device->faults);
        model_destroy(device->model);
        free(device);
    }
    free(line);
}
