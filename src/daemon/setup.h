/* All that the daemon runs by: the configuration, and the certificates that it names. */
#pragma once

#include <mbgate/plant/plant.h>
#include <mbgate/server/tls/credentials.h>

struct setup {
    struct settings *settings;       /* NULL if anything was refused */
    struct credentials *credentials; /* NULL without TLS */
};

struct setup setup_load(const char *path, struct report *report);
void setup_release(struct setup *setup);
/* Like setup_release(), but the settings are freed in a thread, once their last holder has gone. */
void setup_retire(struct setup *setup);

/* changes.c. Notes each difference, and warns where a SCADA's tags would read something else. */
void describe_changes(const struct setup *old, const struct setup *next, struct report *report);

/* The part of a reload that needs no running plant: reading, checking and comparing the files. */
struct reload {
    const char *path;
    struct setup in_force; /* only read; its owner must keep it until reload_read() has returned */

    struct setup next;           /* empty if anything was refused */
    struct plant_change *change; /* from the one to the other; NULL if `next` is empty */
    struct report report;        /* what is wrong, and then what would change */
    size_t first_change;         /* the index in `report` of the first change */
};

/* Takes long, and is safe to run in a thread beside the loop. */
void reload_read(struct reload *reload);
/* Gives up a reload that has been read, and reports why in place of its changes. */
void reload_fail(struct reload *reload, const char *problem);
/* Frees what has not been taken out of it. */
void reload_release(struct reload *reload);
