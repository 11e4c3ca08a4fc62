/* A device as the rest of the gateway sees it: values, health, and a way to ask for things. */
#pragma once

#include <mbgate/line/line.h>
#include <mbgate/points/sample.h>

/* The values are those of block 0. */
enum device_state {
    DEVICE_NONE,
    DEVICE_STARTING, /* until each of its reads has been tried, also after an outage */
    DEVICE_ONLINE,
    DEVICE_DEGRADED,
    DEVICE_OFFLINE,
    DEVICE_DISABLED,
};

struct device_status {
    enum device_state state;
    char cause[REASON_SIZE]; /* why it is offline or degraded */
    enum alarm_level alarm;
    usec_t reply_time; /* 0 before the first reply */
    uint64_t requests, failures;
    uint64_t results[RESULT_COUNT];
    enum exception last_write;
};

struct device;

const char *device_state_name(enum device_state state);
const char *alarm_level_name(enum alarm_level level);

static inline bool device_state_answers(enum device_state state)
{
    return state == DEVICE_ONLINE || state == DEVICE_DEGRADED;
}

const struct device_settings *device_settings(const struct device *device);
/* Both are up to date as of the call, and valid until the loop runs again. */
const struct device_status *device_status(struct device *device);
const struct image *device_image(struct device *device);
struct sample device_sample(struct device *device, const struct point *point);
/* The age of its oldest measurement, or NEVER if one was never read. */
usec_t device_age(struct device *device);
/* Whether the point is a fresh, active alarm. If so, `text` says what is wrong. */
bool device_alarm_text(struct device *device, const struct point *point, char *text, size_t size);

struct outcome {
    enum exception code; /* EXCEPTION_NONE is success */
    uint8_t device_code; /* the device's own exception, if that was the cause */
    char reason[REASON_SIZE];
};

/*
 * `done` is called exactly once, perhaps before the request returns, unless abandoned. It must not
 * call into any device; a client's next request waits for the loop.
 */
struct ticket {
    void (*done)(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values);
    struct ticket **held_by; /* private */
};

/* The request still runs to its end. Harmless on a zeroed ticket, or one that is done. */
void ticket_abandon(struct ticket *ticket);

#define CLIENT_NAME_SIZE 64
/* Requests waiting on one line; writes and read-throughs are counted apart. */
#define QUEUE_LIMIT 32
#define START_DEADLINE (3 * SECOND)

/* Every write, whoever asks, enters here and passes the same checks. */
struct write_request {
    bool through_view;
    /* In the view, the device's own addresses. In the table, offsets in the block: SPACE_HOLDING
     * for words and SPACE_COIL for bits. */
    struct span span;
    const uint16_t *values;
    const char *text; /* in place of `values`: what to give the table's point at span.address */
    const char *client;
    bool client_allowed;
    usec_t asked_at;
};

void device_write(struct device *device, const struct write_request *request,
                  struct ticket *ticket);

/* Polled addresses come from the cache at once; others are fetched, taking turns with the polls. */
void device_read_view(struct device *device, struct span span, enum quality tolerated,
                      usec_t asked_at, struct ticket *ticket);
