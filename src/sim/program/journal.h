/* What masters have asked for, and which rules they have broken. Both records are bounded. */
#pragma once

#include <mbgate/modbus/pdu.h>

#include <jansson.h>

struct sim_device;
struct journal;

enum answer {
    ANSWER_OK,
    ANSWER_EXCEPTION,
    ANSWER_NONE,
};

struct journal *journal_create(void);
void journal_destroy(struct journal *journal);

void journal_request(struct journal *journal, const struct sim_device *device,
                     const struct request *request, enum answer answer);
void journal_violation(struct journal *journal, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The sequence number of the latest request. */
json_int_t journal_mark(const struct journal *journal);
/* These return new arrays, oldest first. */
json_t *journal_requests(const struct journal *journal, const struct sim_device *device,
                         json_int_t since, bool writes_only);
json_t *journal_violations(const struct journal *journal);
