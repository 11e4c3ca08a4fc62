/* The simulated plant: lines, the devices on them, and the masters' connections to them. */
#pragma once

#include "fault.h"
#include "journal.h"
#include "model.h"

#include <mbgate/modbus/framing.h>

#include <event2/event.h>
#include <limits.h>
#include <stdio.h>

#define NAME_SIZE 33
#define DEVICES_MAX 640

struct sim_device {
    struct sim_device *next; /* on its line */
    char name[NAME_SIZE];
    unsigned address;
    struct sim_line *line;
    struct model *model;
    struct fault *faults;
    usec_t reply_delay;
    usec_t last_reply_at; /* 0 if no pause is due after it */
    unsigned long requests;
    usec_t busy;
};

/* A TCP connection, or the near side of a pseudo-terminal. */
struct connection {
    struct connection *next;
    struct sim_line *line;
    int fd;
    struct event *readable;
    struct timer unfinished, idle;
    bool vanished;
    bool mixed; /* what is read next may come from two openings of a pseudo-terminal */
    size_t length;
    uint8_t bytes[2 * FRAME_MAX];
};

struct sim_plant;

struct sim_transport {
    /* Makes the line reachable. False with errno set on failure. */
    bool (*plug)(struct sim_line *line);
    void (*unplug)(struct sim_line *line);
    /* These two are optional. */
    void (*release)(struct sim_line *line);
    void (*bytes_came)(struct sim_plant *plant);
    bool is_network;
};

struct sim_line {
    struct sim_line *next;
    struct sim_plant *plant;
    char name[NAME_SIZE];
    const struct sim_transport *transport;
    enum framing framing;
    unsigned baud; /* 0: no wire time */
    char format[4];
    struct sim_device *devices;
    char endpoint[PATH_MAX];

    struct {
        int far_side, watch;
        unsigned openers;
    } pty;
    struct {
        int fd;
        unsigned port;
        struct event *acceptable;
        usec_t idle_limit;
    } tcp;

    bool present, unplugged, rebooting;
    bool echoes, babbles;
    uint32_t babble_state;
    struct timer reboot_timer, babble_timer, reply_timer;
    struct connection *connections;
    struct reply *replies;

    /* The last reply, if the master can be expected to have timed its next request from it. */
    const struct sim_device *last_speaker;
    usec_t last_reply_at;
    unsigned long connection_count, unclaimed_requests;
};

struct sim_plant {
    struct event_base *base;
    struct clock *clock;
    const char *directory;
    struct sim_line *lines;
    size_t device_count;
    struct journal *journal;
    struct event *pty_watcher;
    /* What the connections report to. */
    void (*request_came)(struct connection *connection, const struct frame *request,
                         usec_t arrival);
    void (*closing)(struct connection *connection);
};

static inline usec_t line_now(const struct sim_line *line)
{
    return clock_now(line->plant->clock);
}

extern const struct sim_transport pty_transport, tcp_transport;

/* plant.c */
struct sim_line *plant_find_line(const struct sim_plant *plant, const char *name);
struct sim_device *plant_find_device(const struct sim_plant *plant, const char *name);
void plant_destroy_lines(struct sim_plant *plant);
/* Returns what is wrong, or NULL; plant_destroy_lines() cleans up in both cases. */
const char *plant_add_line(struct sim_plant *plant, const char *spec);

/* gateway_config.c */
void gateway_config_print(const struct sim_plant *plant, const char *listen, FILE *out);
void gateway_config_print_line(const struct sim_line *line, FILE *out);

/* line.c */
struct sim_line *line_create(struct sim_plant *plant);
void line_destroy(struct sim_line *line);
usec_t line_wire_time(const struct sim_line *line, size_t bytes);
/* The silence that separates two RTU frames; 0 in the other framings. */
usec_t line_frame_gap(const struct sim_line *line);
bool line_is_xport(const struct sim_line *line);
/* False with errno set if the line could not be brought up. */
bool line_set_plugged(struct sim_line *line, bool plugged);
/* Takes the line down, from the event loop, until its devices have restarted. */
void line_reboot(struct sim_line *line);
void line_set_babble(struct sim_line *line, bool on);

/* connection.c */
struct connection *connection_create(struct sim_line *line, int fd);
void connection_close(struct connection *connection, bool reset);
/* Takes in what has arrived. False if that closed the connection. */
bool connection_read(struct connection *connection);
void connection_write(struct connection *connection, const uint8_t *bytes, size_t length);
void connection_restart_idle_timer(struct connection *connection);

/* exchange.c */
void exchange_begin(struct connection *connection, const struct frame *request, usec_t arrival);

/* pty.c. Takes note of every opening and closing so far. */
void pty_catch_up(struct sim_plant *plant);
void pty_stop_watching(struct sim_plant *plant);
