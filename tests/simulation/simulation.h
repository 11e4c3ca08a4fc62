/* A day of faults, reloads and client traffic in virtual time, checked throughout. */
#pragma once

#include "client.h"
#include "random.h"

#define ROUTED_UNIT 30
#define CELL_TRACES 4096
#define MAP_UNIT 2
#define SWITCH_MAP_UNIT 3

struct simulation {
    struct world *world;
    uint64_t seed, random;
    bool calm;           /* no more faults, reloads or writes */
    char violation[512]; /* the first; empty while all is well */

    struct trace *traces[WIRES_MAX * SLAVES_MAX][CELL_TRACES];
    struct trouble *troubles;
    struct writer *writers;
    struct switcher *switcher;
    struct panel *panels;
    struct scada *scada;
    struct chronicle *chronicle;
    struct client *reader;
    struct route_reader *route_readers;
    enum mishap_kind mishap; /* of the request that a slave is getting */
    usec_t scan_period, reloaded_at;
    struct timer read_timer, scan_timer, fault_timer, reload_timer;

    unsigned long good_values, stale_reads, good_writes, failed_writes, mishaps, reloads, freezes;
    unsigned long mapped_values, merges;
    unsigned long routed_values, stops, losses, faults;
    unsigned long first_stops, unanswered_stops;
};

extern enum sabotage {
    NO_SABOTAGE,
    NO_LATE_REPLY_GUARD,
    NO_STALENESS_CHECK,
    DRIVERS_FORGET,
    SILENCE_IS_BUSY,
    NO_DEADLINE,
    FAILSAFE_DEAF,
    FAILSAFE_PRETENDS,
    RELOAD_REARMS,
    MAP_STANDS_STILL,
    MASK_KEEPS_NOTHING,
    RELOAD_FORGETS_ALARMS,
    STOP_QUEUES,
    STOP_AGES_IN_TURN,
    START_IS_UNDATED,
    STOP_IS_SENT_ONCE,
    TRIP_HOLDS_NOTHING,
} sabotage;
/* Under a sabotage, other checks may fail first. Only a violation with this text counts then. */
extern const char *sought_finding;

/* Runs one seed. The caller frees the result. */
struct simulation *simulate(uint64_t seed, usec_t duration);

void violated(struct simulation *simulation, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
size_t slave_index(const struct simulation *simulation, const struct slave *slave);
void arm_within(struct simulation *simulation, struct timer *timer, int low_ms, int high_ms);

/* readers.c: a value served as good was held by that device, at that address, recently. */
void readers_start(struct simulation *simulation);
void readers_stop(struct simulation *simulation);
void readers_note_reply(struct simulation *simulation, struct slave *slave,
                        const struct request *request, const struct pdu *reply);
/* Reads a device's whole block. False if any of it is stale. */
bool readers_check_block(struct simulation *simulation, const struct device_settings *device);
bool was_held_since(const struct simulation *simulation, const struct slave *slave, struct span at,
                    uint16_t value, usec_t since);
bool were_bits_held_since(const struct simulation *simulation, const struct slave *slave,
                          struct span at, uint16_t value, uint16_t mask, usec_t since);

/* route_readers.c: what a route gives was read from that address after the client asked. */
void route_readers_start(struct simulation *simulation);
void route_readers_stop(struct simulation *simulation);

/* writers.c: each write was asked for and on time, no command is repeated, each answer is true. */
void writers_start(struct simulation *simulation);
void writers_stop(struct simulation *simulation);
void writers_note_write(struct simulation *simulation, struct slave *slave,
                        const struct request *request);

/* switches.c: a confirmed stop of the chiller is never undone without a later start. */
void switches_start(struct simulation *simulation);
void switches_stop(struct simulation *simulation);
/* This and its two namesakes below return false for a write that is none of their business. */
bool switches_note_write(struct simulation *simulation, const struct slave *slave,
                         const struct request *request, bool executed);

/* stops.c: the four rules for stops, among clients that pipeline, freeze and repeat themselves. */
void stops_start(struct simulation *simulation);
void stops_stop(struct simulation *simulation);
void stops_note_request(struct simulation *simulation, const struct slave *slave,
                        const struct request *request);
bool stops_note_write(struct simulation *simulation, const struct slave *slave,
                      const struct request *request);

/* scada.c: the failsafe acts once for each loss, never while it is fed, and its trip holds. */
const char *failsafe_config(const struct simulation *simulation);
void scada_start(struct simulation *simulation);
void scada_stop(struct simulation *simulation);
bool scada_note_write(struct simulation *simulation, const struct slave *slave,
                      const struct request *request);

/* chronicle.c: the history has each alarm, state and trip once, and a fault's values precede it. */
void chronicle_start(struct simulation *simulation);
void chronicle_stop(struct simulation *simulation);

/* troubles.c: faults and reloads. */
void troubles_start(struct simulation *simulation);
/* Ends every fault. */
void troubles_calm(struct simulation *simulation);
void troubles_stop(struct simulation *simulation);
const char *varied_config(struct simulation *simulation);
