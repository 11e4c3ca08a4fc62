/* A line in virtual time: a transport on one end, simulated devices on the other. */
#pragma once

#include "model.h"

#include <mbgate/master/line/line.h>

#include <sys/queue.h>

#define SLAVES_MAX 4
#define WRITES_TEXT_SIZE 1024

enum mishap_kind {
    MISHAP_NONE,
    MISHAP_DEAF,    /* neither executed nor answered */
    MISHAP_MUTE,    /* executed, not answered */
    MISHAP_LATE,    /* by `amount` ms; the slave's later replies wait behind it */
    MISHAP_CORRUPT, /* one byte, chosen by `amount` */
    MISHAP_TRUNCATED,
    MISHAP_NOISE, /* stray bytes on both sides */
    MISHAP_PIECES,
    MISHAP_WRONG_UNIT,
    MISHAP_WRONG_ECHO, /* a write is executed, and confirmed with address 0 */
    MISHAP_EXCEPTION,  /* `amount` is the code; not executed */
    MISHAP_IGNORED,    /* a write is confirmed, not executed */
    MISHAP_DROP_LINK,  /* executed; the connection breaks in place of the reply */
    MISHAP_KIND_COUNT,
};

/* As the amount of a wrong echo: the write is not executed. */
#define UNHEARD (-1)

struct mishap {
    enum mishap_kind kind;
    int amount;
};

/* How all of a slave's replies bend the protocol. */
struct habits {
    bool fixes_transaction, fixes_unit;
    uint16_t transaction;
    uint8_t unit;
    int padding, miscount; /* MBAP: bytes after the PDU, and the length field's error */
};

struct slave {
    char name[NAME_SIZE];
    uint8_t unit;
    struct model *model;
    struct wire *wire;
    struct habits habits;

    /* Strikes `mishap_count` requests, or all while that is negative. */
    struct mishap mishap;
    int mishap_count;
    bool (*strikes)(const struct request *request); /* NULL: any request */
    /* In place of those three. */
    struct mishap (*decide)(struct slave *slave, const struct request *request);
    /* Sees each request; `reply` is the model's, or NULL if the request did not reach it. */
    void (*observe)(struct slave *slave, const struct request *request, const struct pdu *reply);
    void *context;

    unsigned requests;
    usec_t busy_until;
    bool deaf_while_busy; /* it drops a request, where others would queue it */
    char writes[WRITES_TEXT_SIZE];
};

struct wire {
    struct clock *clock;
    struct line_settings settings;
    struct slave slaves[SLAVES_MAX];
    size_t slave_count;
    struct transport *open_end;
    LIST_HEAD(, delivery) deliveries;
    bool unplugged, echoes;
    bool deaf; /* until it is next opened */
    unsigned opens;
};

void wire_init(struct wire *wire, struct clock *clock, const struct line_settings *settings);
void wire_release(struct wire *wire);
void wire_add_slave(struct wire *wire, const struct device_settings *device);
struct transport *wire_create_transport(struct wire *wire);
/* Breaks the present connection. It can be reopened unless `unplugged` is set. */
void wire_break(struct wire *wire);
/* Another master reads from the slave. The gateway hears both the request and the reply. */
void wire_read_as_other_master(struct slave *slave, struct span span, int late_ms);

void slave_stage(struct slave *slave, enum mishap_kind kind, int amount, int count,
                 bool (*strikes)(const struct request *));
bool request_writes(const struct request *request);
