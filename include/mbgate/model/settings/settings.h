/* A checked configuration. It does not change once it has been read. */
#pragma once

#include <mbgate/modbus/framing.h>
#include <mbgate/model/points/driver.h>
#include <mbgate/model/settings/mqtt.h>
#include <mbgate/model/settings/tls_settings.h>

#include <math.h>
#include <netinet/in.h>
#include <sys/socket.h>

#define NAME_SIZE 48
#define BLOCK_LAST 64
#define UNIT_COUNT 256
#define NO_UNIT (-1)
#define NO_DEVICE SIZE_MAX

/* The speeds of a serial line. */
#define EACH_BAUD(X) \
    X(300) \
    X(600) \
    X(1200) \
    X(2400) X(4800) X(9600) X(19200) X(38400) X(57600) X(115200) X(230400) X(460800) X(921600)
extern const char *const serial_bauds; /* the same, as words between spaces */

/*
 * A digest sums up what was read for some keys; see config/reader.h. Settings are compared by their
 * digests alone, so a new key needs no code to be compared.
 */
struct key_digest {
    char name[NAME_SIZE]; /* as in "server.listen" or "failsafe" */
    uint64_t digest;
};

/* IPv4 networks are held as IPv4-mapped IPv6 ones. */
struct network {
    struct in6_addr address;
    unsigned prefix;
};

struct network_list {
    struct network *networks;
    size_t count;
};

#define ENDPOINT_TEXT_SIZE 108
#define ENDPOINTS_MAX 16

struct endpoint {
    struct sockaddr_storage address;
    socklen_t length;
    bool ipv6_only;
    bool optional; /* a default that a host without IPv6 may skip */
    char text[ENDPOINT_TEXT_SIZE];
};

struct endpoint_list {
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t count;
};

#define FROM_MAX 8

struct line_settings {
    uint64_t digest;
    char name[NAME_SIZE];
    char serial[256]; /* empty on a TCP line */
    unsigned baud;
    char format[4]; /* as in "8N1" */
    char host[256];
    unsigned port;          /* 0 on a serial line */
    struct endpoint accept; /* where it listens, in place of `serial` and `host`; or zeroed */
    struct network from[FROM_MAX];
    size_t from_count;
    enum framing framing;
    bool echo, rs485;
    unsigned gap_ms;
    bool used; /* by an enabled device; otherwise its port is left alone */
};

struct range {
    double min, max;
};

/* An entry of a device's `stops`. */
struct stop_setting {
    size_t point; /* by index */
    char value[VALUE_TEXT_MAX];
};

struct device_settings {
    struct settings *owner;
    uint64_t identity; /* the digest of the keys that say which machine it is, and how it is read */
    uint64_t digest;   /* of all its keys */
    char name[NAME_SIZE];
    const struct driver *driver;
    const struct line_settings *line;
    unsigned address, block, table;
    int unit;
    unsigned poll_ms, slow_poll_ms, timeout_ms, retries, settle_ms;
    unsigned fastest_poll_ms, fastest_slow_poll_ms; /* to which clients may speed up each */
    unsigned quirks;
    bool enabled, verify_writes, raw_writes;
    bool *writable, *unlocked; /* by point */
    struct range *limits;      /* likewise, and infinite where there is none; or NULL */
    struct stop_setting *stops;
    size_t stop_count;
    double options[DRIVER_OPTIONS_MAX];
};

/* A unit id that leads to a slave without a driver. */
struct route_settings {
    const struct line_settings *line;
    unsigned unit, address;
    unsigned timeout_ms, retries, rest_ms, quirks;
    bool writable, broadcast;
};

/* What a client reads in place of a stale value. */
enum on_stale {
    ON_STALE_EXCEPTION,
    ON_STALE_HOLD,
    ON_STALE_MARK,
};

enum unit_kind {
    UNIT_FREE,
    UNIT_TABLE,
    UNIT_VIEW,
    UNIT_MAP,
    UNIT_ROUTE,
};

/* What a unit id leads to. */
struct unit_use {
    enum unit_kind kind;
    /* Of the map, the route, or the view's device. For a table, one of its devices or NO_DEVICE. */
    size_t index;
};

struct settings {
    struct endpoint_list listen, rtu_listen, tls_listen, http_listen, control_socket;
    unsigned unit, max_clients;
    bool low_word_first;
    enum on_stale on_stale;
    struct network_list allow_read, allow_write;
    struct tls_settings tls;            /* in use if `tls_listen` is not empty */
    struct mqtt_settings *mqtt;         /* NULL without that group */
    struct failsafe_settings *failsafe; /* likewise */

    struct line_settings *lines;
    size_t line_count;
    struct device_settings *devices;
    size_t device_count;
    struct map_settings *maps;
    size_t map_count;
    struct route_settings *routes;
    size_t route_count;
    struct unit_use units[UNIT_COUNT];
    struct catalogue *catalogue; /* see catalogue.h */

    /* Those of the file's top level, and of the groups whose keys a reload names one by one. */
    struct key_digest keys[64];
    size_t key_count;
    bool blank; /* the file had no setting at all, as when it is caught half saved */

    /* A device that is finishing a write keeps its settings beyond a reload. */
    unsigned holders;
    void (*destroy)(struct settings *settings);
};

static inline struct settings *settings_hold(struct settings *settings)
{
    settings->holders++;
    return settings;
}

static inline void settings_release(struct settings *settings)
{
    if (settings && --settings->holders == 0)
        settings->destroy(settings);
}

/* Only for a member of `devices`, not for a copy of one. */
static inline size_t device_index(const struct device_settings *device)
{
    return (size_t)(device - device->owner->devices);
}

static inline bool line_accepts(const struct line_settings *line)
{
    return line->accept.length > 0;
}

static inline bool line_is_serial(const struct line_settings *line)
{
    return line->serial[0] != '\0';
}

/* Whether `writable` and `unlock` let anyone write the point. */
static inline bool settings_permit(const struct device_settings *device, const struct point *point)
{
    ptrdiff_t index = point - device->driver->points;
    return device->writable[index] && (!point->hazardous || device->unlocked[index]);
}

/* NULL if the site has set none. */
static inline const struct range *settings_limit(const struct device_settings *device,
                                                 const struct point *point)
{
    const struct range *limit =
        device->limits ? &device->limits[point - device->driver->points] : NULL;
    return limit && isfinite(limit->min) ? limit : NULL;
}

/* Comparisons and look-ups. */
bool line_settings_equal(const struct line_settings *a, const struct line_settings *b);
/* Whether both mean the same machine read the same way, so that its values can be kept. */
bool device_settings_compatible(const struct device_settings *a, const struct device_settings *b);
const struct line_settings *settings_find_line(const struct settings *settings, const char *name);
/* It uses the catalogue, so it cannot be called while the devices are being read. */
const struct device_settings *settings_find_device(const struct settings *settings,
                                                   const char *name);
/* Where a device is wired, whatever it is named. */
struct device_place {
    char line[NAME_SIZE];
    char port[272]; /* as line_settings_describe() has it */
    unsigned address;
};

struct device_place device_place_of(const struct device_settings *device);
/* The device at that address on that port, or else on the line of that name; or NULL. */
const struct device_settings *settings_find_place(const struct settings *settings,
                                                  const struct device_place *place);
const struct route_settings *settings_find_route(const struct settings *settings, unsigned unit);
/* The port's path, or HOST:PORT. */
void line_settings_describe(const struct line_settings *line, char *out, size_t size);
