/* One device's writes: checked, queued, carried out step by step, and answered truthfully. */
#pragma once

#include <mbgate/master/bus/write_source.h>
#include <mbgate/master/poll/poller.h>
#include <mbgate/master/write/write_log.h>
#include <mbgate/model/points/form.h>

#define ROLE_MAY_NOT_WRITE "the client has no role that is in write_roles"

/* A point's new value, as the client's registers spell it. */
struct spelled_value {
    const struct point *point;
    const struct register_form *form;
    const uint16_t *words;
};

/* Every write, whoever asks, enters here and passes the same checks. */
struct write_request {
    bool through_view;
    /* In the view, the device's own addresses. In the table, offsets in the block: SPACE_HOLDING
     * for words and SPACE_COIL for bits. */
    struct span span;
    const uint16_t *values;
    const char *text; /* in place of `values`: what to give the table's point at span.address */
    const struct spelled_value *spelled; /* from a map, in place of all those */
    size_t spelled_count;
    uint16_t kept_bits; /* of FC22's one register, which are 0 in its value */
    const char *client;
    bool client_allowed;
    bool judged_by_role; /* and not by its address */
    enum write_origin origin;
    const struct in6_addr *from; /* of a Modbus client */
    usec_t asked_at, waited;     /* as in struct write_source */
};

/* The failsafe's hold. A device that has an action takes only stops that arrived before `until`. */
struct write_hold {
    usec_t until[ORIGIN_COUNT]; /* NEVER while it lasts */
};

enum action_state {
    ACTION_UNDER_WAY,
    ACTION_FAILING, /* a try has failed, and it will be repeated */
    ACTION_DONE,
    ACTION_OVERRULED, /* by a newer stop */
    ACTION_DROPPED,   /* with its device */
};

/* How the failsafe follows one of its actions. `changed` must not call into any device. */
struct action_ticket {
    void (*changed)(struct action_ticket *ticket);
    enum action_state state;
    struct action_ticket **held_by; /* private */
};

/* A stop that has failed, and that has been neither seen off nor undone since. */
struct outstanding_stop {
    const struct point *point;
    char value[VALUE_TEXT_MAX];
    const char *client;
    usec_t since;
    bool repeated; /* else it has been given up */
    bool fault;    /* it shows in the alarm summary */
};

struct writer *writer_create(struct station *station, struct poller *poller,
                             const struct device_settings *settings, struct write_log *log,
                             const struct write_hold *hold);
/* Writes that have not ended get exception 0B, or 06 if nothing of them was sent. */
void writer_destroy(struct writer *writer);
/* Call when its settings have changed. */
void writer_configure(struct writer *writer);
/* Call when the hold has changed. */
void writer_wake(struct writer *writer);
/* Passes the stops of a device that is about to retire to the one that takes its place. */
void writer_inherit(struct writer *heir, struct writer *writer);
/* For a retiring device that a stop waits for: ends all its writes but its own stops. */
void writer_make_way(struct writer *writer);

void writer_submit(struct writer *writer, const struct write_request *request,
                   struct ticket *ticket);
/*
 * For one device's part of a larger request: refuses and logs as writer_submit() would, but queues
 * nothing. If `outcome` has failed already, it logs the part as not sent. `with_stop` says that
 * some part has a stop, which a full queue must not keep back.
 */
void writer_check(struct writer *writer, const struct write_request *request, bool with_stop,
                  struct outcome *outcome);
bool writer_finds_stop(struct writer *writer, const struct write_request *request);
/* The write stands like a stop, until it has taken effect or the ticket is withdrawn. */
void writer_take_action(struct writer *writer, const struct point *point, const char *value,
                        struct action_ticket *ticket);
/* Harmless on a ticket that no device holds. */
void action_withdraw(struct action_ticket *ticket);

bool writer_is_busy(const struct writer *writer);
/* Whether a stop is under way or stands. */
bool writer_is_stopping(const struct writer *writer);
/* Whether it was ever asked to write, and so may have something to pass on. */
bool writer_has_written(const struct writer *writer);
enum exception writer_last_result(const struct writer *writer);
/* False past the last. The result is valid until the loop runs again. */
bool writer_outstanding_stop(const struct writer *writer, size_t index,
                             struct outstanding_stop *outstanding);

/* Sets the outcome of a request whose client may not write, whatever else is wrong with it. */
void write_refuse_client(const struct write_request *request, struct outcome *outcome);
