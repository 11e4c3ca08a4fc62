/* The Modbus service without its sockets: bytes from a client go in, replies come out. */
#pragma once

#include <mbgate/server/map/map.h>

struct service *service_create(struct plant *plant);
void service_destroy(struct service *service);
/* Must follow each plant_apply(), before any session works again. */
void service_refresh(struct service *service);
struct failsafe *service_failsafe(const struct service *service);
/* By its index in the settings. */
struct map *service_map(const struct service *service, size_t index);
/* For a tag of block 0 in the present settings. */
value_t status_block_value(const struct service *service, struct tag_ref tag);

#define SESSION_INPUT_SIZE 2048
#define SESSION_OUTPUT_SIZE 8192
#define SESSION_ARRIVALS 16

enum session_state {
    SESSION_HUNGRY,      /* every whole request has its reply in `output` */
    SESSION_OUTPUT_FULL, /* send `output`, then work again */
    SESSION_WAITING,     /* for a device; `resumed` will tell */
    SESSION_BROKEN,      /* the stream cannot be Modbus; send `output` and close */
};

/* One client. Its owner fills `input` and empties `output`. */
struct session {
    struct service *service;
    char client[CLIENT_NAME_SIZE];
    struct in6_addr address;
    bool may_write, judged_by_role;
    bool speaks_rtu;       /* and not Modbus/TCP */
    size_t searched;       /* RTU: so much of `input` is known to hold no whole request */
    const char *objection; /* with SESSION_BROKEN */
    /* Asks for session_work() to be called soon, but not from within this call. */
    void (*resumed)(struct session *session);
    usec_t received_at; /* of the latest bytes */
    /* When each part of `input` came. Past the last entry, bytes count as older than they are. */
    struct arrival {
        size_t end;
        usec_t at;
    } arrivals[SESSION_ARRIVALS];
    size_t arrival_count;
    uint64_t requests;

    unsigned feeds_as_of; /* the service's refresh for which `feeds` was worked out */
    bool feeds, holds_failsafe;
    bool hung_up; /* the client has closed its side */

    struct ticket ticket;
    bool waiting, working;
    bool through_view;
    uint8_t header[MBAP_HEADER + 7]; /* the start of the request being answered */
    enum {
        STAGE_ONLY,
        STAGE_WRITES_BEFORE_READ, /* the stages of FC23 */
        STAGE_HAS_WRITTEN,
        STAGE_READS_AFTER_WRITE,
    } stage;
    struct span span; /* that is read */
    usec_t asked_at;
    usec_t waiting_since, answered_at; /* the latest run of requests that had to wait for devices */

    size_t input_length, output_length;
    uint8_t input[SESSION_INPUT_SIZE];
    uint8_t output[SESSION_OUTPUT_SIZE];
};

void session_open(struct session *session, struct service *service, const char *client,
                  void (*resumed)(struct session *));
/* A write that was accepted still completes. */
void session_close(struct session *session);
/* The client will send no more. What it has sent is still answered, but it counts as gone. */
void session_hang_up(struct session *session);
/* For bytes that have been put behind the input: false if it does not matter when they came. */
bool session_needs_date(const struct session *session, size_t length);
/* `at` is when the first of these bytes may have arrived: a write's deadline counts from then. */
void session_received(struct session *session, size_t length, usec_t at);
enum session_state session_work(struct session *session);
void session_sent(struct session *session, size_t length);
