/* One device's writes: checked, queued, carried out step by step, and answered truthfully. */
#pragma once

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
    bool verify;         /* whatever `verify_writes` says */
    usec_t asked_at;
};

struct writer *writer_create(struct station *station, struct poller *poller,
                             const struct device_settings *settings, struct write_log *log);
/* Writes that have not ended get exception 0B, or 06 if nothing of them was sent. */
void writer_destroy(struct writer *writer);
void writer_submit(struct writer *writer, const struct write_request *request,
                   struct ticket *ticket);
/*
 * For one device's part of a larger request: refuses and logs as writer_submit() would, but queues
 * nothing. If `outcome` has failed already, it logs the part as not sent.
 */
void writer_check(struct writer *writer, const struct write_request *request,
                  struct outcome *outcome);
bool writer_is_busy(const struct writer *writer);
enum exception writer_last_result(const struct writer *writer);

/* Sets the outcome of a request whose client may not write, whatever else is wrong with it. */
void write_refuse_client(const struct write_request *request, struct outcome *outcome);
/* The checks that need no device, for a value given as text. */
void write_check_text(const struct device_settings *device, const struct point *point,
                      const char *text, struct outcome *outcome);
