/* A driver describes a device. It holds no socket, timer or retry. */
#pragma once

#include <mbgate/model/points/point.h>
#include <mbgate/model/points/sequence.h>

#define DRIVER_OPTIONS_MAX 4
#define FIRST_ADDED_OFFSET 800 /* of a list's points in the block of a built-in driver */
#define FUNCTION(code) (1U << (code))

enum region_kind {
    REGION_READABLE, /* a read may cross its unassigned addresses */
    REGION_RESERVED, /* never read; the device view shows zeros */
    REGION_LOCKED,   /* hazardous addresses without points, out of reach of raw writes */
};

struct region {
    enum region_kind kind;
    struct span span;
};

/* On the page, it stands over the points from this offset on. Equal titles are one heading. */
struct heading {
    uint16_t offset;
    const char *title;
};

/* A number or a switch under `options`. Hooks find it at the same index of readings.options. */
struct driver_option {
    const char *name;
    const char *expected;        /* what it means and what is valid, for messages */
    bool (*valid)(double value); /* NULL makes it a switch */
    bool required;
    double fallback;
};

struct device_exception {
    uint8_t code;
    uint8_t standard; /* what the unified table answers */
    const char *text;
};

/* What a line must be like. The lists are words between spaces; NULL allows anything. */
struct link_rules {
    const char *framings;
    const char *bauds;
    bool other_bauds_exist; /* a baud outside the list earns a warning only */
    const char *rtu_formats, *ascii_formats;
    uint8_t first_address, last_address;
    uint8_t forbidden_address; /* 0: none */
    uint8_t default_address;
};

/* How a port scan tells this device from others: `present` reads, and passes `plausible`. */
struct signature {
    struct span present;
    bool (*plausible)(const uint16_t *values);
};

struct driver {
    const char *name;
    const char *title;

    const struct point *points; /* in order of offset */
    size_t point_count;
    const struct heading *headings; /* likewise; NULL, or ends with a NULL title */
    const struct region *regions;
    size_t region_count;
    const struct driver_option *options;
    size_t option_count;
    const struct device_exception *exceptions;
    size_t exception_count;

    struct link_rules link;
    uint32_t functions;
    /* Set if the device has one register space: FC3 and FC4 on its view both mean this one. */
    enum space only_space;
    uint16_t max_registers, max_bits; /* in one read */
    uint16_t max_gap;                 /* unlisted addresses that a read may cross anywhere */
    unsigned gap_ms;                  /* silence on the line after its replies */
    unsigned connect_pause_ms;
    unsigned timeout_ms, retries;
    /* A `poll_ms` above this earns the warning. */
    unsigned longest_poll_ms;
    unsigned longest_silence_ms; /* that the device bears; 0: any */
    const char *long_poll_warning;
    bool joins_writes; /* adjacent points of one request go as one */

    /* A sign in fresh readings that the configuration is wrong. It makes the device degraded. */
    objection_fn *suspicion;
    /* Told of each good read, once the cache has it. */
    void (*note_read)(struct readings *readings, struct span span);
    struct signature signature;

    /* For a driver built from a point list: equal fingerprints mean equal drivers. */
    uint64_t fingerprint;
    /* What in its list may be misread, until the user settles it. NULL, or ends with one. */
    const char *const *doubts;
    void (*destroy)(const struct driver *driver);
};

/* The built-in drivers, then NULL. */
extern const struct driver *const drivers[];

const struct driver *driver_find(const char *name);
const struct point *driver_find_point(const struct driver *driver, const char *name);
/* The driver's point that writes what this point of another driver does, or NULL. */
const struct point *driver_find_twin(const struct driver *driver, const struct point *point);
bool driver_has_region(const struct driver *driver, enum region_kind kind, struct span span);
/* The most that one read of the space may ask for. */
unsigned driver_read_limit(const struct driver *driver, enum space space);
/* The device's own space that a view request for `space` means, or SPACE_NONE. */
enum space driver_view_space(const struct driver *driver, enum space space);
