/* Which requests cover a device's points. Pure. */
#pragma once

#include "scan_period.h"

#include <mbgate/modbus/pdu.h>
#include <mbgate/model/points/driver.h>
#include <mbgate/model/points/image.h>

/* Addresses that must be read together: one value, or values that share registers. */
struct atom {
    struct span span;
    enum rate rate;
    bool
        tied; /* keep it in one read with the next atom: a value and its scale register span both */
};

/* One request of the plan, and how it has fared. */
struct read {
    struct span span;
    size_t first_atom, atom_count;
    enum rate rate;
    bool has_identity;

    usec_t due, done_at;
    unsigned failures; /* in a row */
    unsigned refusals; /* in a row, counted once the read is a single atom */
    bool tried, refused;
    bool proven;           /* it has worked since it was last split */
    bool hurried;          /* `due` is not to be moved for a client's sake */
    bool split_by_failure; /* it and the next read failed as one, and may be joined again */
    enum result last_failure;
    usec_t busy_since; /* 0 unless the device's last word was that it is busy */

    struct scan_period scans;
    usec_t duration, gap; /* of one exchange, and of the silence that the line needs with it */
    usec_t aimed_at;      /* the start that its latest aimed poll was bid for */
    usec_t shift;         /* added to `due` to meet the scans, where the poll rate is fixed */
};

/* Both lists are in order of address. */
struct plan {
    struct atom *atoms;
    size_t atom_count;
    struct read *reads;
    size_t read_count;
};

#define EACH_READ(name, plan) /* NOLINTNEXTLINE(bugprone-macro-parentheses): a declaration */ \
    for (struct read *name = (plan)->reads; (name) < (plan)->reads + (plan)->read_count; (name)++)

void plan_build(struct plan *plan, const struct driver *driver, bool on_network);
void plan_release(struct plan *plan);
/* A cell for each address that the plan reads. */
struct cache plan_cache(const struct plan *plan);
/* Halves a read of several atoms. Returns the gap between the halves, which may be empty. */
struct span plan_split(struct plan *plan, size_t index);
/* Undoes that for a read and the next. Returns the gap that was between them. */
struct span plan_join(struct plan *plan, size_t index);
