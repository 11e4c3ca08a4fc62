/* The record of who wrote what. A SCADA that rewrites its setpoints each scan adds one line. */
#pragma once

#include <mbgate/master/bus/outcome.h>
#include <mbgate/model/history/history.h>
#include <mbgate/model/writes/item.h>

#define CLIENT_NAME_SIZE 288 /* an address, and the role and subject of a certificate */

struct write_record {
    const char *client;
    const char *device; /* or NULL */
    const char *tag;
    const char *old_value, *new_value;
    const char *left_value; /* what the point holds afterwards: the new value, rounded */
    const struct outcome *outcome;
};

struct write_log *write_log_create(struct clock *clock, struct history *history);
struct history *write_log_history(const struct write_log *log);
/* Reports the repeats that are still uncounted. */
void write_log_destroy(struct write_log *log);
void write_log_add(struct write_log *log, const struct write_record *record);
