/* A point: one named value, its place in a block, and how it relates to a device's registers. */
#pragma once

#include <mbgate/modbus/span.h>

#include <stddef.h>
#include <time.h>

#define BLOCK_WORDS 1000
#define TEXT_WORDS_MAX 64
#define NOTES_MAX 3
/* Among a point's `outputs`: whatever the configuration's own stops and actions switch. */
#define OUTPUTS_OF_SITE 0x80

/* Serves for a value in the table and for its form on the device. */
enum type {
    TYPE_U16,
    TYPE_I16,
    TYPE_U32,
    TYPE_I32,
    TYPE_U64,
    TYPE_I64,
    TYPE_F32,
    TYPE_F64,
    TYPE_BOOL,
    TYPE_TEXT,
};

/* A number as the bit pattern of its type, so that a 64-bit counter stays exact. */
typedef uint64_t value_t;

enum access {
    ACCESS_READ,
    ACCESS_READ_WRITE,
    ACCESS_WRITE,
};

/* Fastest first. */
enum rate {
    RATE_FAST,
    RATE_SLOW,
    RATE_IDENTITY,
    RATE_COUNT,
};

/* The values are those of the alarm summary in block 0. */
enum alarm_level {
    ALARM_NONE,
    ALARM_WARNING,
    ALARM_FAULT,
    ALARM_UNKNOWN,
};

struct choice {
    int value;
    const char *name;
};

/* All that a driver's hooks can see. Hooks are pure functions of it. */
struct readings {
    const struct cache *cache;
    const double *options;
    double held; /* the last value written to the driver's `held` point; NaN before that */
    unsigned sequence_state;
    double requested;         /* in a write: the value asked for */
    time_t wall_time;         /* in a write: when it began */
    int64_t now;              /* in a write or a note: microseconds on the monotonic clock */
    uint8_t failed_stops;     /* the outputs whose stop has failed, until they are seen off */
    int64_t notes[NOTES_MAX]; /* the driver's own memory, which only its `note_` hooks change */
};

/* The last value read from an address that the driver polls. */
uint16_t reading(const struct readings *readings, enum space space, unsigned address);

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): grouped by meaning */
struct point {
    const char *name;
    const char *description;
    const char *units; /* or NULL */
    uint16_t offset;
    enum type type;
    enum access access;
    enum rate rate;

    /* Where the value comes from. A command may have no source, a gateway's own value has none. */
    struct span source;
    /* One more register that the conversion reads. The value is stale whenever that one is. */
    struct span depends;
    enum type raw;
    bool swap_words, swap_bytes; /* against Modbus's high-first order */
    uint16_t mask;               /* its bits in the register; 0 is all */
    uint16_t on_word, off_word;  /* a bool that the device spells with codes */
    bool field;                  /* the masked bits are a number as they stand; signed in an i16 */
    bool bcd;                    /* four bits to a decimal digit; any other pattern is no value */
    bool hex;                    /* text that spells each register in four digits; read-only */
    bool power_of_ten;           /* the scale is multiplied by 10 to the power of `depends` */

    const value_t *no_values; /* raw patterns that mean "no value" */
    size_t no_value_count;
    double scale; /* value = raw * scale + bias; 0 counts as 1 */
    double bias;
    uint16_t raw_step; /* raw values are multiples of this; 0 counts as 1 */
    /* In place of scale and bias. NaN is "no value", or "cannot be written". */
    double (*decode)(const struct readings *readings, double raw);
    double (*encode)(const struct readings *readings, double value);

    /* Binding for writes; for a measurement, only what the manual states. Both 0: none. */
    double min, max;
    const struct choice *choices; /* ends with a NULL name */

    enum alarm_level alarm; /* what any value but 0 means */
    void (*explain)(unsigned code, char *out, size_t size);

    bool derived;        /* more than a scaled register */
    bool network_only;   /* exists only on the device's Ethernet port */
    bool optional;       /* a device that refuses it is not degraded */
    bool command;        /* acts on 1, ignores 0, reads 0 */
    bool held;           /* kept by the gateway; a write sends nothing */
    bool restless;       /* in block 0: a clock or counter that changes in a plant at rest */
    bool hazardous;      /* needs `unlock` */
    bool view_only;      /* written only through the device view */
    bool once;           /* never sent again after a timeout; commands never are */
    bool unverified;     /* need not read back as it was written */
    bool has_ram_copy;   /* what reads back may not be what is stored */
    unsigned restart_ms; /* the device may be silent this long after a write */

    /*
     * The outputs of the device that it switches, or that it shows if it is read-only. Each is a
     * bit, and the lowest goes off first. This tells the core which writes are stops and starts.
     */
    uint8_t outputs;
    enum {
        OFF_AT_0, /* by the lowest bit of its value */
        OFF_AT_1,
        OFF_NEVER,
    } off;

    /* Whether a write would wear EEPROM or FRAM now. NULL: not as far as is known. */
    bool (*stored)(const struct readings *readings);
    const char *wear_advice;
    const char *hint; /* why the device might not hold a value that it confirmed */

    /* Told of each write that the device may have acted on. */
    void (*note_write)(struct readings *readings, const uint16_t *raw);

    const struct step *before;       /* reads and checks ahead of a write that changes the value */
    struct span read_back;           /* if more than the source must be read after a write */
    const struct sequence *sequence; /* in place of a plain write */
};

/* 0 for text. */
unsigned type_words(enum type type);
const char *type_name(enum type type);
bool type_is_float(enum type type);
double value_to_number(enum type type, value_t value);
/* Rounds to the nearest. False if an integer type cannot hold the number. */
bool value_from_number(enum type type, double number, value_t *value);
value_t value_from_words(const uint16_t *words, unsigned count, bool swap_words, bool swap_bytes);
void value_to_words(value_t value, unsigned count, bool swap_words, bool swap_bytes,
                    uint16_t *words);

/* Its width in the table. */
unsigned point_words(const struct point *point);
/* Its mask as the bits lie in the register on the wire. */
uint16_t point_wire_mask(const struct point *point);
bool point_is_polled(const struct point *point);
bool point_has_range(const struct point *point);
bool point_writable_in_table(const struct point *point);
/* For a point with `outputs`. */
bool point_means_off(const struct point *point, value_t value);

/* From the source's registers to a table value. False means "no value". Not for text. */
bool point_decode(const struct point *point, const struct readings *readings, const uint16_t *raw,
                  value_t *value);
/* The point with its `power_of_ten` fixed at this word. False if the word is no such power. */
bool point_at_power(const struct point *point, uint16_t word, struct point *fixed);
/* From its source to its `power_of_ten`; empty without one in the same table. */
struct span point_with_power(const struct point *point);
/* Printable ASCII, padded with zeros: two bytes for each word that it has in the table. */
void point_decode_text(const struct point *point, const uint16_t *raw, uint8_t *out);
/* Whether the value is a number, in range and among the choices. */
bool point_accepts(const struct point *point, value_t value);
/* Rounds to the device's step. A field comes back in its place, with the other bits 0. */
bool point_encode(const struct point *point, const struct readings *readings, value_t value,
                  uint16_t *raw);

/* Text forms. */
#define VALUE_TEXT_MAX (2 * TEXT_WORDS_MAX + 1)
void value_format(enum type type, value_t value, char *out, size_t size);
/* Takes a number, on/off or a choice's name. */
bool point_parse(const struct point *point, const char *text, value_t *value);
const char *point_choice_name(const struct point *point, value_t value);
/* What a write may hold, in words: "0 to 100 %". */
void point_describe_range(const struct point *point, char *out, size_t size);
/* As in the map: "input:60.4", "input:60.4-7", "derived", "command". */
void point_describe_source(const struct point *point, char *out, size_t size);
